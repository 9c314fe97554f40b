"""One command for vortex.py and stream.py, with all their options. It also runs under mpiexec.

Without --mesh, a convergence study on the vortex. With it, pairs of boundaries such as periodic_0_l
and periodic_0_r are glued. If that leaves none the vortex runs, and otherwise the stream.
"""

import argparse
from pathlib import Path

import frames
import numpy as np
import stream
import vortex

from numba_bernstein import dg


def on_file(options, output):
    mesh = dg.Mesh.read(options.mesh)
    if mesh.vertices[mesh.cells[0]].shape[2] != 2 or mesh.dim != 2:
        raise ValueError(f"{options.mesh} is not a plane mesh of two dimensions")
    left = [name for name in mesh.boundaries if name.startswith("periodic") and name.endswith("l")]
    mesh = mesh.periodic(*((name, name[:-1] + "r") for name in left))
    frames.say(mesh)
    if mesh.boundaries:
        stream.solve(mesh, options.degree, options.mach, options.time, options.plot, **output)
    else:
        law, u, error = vortex.solve(mesh, options.degree, options.time, **output)
        frames.say(f"L2 error: {error:.2e}")
        frames.draw(mesh, law, u, options.time, options.plot)


def vtu_path(name):
    return Path(name.removesuffix(".vtu").removesuffix(".pvtu") + ".vtu")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(9))
    parser.add_argument("--divisions", type=int, default=64, help="on the finest of three meshes")
    parser.add_argument("--mesh", type=Path, help="such as examples/cylinder.msh")
    parser.add_argument("--mach", type=float, default=2.0, help="of the stream")
    parser.add_argument("--time", type=float, default=2.0)
    parser.add_argument("--frames", type=int, default=4, help=".vtu files after the first, or 0")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--plot", type=Path, default="euler.png")
    parser.add_argument("--vtu", type=vtu_path, default="euler.vtu", help="frames add a number")
    options = parser.parse_args()
    if options.divisions < 4 or options.frames < 0 or not 0 < options.time < np.inf:
        parser.error("expected at least 4 divisions, a positive time, and no negative frames")
    vtu = options.vtu.resolve()
    written = [vtu.with_stem(f"{vtu.stem}_{i}") for i in range(options.frames + 1)]
    if options.mesh and options.mesh.resolve() in (options.plot.resolve(), *written):
        parser.error(f"the results would overwrite {options.mesh}: choose another --vtu or --plot")
    output = {"nframes": options.frames, "vtu": options.vtu, "workers": options.workers}
    try:
        if options.mesh:
            on_file(options, output)
        else:
            vortex.study(options.degree, options.divisions, options.time, options.plot, **output)
    except (ValueError, OSError, ImportError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
