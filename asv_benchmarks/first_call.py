"""Import, compilation and loading from the disk cache, each in a new process."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

SCRIPT = """
import sys, time
start = time.perf_counter()
import numba_bernstein as nbb
imported = time.perf_counter()
import numpy as np
cell, degree, *kind = sys.argv[1], int(sys.argv[2]), *sys.argv[3:]
if not kind:
    solver = nbb.MassSolver(degree, cell)
    solver.solve([[1.0] * solver.ndofs] * 16)
else:
    evaluator = nbb.dg.Evaluator(degree, cell, npoints=degree + 2)
    c, weight = np.ones((16, evaluator.ndofs)), np.ones((16, len(evaluator.weights)))
    if kind == ["gradients"]:
        evaluator.gradients(c)
    else:
        nbb.MeshMass(degree, cell, weight=weight, npoints=degree + 2).update(c, 0.1, c)
print(imported - start, time.perf_counter() - imported)
"""
CASES = [
    "interval 4",
    "interval 20",
    "quadrilateral 20",
    "hexahedron 12",
    "triangle 20",
    "tetrahedron 12",
    "prism 8",
    "triangle 3 update",
    "hexahedron 5 update",
    "prism 6 update",
    "hexahedron 8 gradients",
    "tetrahedron 8 gradients",
]


def measure(case: str, runs: int = 3) -> dict[str, float]:
    """Seconds, the least of some runs."""

    def run(cache: str) -> list[float]:
        command = [sys.executable, "-c", SCRIPT, *case.split()]
        output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        return [float(word) for word in output.split()]

    samples = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as cache:
            samples.append(run(cache) + run(cache))
    _, cold, imported, cached = map(min, zip(*samples, strict=True))
    return {"import": imported, "compile": cold, "load": cached}


class FirstCall:
    params = (CASES, ["import", "compile", "load"])
    param_names = ("case", "phase")
    timeout, unit = 600, "seconds"

    def setup_cache(self):
        return {case: measure(case, runs=1) for case in CASES}

    def track_seconds(self, seconds, case, phase):
        return seconds[case][phase]


FIRST_RESULT = """
import sys, time
start = time.perf_counter()
from asv_benchmarks import euler, flows
if sys.argv[1] == "steady":
    law, u = flows.plate()
    law.steady(u)
else:
    law = euler.law_on(euler.glued(euler.bent(euler.box("triangle", 3, 10_000))), 3, "viscous")
    next(law.steps(law.project(euler.vortex), 1))
print(time.perf_counter() - start)
"""


class FirstResult:
    """Of a new law, with the import and an empty cache."""

    params = ["steady", "step"]
    param_names = ("call",)
    timeout, unit = 120, "seconds"

    def track_seconds(self, call):
        with tempfile.TemporaryDirectory() as cache:
            # The benchmarks come last on the path, so that the installed library is the one timed.
            script = (
                f"import sys; sys.path.append({str(Path(__file__).parents[1])!r}){FIRST_RESULT}"
            )
            command = [sys.executable, "-P", "-c", script, call]
            return float(
                subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            )
