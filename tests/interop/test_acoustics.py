"""examples/dg_acoustics.py, from Gmsh's files to VTK's reader."""

import importlib

import gmsh
import numpy as np
import pytest
from helpers import ROOT, example, figure, table
from numpy.testing import assert_allclose
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import numba_bernstein as nbb


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("dg_acoustics")


def test_the_command_line(write_mesh, tmp_path):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    output = example("dg_acoustics", tmp_path, "--mesh", write_mesh(2, 0.15, 2))
    assert figure(output, "L2 error") < 3e-4
    assert figure(output, "mass drift") < 1e-14
    assert (tmp_path / "dg_acoustics.vtu").exists()


@pytest.mark.parametrize(
    ("order", "options", "bound"),
    [
        (1, {"MshFileVersion": 2.2}, 2e-2),
        (2, {"Binary": 1}, 3e-4),
        (1, {"RecombineAll": 1}, 2e-2),
        (2, {"RecombineAll": 1}, 3e-4),
        (2, {"RecombineAll": 1, "SecondOrderIncomplete": 1}, 3e-4),
    ],
)
def test_vtk_reads_back_the_solution(order, options, bound, script, write_mesh, tmp_path):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    mesh = script.read_mesh(write_mesh(2, 0.15, order, **options))
    u, error, drift = script.simulate(mesh, 3)
    assert mesh.is_unit_disc()
    assert error < bound
    assert drift < 1e-14

    script.save_vtu(tmp_path / "u.vtu", mesh, 3, pressure=u[:, :1], velocity=u[:, 1:])
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    grid, point = reader.GetOutput(), [0.2, 0.35]
    fields = np.column_stack(
        [vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("pressure", "velocity")]
    )
    assert grid.GetNumberOfCells() == len(u)
    for e in range(len(u)):
        cell, place, shapes = grid.GetCell(e), [0.0] * 3, [0.0] * u.shape[2]
        cell.EvaluateLocation(reference(0), [*point, 0], place, shapes)
        theirs = shapes @ fields[[cell.GetPointId(i) for i in range(len(shapes))]]
        ours = nbb.evaluate(mesh.vertices[e].T, point, cell=mesh.cell)
        assert_allclose(place, [*ours, 0], atol=1e-14)
        assert_allclose(theirs, [*nbb.evaluate(u[e], point, cell=mesh.cell), 0], atol=1e-14)


def test_another_domain_is_not_taken_for_the_disc(script, write_mesh):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 0.9)
    assert not script.read_mesh(write_mesh(2, 0.3, 2)).is_unit_disc()


@pytest.mark.parametrize(
    ("dim", "order", "message"), [(1, 1, "but has none"), (2, 3, "but has triangle10")]
)
def test_other_cells_are_refused(dim, order, message, script, write_mesh):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    with pytest.raises(ValueError, match=message):
        script.read_mesh(write_mesh(dim, 0.5, order))


def test_a_tilted_mesh_and_a_damaged_file_are_refused(script, write_mesh):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1, zAxis=[0, 1, 1])
    path = write_mesh(2, 0.5, 1)
    with pytest.raises(ValueError, match="must lie in a plane"):
        script.read_mesh(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="meshio cannot read"):
        script.read_mesh(path)


def test_curved_triangles_are_needed_for_the_order(tmp_path):
    rows = np.array(table(example("dg_acoustics", tmp_path))[1:], float)
    assert rows[:, 2] == pytest.approx([4, 4], abs=0.15)
    assert rows[:, 4] == pytest.approx([2, 2], abs=0.15)
    assert rows[:, 5].max() < 1e-14
