import re
import sys
from xml.etree import ElementTree

import pytest
from helpers import ROOT, finish, mpiexec, read_with_vtk, start
from numpy.testing import assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy


@pytest.mark.parametrize("nranks", [2, 1, 3])
def test_a_distributed_mesh_gives_the_serial_results(nranks, tmp_path):
    script = ROOT / "tests" / "interop" / "on_ranks.py"
    command = [*mpiexec(nranks), sys.executable, "-m", "mpi4py", script, tmp_path]
    assert finish(start(command, PYTHONPATH=ROOT / "tests")).count("done") == nranks
    grid, times = read_with_vtk(tmp_path / "u.pvtu")
    assert (grid.GetNumberOfCells(), times) == (54, (2,))
    points = vtk_to_numpy(grid.GetPoints().GetData())
    assert_array_equal(vtk_to_numpy(grid.GetPointData().GetArray("x")), points[:, 0])
    frames = ElementTree.parse(tmp_path / "run.pvd").findall(".//DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == [0, 0.02]
    assert read_with_vtk(tmp_path / frames[1].get("file"))[0].GetNumberOfCells() == 24


def test_the_manuals_script(tmp_path):
    (script,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs" / "mpi.md").read_text("utf-8"), re.S)
    output = finish(start([*mpiexec(2), sys.executable, "-c", script], cwd=tmp_path))
    # The Runge–Kutta method damps the wave a little.
    assert float(output.strip("[]\n")) == pytest.approx(0.5**0.5, rel=1e-5)
    assert read_with_vtk(tmp_path / "wave.pvtu")[0].GetNumberOfCells() == 512
