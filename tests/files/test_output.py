"""Files that are written, pictures, and samples."""

import os
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

import numba_bernstein as nbb
from numba_bernstein import dg
from numba_bernstein._files import series
from numba_bernstein._mesh import locating


def entries(path):
    return [
        (float(e.get("timestep")), e.get("file")) for e in ElementTree.parse(path).iter("DataSet")
    ]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_link_and_a_mode_are_kept(tmp_path):
    target, link = tmp_path / "target.vtu", tmp_path / "link.vtu"
    target.touch(0o600)
    link.symlink_to(target)
    dg.Mesh.box("interval", 1).write(link)
    assert link.is_symlink()
    assert b"VTKFile" in target.read_bytes()
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_series_restarts_and_overwrites_only_its_own(tmp_path):
    mesh, path = dg.Mesh.box("interval", 1), tmp_path / "a&'b.pvd"
    (tmp_path / "a&'b_0001.vtu").write_text("the user's")
    for time in (0, 0.1, 0.2, 0.3, 0.2):
        assert mesh.write(path, {"t": [time]}, time=time) == path
    assert entries(path) == [(0, "a&'b_0000.vtu"), (0.1, "a&'b_0002.vtu"), (0.2, "a&'b_0003.vtu")]
    assert (tmp_path / "a&'b_0001.vtu").read_text() == "the user's"
    before = path.read_bytes()
    for fields, time in ({"t": [0]}, None), ({"t": [0]}, "now"), ({"t": [0, 0]}, 0), ({}, np.nan):
        with pytest.raises((TypeError, ValueError), match=r"time|fields"):
            mesh.write(path, fields, time=time)
    assert path.read_bytes() == before
    path.write_text("notes")
    with pytest.raises(ValueError, match="no series"):
        mesh.write(path, time=0)
    assert path.read_text() == "notes"


def test_a_restart_drops_the_frame_that_rounding_put_just_before_it(tmp_path):
    mesh, path = dg.Mesh.box("interval", 1), tmp_path / "a.pvd"
    for time in (0, 0.7, 0.7 + 0.1, 0.8):
        mesh.write(path, time=time)
    assert [time for time, _ in entries(path)] == [0, 0.7, 0.8]


@pytest.mark.parametrize(
    ("runs", "kept"),
    [
        ([[3, 2, 1]], [1, 2, 3]),
        ([[3, 2, 1, 3, 2, 1]], [1, 2, 3]),
        ([[5, 4, 3, 2], [3, 2, 1]], [1, 2, 3, 4, 5]),
        ([[0, 1, 2], [3, 2, 1]], [0, 1, 2, 3]),
        ([[1, 2, 3, 0]], [0]),
        ([[3], [2]], [2]),
        ([[0, 1, 2, 3], [2, 3, 1]], [0, 1]),
        ([[5, 0, 1, 2]], [0, 1, 2]),
        ([[2, 1, 0, 4, 3, 2, 1, 0]], [0, 1, 2, 3, 4]),
        ([[1, 0, 3, 2, 5, 4]], [0, 1, 2, 3, 4, 5]),
    ],
)
def test_falling_times_are_kept_and_a_rerun_replaces(runs, kept, tmp_path):
    mesh, path = dg.Mesh.box("interval", 1), tmp_path / "a.pvd"
    for times in runs:
        series._written.clear()  # as in a new process
        for time in times:
            mesh.write(path, time=time)
    assert sorted(time for time, _ in entries(path)) == kept
    for time, name in entries(path):
        mesh.write(tmp_path / "alone.vtu", time=time)
        frame = (tmp_path / name).read_text().replace(f"{series.MARK}\n", "")
        assert frame == (tmp_path / "alone.vtu").read_text()


def test_a_renamed_series_keeps_its_frames_and_goes_on(tmp_path):
    mesh, path, first = dg.Mesh.box("interval", 1), tmp_path / "a.pvd", tmp_path / "first.pvd"
    for time in range(3):
        mesh.write(path, time=time)
    path.rename(first)
    for time in (3, 1.5):
        mesh.write(first, time=time)
    assert [time for time, _ in entries(first)] == [0, 1, 1.5]
    frames = {name: (tmp_path / name).read_bytes() for _, name in entries(first)}
    counts = []
    for _ in range(2):
        for time in range(3):
            mesh.write(path, {"a": [7.0]}, time=time)
        counts.append(len(list(tmp_path.iterdir())))
    assert frames == {name: (tmp_path / name).read_bytes() for name in frames}
    assert counts[0] == counts[1]  # a rerun takes its own files again


@pytest.mark.parametrize("name", ["missing.vtu", "a_0000.vtu", "frames/a.vtu"])
def test_another_programs_entries_are_never_dropped(name, tmp_path):
    mesh, path = dg.Mesh.box("interval", 1), tmp_path / "a.pvd"
    (tmp_path / "a_0000.vtu").write_text("theirs")
    text = f'<VTKFile><Collection><DataSet timestep="1" file="{name}"/></Collection></VTKFile>'
    path.write_text(text)
    with pytest.raises(ValueError, match="not a frame of ours"):
        mesh.write(path, time=0)
    assert path.read_text() == text
    mesh.write(path, time=2)
    (tmp_path / "a_0001.vtu").unlink()
    mesh.write(path, time=2)
    assert entries(path) == [(1, name), (2, "a_0001.vtu")]


def test_a_series_is_parsed_only_when_another_has_changed_it(tmp_path, monkeypatch):
    mesh, path = dg.Mesh.box("interval", 1), tmp_path / "a.pvd"
    mesh.write(path, time=0)
    with monkeypatch.context() as patch:
        patch.delattr(ElementTree, "fromstring")
        mesh.write(path, time=1)
    path.write_text(path.read_text().replace('timestep="1.0"', 'timestep="5"'))
    mesh.write(path, time=2)
    assert [time for time, _ in entries(path)] == [0, 2]


def test_a_piece_replaces_only_an_earlier_piece(tmp_path):
    mesh = dg.Mesh.box("interval", 1)
    for _ in range(2):
        mesh.write(tmp_path / "a.pvtu")
    (tmp_path / "b_0.vtu").write_text("the user's")
    with pytest.raises(FileExistsError, match=r"b_0\.vtu"):
        mesh.write(tmp_path / "b.pvtu")
    assert (tmp_path / "b_0.vtu").read_text() == "the user's"


def test_a_series_is_valid_wherever_a_write_is_cut_off(tmp_path, monkeypatch):
    mesh, path = dg.Mesh.box("interval", 1), tmp_path / "a.pvd"
    mesh.write(path, time=0)
    mesh.write(path, time=1)
    seen, replace = [], os.replace

    def look_and_replace(draft, target):
        replace(draft, target)
        seen.append([time for time, name in entries(path) if ElementTree.parse(tmp_path / name)])

    monkeypatch.setattr(os, "replace", look_and_replace)
    mesh.write(path, time=0.5)
    assert seen == [[0], [0], [0, 0.5]]


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron", "prism"])
def test_points_are_found_in_thin_curved_elements(cell):
    def ring(x):
        r, angle = 1 + 1e-4 * x[..., 1:2], 2 * np.pi * x[..., :1]
        return np.concatenate([r * np.cos(angle), r * np.sin(angle), x[..., 2:]], axis=-1)

    dim = 2 if cell == "triangle" else 3
    mesh = dg.Mesh.box(cell, (64, 1, 1)[:dim]).mapped(ring, 3)
    local = np.random.default_rng(0).dirichlet(np.ones(dim + 1), 3)[:, 1:]
    points = nbb.basis(3, local, cell) @ mesh.vertices[cell]
    assert_allclose(mesh.sample(mesh.vertices[cell].swapaxes(1, 2), points), points, atol=1e-9)


def test_a_second_probe_builds_no_trees(monkeypatch):
    mesh = dg.Mesh.box("triangle", 2)
    mesh.sample(np.ones(8), [0.5, 0.5])
    monkeypatch.delattr(locating, "Finder")
    assert mesh.sample(np.ones(8), [0.2, 0.5]) == 1


def test_a_periodic_mesh_is_drawn_with_all_its_edges():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots(2)
    torus = dg.Mesh.box("quad", 3).periodic(("xmin", "xmax"), ("ymin", "ymax"))
    assert len(torus.plot(ax=axes[0]).collections[0].get_segments()) == 24
    assert len(dg.Mesh.box("interval", 2).plot([1, 2], ax=axes[1], colorbar=False).lines) == 1
