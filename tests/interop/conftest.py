import gmsh
import pytest

collect_ignore = ["on_ranks.py"]  # a script for mpiexec, which the search for doctests would run


@pytest.fixture
def write_mesh(tmp_path):
    """Has Gmsh mesh the model that the test has built, and gives the path of the file."""

    def write(dim, size, order, name="mesh.msh", **options):
        gmsh.model.occ.synchronize()
        options = {"MeshSizeMin": size, "MeshSizeMax": size, "ElementOrder": order} | options
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield write
    gmsh.finalize()
