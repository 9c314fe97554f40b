"""Import, compilation and loading from the disk cache, each in a new process."""

import os
import subprocess
import sys
import tempfile

SCRIPT = """
import sys, time
start = time.perf_counter()
import numba_bernstein as nbb
imported = time.perf_counter()
solver = nbb.MassSolver(int(sys.argv[2]), sys.argv[1])
solver.solve([[1.0] * solver.ndofs] * 16)
print(imported - start, time.perf_counter() - imported)
"""
CASES = [
    "interval 4",
    "interval 20",
    "quadrilateral 20",
    "hexahedron 12",
    "triangle 20",
    "tetrahedron 12",
]


def measure(case: str) -> dict[str, float]:
    """Seconds, the least of three runs."""

    def run(cache: str) -> list[float]:
        command = [sys.executable, "-c", SCRIPT, *case.split()]
        output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        return [float(word) for word in output.split()]

    samples = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            samples.append(run(cache) + run(cache))
    _, cold, imported, cached = map(min, zip(*samples, strict=True))
    return {"import": imported, "compile": cold, "load": cached}


class FirstCall:
    params = (CASES, ["import", "compile", "load"])
    param_names = ("case", "phase")
    timeout, unit = 600, "seconds"

    def setup_cache(self):
        return {case: measure(case) for case in CASES}

    def track_seconds(self, seconds, case, phase):
        return seconds[case][phase]
