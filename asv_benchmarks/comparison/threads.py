"""What the default of `workers` gains over one thread, and the part of a run that stays serial."""

import os
import time
from collections.abc import Iterator
from functools import partial
from unittest import mock

from numba_bernstein import dg
from numba_bernstein._compiler.engine.coupled import Coupled

from .. import euler, flows, meshes
from ..common import Table, best_times, some

RUNS = (
    ("quadrilateral", 4, 3000),
    ("triangle", 32, 100),
    ("triangle", 100, 20),
    ("hexahedron", 16, 6),
)
"""Each cell, the elements along a side, and about the steps."""


def threads(degrees: range) -> Iterator[Table]:
    def gain(call) -> dict[str, float]:
        with mock.patch.dict(os.environ, OMP_NUM_THREADS=""):
            times = best_times({"one": partial(call, workers=1), "all": call}, 4 / degrees.step, 3)
        return {"s, one thread": times["one"], "gain": times["one"] / times["all"]}

    rows = {}
    for cell, side, nsteps in some(RUNS, degrees):
        law = euler.law_on(meshes.glued(dg.Mesh.box(cell, side, -8, 8)), 3)
        u = law.project(euler.vortex)
        run = partial(law.advance, u, 5 * nsteps * law.time_step(u))
        rows[f"{len(u)}, {cell}"] = gain(run) | {"% serial": 100 * _serial_part(run)}
    yield "advance", rows
    cases = {
        "Poisson, 2048": partial(flows.poisson, "triangle", 32, 3),
        "Poisson, 20402": partial(flows.poisson, "triangle", 101, 3),
        "3D, 13182": partial(flows.poisson, "tetrahedron", 13, 2),
    }
    problems = ((name, *make()) for name, make in some(cases.items(), degrees))
    yield "steady", {name: gain(partial(law.steady, u)) for name, law, u in problems}


def _serial_part(run) -> float:
    """Of a run on one thread, all the time outside the passes that threads would share."""
    shared = 0.0

    def alone(self, count, ntiles, frame):
        nonlocal shared
        began = time.perf_counter()
        status = self._function.call(ntiles, frame)
        shared += time.perf_counter() - began
        return status

    with mock.patch.object(Coupled, "_shared", alone):
        began = time.perf_counter()
        run(workers=-1)
        return 1 - shared / (time.perf_counter() - began)
