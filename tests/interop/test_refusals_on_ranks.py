"""What is checked on a whole mesh is checked on its parts too."""

import os
import sys

from helpers import ROOT, finish, mpiexec, start

SCRIPT = """
import numpy as np, pytest
from mpi4py.MPI import COMM_WORLD as comm
from test_conservation import RING, blown, made, one_sided, sector, swirl, two_boxes

ring = RING.distribute(comm)
made(ring, 1, lambda u, n, x, t: u * n * np.sin(2 * np.pi * x))
made(sector().distribute(comm), 2, swirl)
for cause, mesh, flux, options in [
    ("flux differs", ring, lambda u, n, x, t: u * n * x, {}),
    ("riemann differs", ring, blown,
     {"riemann": one_sided, "data": {"w": ring.vertices["interval"][..., 0]}}),
    ("rotation", sector().distribute(comm), lambda u, n, *_: u * n[0], {}),
    ("hanging node", two_boxes("quadrilateral", (1, 2)).distribute(comm), swirl, {}),
]:
    with pytest.raises(ValueError, match=cause):
        made(mesh, 1, flux, **options)

field = np.arange(4e5).reshape(4, -1)
whole = ring.gather(field[ring.numbers["interval"]])
assert whole is None if comm.rank else np.array_equal(whole, field)
print("done")
"""


def test_every_rank_refuses_a_law_that_would_lose_mass():
    path = os.pathsep.join(str(ROOT / folder) for folder in ("", "tests", "tests/dg"))
    command = [*mpiexec(3), sys.executable, "-m", "mpi4py", "-c", SCRIPT]
    assert finish(start(command, PYTHONPATH=path)).count("done") == 3
