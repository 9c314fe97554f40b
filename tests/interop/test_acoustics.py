"""examples/dg_acoustics.py, from Gmsh's files to VTK's reader."""

import gmsh
import numpy as np
import pytest
from helpers import example, figure, read_with_vtk, table


@pytest.mark.parametrize(
    ("order", "options", "bound"),
    [
        (1, {"MshFileVersion": 2.2}, 2e-2),
        (3, {"Binary": 1}, 3e-4),
        (2, {"RecombineAll": 1, "RecombinationAlgorithm": 0, "SecondOrderIncomplete": 1}, 3e-4),
    ],
)
def test_the_command_line(order, options, bound, write_mesh, tmp_path):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    output = example("dg_acoustics", tmp_path, "--mesh", write_mesh(2, 0.15, order, **options))
    assert figure(output, "L2 error") < bound
    assert figure(output, "mass drift") < 1e-14
    grid, times = read_with_vtk(tmp_path / "dg_acoustics.vtu")
    assert (grid.GetNumberOfCells(), times) == (
        sum(map(len, gmsh.model.mesh.getElements(2)[1])),
        (0.5,),
    )


def test_another_domain_is_not_taken_for_the_disc(write_mesh, tmp_path):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 0.9)
    assert "not the unit disc" in example("dg_acoustics", tmp_path, "--mesh", write_mesh(2, 0.3, 2))


def test_curved_triangles_are_needed_for_the_order(tmp_path):
    rows = np.array(table(example("dg_acoustics", tmp_path))[1:], float)
    assert rows[:, 2] == pytest.approx([4, 4], abs=0.15)
    assert rows[:, 4] == pytest.approx([2, 2], abs=0.15)
    assert rows[:, 5].max() < 1e-14
