"""SU2 on the plate of `flows`. With 64 times our cells, its friction is as near to Blasius's."""

import itertools
import os
import subprocess
import time

import numpy as np

from . import flows
from .common import scratch

PROGRAM = "SU2_CFD"
_FINER = 8
_SETTINGS = """
SOLVER= NAVIER_STOKES
MACH_NUMBER= 0.2
INIT_OPTION= TD_CONDITIONS
FREESTREAM_PRESSURE= 1e5
FREESTREAM_TEMPERATURE= 300
VISCOSITY_MODEL= CONSTANT_VISCOSITY
MU_CONSTANT= {viscosity}
MESH_FILENAME= plate.su2
MARKER_HEATFLUX= (plate, 0)
MARKER_SYM= (ahead)
MARKER_FAR= (inlet)
MARKER_OUTLET= (outlet, 1e5, top, 1e5)
MARKER_MONITORING= (plate)
MARKER_PLOTTING= (plate)
NUM_METHOD_GRAD= GREEN_GAUSS
CONV_NUM_METHOD_FLOW= ROE
MUSCL_FLOW= YES
SLOPE_LIMITER_FLOW= NONE
TIME_DISCRE_FLOW= EULER_IMPLICIT
CFL_NUMBER= 1e4
LINEAR_SOLVER= FGMRES
LINEAR_SOLVER_PREC= ILU
LINEAR_SOLVER_ERROR= 0.05
LINEAR_SOLVER_ITER= 20
CONV_FIELD= DRAG
CONV_CAUCHY_ELEMS= 10
CONV_CAUCHY_EPS= 1e-5
OUTPUT_FILES= (SURFACE_CSV)
OUTPUT_WRT_FREQ= 100000
ITER= {iterations}
"""


def plate_seconds() -> float:
    """Until its drag has settled, less the time for one iteration, which is its start-up."""
    (scratch() / "plate.su2").write_text(_mesh(), encoding="ascii")
    return min(map(_seconds, [5000] * 2)) - min(map(_seconds, [1] * 2))


def _seconds(iterations: int) -> float:
    viscosity = 0.2 * (1.4 / 287.058 / 300) ** 0.5  # the density times the speed, over 1e5
    settings = _SETTINGS.format(viscosity=viscosity, iterations=iterations)
    (scratch() / "plate.cfg").write_text(settings, encoding="ascii")
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    began = time.perf_counter()
    command = [PROGRAM, "plate.cfg"]
    subprocess.run(command, check=True, capture_output=True, cwd=scratch(), env=environment)
    return time.perf_counter() - began


def _mesh() -> str:
    x, y = flows.graded(np.linspace(-0.8, 1, 18 * _FINER + 1), np.linspace(0, 1, 12 * _FINER + 1))
    grid = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    corners = np.dstack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]]).reshape(-1, 4)
    edge = 8 * _FINER
    markers = {"inlet": grid[0], "outlet": grid[-1], "top": grid[:, -1]}
    markers |= {"ahead": grid[: edge + 1, 0], "plate": grid[edge:, 0]}
    lines = [
        "NDIME= 2",
        f"NELEM= {len(corners)}",
        *(f"9 {a} {b} {c} {d}" for a, b, c, d in corners),
    ]
    lines += [f"NPOIN= {grid.size}", *(f"{a:.17g} {b:.17g}" for a in x for b in y)]
    lines.append(f"NMARK= {len(markers)}")
    for name, nodes in markers.items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(nodes) - 1}"]
        lines += [f"3 {a} {b}" for a, b in itertools.pairwise(nodes)]
    return "\n".join([*lines, ""])
