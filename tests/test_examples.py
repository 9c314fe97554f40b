import runpy
import sys

import numpy as np
import pytest
from helpers import ROOT, example, figure, mpiexec, quietly, table
from mpmath import mp
from numpy.testing import assert_allclose

import numba_bernstein as nbb

pytestmark = pytest.mark.compiled


def test_advection_converges_and_conserves(tmp_path):
    output = example("dg_advection", tmp_path, "--degree", 4, "--elements", 64)
    rows = table(output)
    assert float(rows[-1][2]) == pytest.approx(5, abs=0.15)
    assert max(float(row[3]) for row in rows) < 1e-13
    errors = {line[:16].strip(): float(line.split()[-1]) for line in output.splitlines()[-4:-1]}
    assert errors["MassSolver"] < 3 * errors["cho_solve"] < errors["explicit inverse"]


@pytest.mark.parametrize(
    ("cell", "degree", "divisions"),
    [("triangle", 2, 32), ("quadrilateral", 2, 32), ("hexahedron", 2, 8), ("tetrahedron", 1, 8)],
)
@pytest.mark.long
def test_advection_converges_on_irregular_meshes(cell, degree, divisions, tmp_path):
    options = "--cell", cell, "--degree", degree, "--divisions", divisions
    rows = table(example("dg_triangles", tmp_path, *options))
    for row in rows[1 + (cell == "tetrahedron") :]:  # 48 tetrahedra are too few for the order
        assert float(row[2]) == pytest.approx(degree + 1, abs=0.3)


@pytest.mark.parametrize("limiter", ["nearest", "scaling"])
@pytest.mark.long
def test_burgers_stays_within_its_bounds(limiter, tmp_path):
    output = example("burgers", tmp_path, "--limiter", limiter)
    slack = 1e-14 * (limiter == "scaling")
    assert figure(output, "least coefficient") >= -0.5 - slack
    assert figure(output, "greatest coefficient") <= 1.5 + slack
    assert figure(output, "mass drift") < 1e-12
    assert figure(output, "L1 error") < 1 / 128  # a jump of 2, spread over one element


@pytest.mark.skipif(sys.platform == "win32", reason="the mpich wheel is not made for Windows")
@pytest.mark.long
def test_two_ranks_give_the_serial_answer_from_a_cold_cache(tmp_path):
    launcher = mpiexec(2)
    cache = tmp_path / "cache"
    output = example(
        "dg_advection_mpi", tmp_path, "--elements", 37, launcher=launcher, NUMBA_CACHE_DIR=cache
    )
    assert figure(output, "ranks") == 2
    assert figure(output, "serial run") < 1e-13


@pytest.mark.long
def test_the_vortex_converges(tmp_path):
    rows = table(example("euler", tmp_path, "--time", 0.5, "--frames", 1))
    assert 3.5 < float(rows[-1][2]) < 4.5
    assert sorted(path.name for path in tmp_path.glob("*.vtu")) == ["euler_0.vtu", "euler_1.vtu"]


@pytest.mark.long
def test_a_flow_with_shocks_is_the_same_on_two_ranks(tmp_path):
    options = "--mesh", ROOT / "examples" / "cylinder.msh", "--time", 0.05, "--frames", 1
    one, two = (example("euler", tmp_path, *options, launcher=way) for way in ((), mpiexec(2)))
    assert figure(one, "mass") == pytest.approx(figure(two, "mass"), rel=1e-11)
    assert (tmp_path / "euler_1.pvtu").exists()


@pytest.mark.long
def test_a_lake_stays_at_rest(tmp_path):
    assert figure(example("lake", tmp_path), "drift at rest") < 1e-13


@pytest.mark.long
def test_an_echo_comes_in_time_and_the_waves_leave(tmp_path):
    output = example("layers", tmp_path, "--divisions", 40)
    assert figure(output, "lag of the echo") == pytest.approx(0.554, abs=0.015)
    assert figure(output, "left at the end") < 0.03


@pytest.mark.long
def test_thackers_lake_comes_round(tmp_path):
    output = example("thacker", tmp_path, "--divisions", 20)
    assert figure(output, "relative error") < 0.2  # water that stood still would have over 1
    assert figure(output, "mass drift") < 1e-13


@pytest.mark.long
def test_the_double_mach_reflection_keeps_its_range(tmp_path):
    output = example("double_mach", tmp_path, "--divisions", 12)
    assert 1.1 < figure(output, "least density") <= 1.4
    assert 18 < figure(output, "greatest density") < 25


@pytest.mark.long
def test_a_shear_layer_survives(tmp_path):
    assert figure(example("kelvin_helmholtz", tmp_path, "--divisions", 16), "mass drift") < 1e-12


@pytest.mark.long
def test_the_cylinder_feels_a_drag(tmp_path):
    assert 1 < figure(example("wake", tmp_path, "--time", 2), "last drag") < 2


@pytest.mark.long
def test_the_plates_friction_is_blasiuss(tmp_path):
    assert figure(example("plate", tmp_path), "greatest deviation") < 0.02


@pytest.mark.long
def test_orszag_and_tangs_vortex_keeps_its_range(tmp_path):
    output = example("orszag_tang", tmp_path, "--divisions", 32)
    assert figure(output, "mass drift") < 1e-12
    assert 0.06 < figure(output, "least density") < 0.11
    assert 0.42 < figure(output, "greatest density") < 0.56


def test_an_example_of_a_law_fits_on_a_page():
    texts = {path.name: path.read_text("utf-8") for path in (ROOT / "examples").glob("*.py")}
    lengths = {name: text.count("\n") for name, text in texts.items() if "ConservationLaw(" in text}
    assert len(lengths) > 5
    assert {name: length for name, length in lengths.items() if length > 100} == {}


@pytest.mark.long
def test_crossover(tmp_path):
    """What is raced gives the same result, and the verdict follows from the times."""
    script = runpy.run_path(ROOT / "examples" / "crossover.py")
    races = script["constructions"](6)
    mass = nbb.mass_matrix(6)
    for name, call in races["Q and Λ"].items():
        first, second = call()
        values, vectors = (first, second) if first.ndim == 1 else (second, first)
        assert_allclose(vectors * values @ vectors.T, mass, atol=1e-14, err_msg=name)
    for call, shift in zip(races["Cholesky factor"].values(), (0, 1), strict=True):
        assert_allclose(call() @ call().T, mass + shift * np.eye(7), atol=1e-14)
    for call in races["inverse"].values():
        assert_allclose(call() @ mass, np.eye(7), atol=1e-10)
    degrees = np.array([1, 2, 4, 8])
    assert script["verdict"](degrees, [3, 1, 3, 1], [2, 2, 2, 2]) == "wins from degree 8"
    assert script["verdict"](degrees, [1, 1, 1, 1], [2, 2, 2, 2]) == "wins from degree 1"
    assert script["verdict"](degrees, [1, 1, 1, 3], [2, 2, 2, 2]) == "is still behind at degree 8"
    lines = example("crossover", tmp_path, "--max-degree", 40).splitlines()
    assert [line.partition(":")[0] for line in lines[-5:-1]] == [
        "Algorithm 1 against elevation",
        "Hahn against eigh",
        "closed form against LAPACK (on M + I)",
        "Bézout against sum",
    ]


@pytest.mark.long
def test_paper_figures_are_drawn(tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig",
        lambda figure, path, **_: drawn.update({path.stem: [list(a.lines) for a in figure.axes]}),
    )
    monkeypatch.setattr(sys, "argv", ["", "--max-degree", "4", "--directory", str(tmp_path)])
    with mp.workdps(15), quietly():
        runpy.run_path(ROOT / "examples" / "paper_figures.py", run_name="__main__")
    assert list(drawn) == [
        "conditioning",
        "functions",
        "runge",
        "smooth",
        "random",
        "orthogonality",
    ]
    conditions = [np.linalg.cond(nbb.mass_matrix(n)) for n in range(5)]
    assert_allclose(drawn["conditioning"][0][0].get_ydata(), conditions)
    for name in ("runge", "smooth", "random"):
        for lines in drawn[name]:
            assert {"cholesky", "spectral", "inverse", "dft"} <= {x.get_label() for x in lines}
            assert all(np.isfinite(line.get_ydata()).sum() == 5 for line in lines)
    assert max(line.get_ydata().max() for lines in drawn["random"] for line in lines) < 1e-10


def test_the_papers_ranking():
    script, degrees = runpy.run_path(ROOT / "examples" / "paper_figures.py"), [10, 15, 20]
    with mp.workdps(70), quietly():
        runge, smooth = (
            script["projection_experiment"](f, degrees) for _, f in script["FUNCTIONS"].values()
        )
        random = script["random_experiment"](degrees)
    residuals = [smooth["residual"], random["residual ‖Mĉ − b‖₂"]]
    errors = [runge["‖Πf − p‖ / ‖f‖"], smooth["‖Πf − p‖ / ‖f‖"], random["error in the M norm"]]
    for panel in [*errors, *residuals, runge["residual"]]:
        stable = np.maximum(panel["cholesky"], panel["spectral"])
        assert (np.array(panel["dft"]) > 100 * np.array(panel["inverse"])).all()
        assert (np.array(panel["inverse"]) > 5 * stable).all()
    for panel in residuals:
        assert max(panel["cholesky"] + panel["spectral"]) < 1e-15
