import sys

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
