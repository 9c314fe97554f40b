"""The waves of sound.py, on a mesh file or as a convergence study.

In the study, curved triangles have order degree + 1, and straight ones only 2.
"""

import argparse
from pathlib import Path

import numpy as np
from sound import FINAL_TIME, disc, draw, simulate

from numba_bernstein import dg


def study(degree, rings):
    print(
        f"Degree {degree}: expect order {degree + 1} on curved triangles, and 2 on straight ones."
    )
    print("elements   curved: L2 error  order   straight: L2 error  order   mass drift")
    counts = rings // np.array([4, 2, 1])
    errors = np.empty((3, 2))
    for level, count in enumerate(counts):
        mesh = disc(count, max(degree, 2))
        u, errors[level, 0], drift = simulate(mesh, degree)
        _, errors[level, 1], other_drift = simulate(disc(count, 1), degree)
        orders = ["-", "-"]
        if level:
            rates = np.log(errors[level - 1] / errors[level]) / np.log(count / counts[level - 1])
            orders = [f"{rate:.2f}" for rate in rates]
        columns = (f"{e:18.2e}  {order:>5}" for e, order in zip(errors[level], orders, strict=True))
        print(f"{6 * count**2:8d} {'   '.join(columns)}   {max(drift, other_drift):10.1e}")
    return mesh, u


def on_file(path, degree):
    mesh = dg.Mesh.read(path)
    if (mesh.dim, mesh.vertices[mesh.cells[0]].shape[2]) != (2, 2):
        raise ValueError(f"{path} must hold triangles or quadrilaterals, in a plane z = constant")
    u, error, drift = simulate(mesh, degree)
    print(f"{mesh}\nmass drift: {drift:.1e}")
    circle = np.exp(2j * np.pi * np.arange(64) / 64).view(float).reshape(-1, 2)
    inside, outside = (
        mesh.sample({c: a[:, 0] for c, a in u.items()}, r * circle) for r in (0.97, 1.01)
    )
    if np.isfinite(inside).all() and np.isnan(outside).all():
        print(f"L2 error: {error:.2e}")
    else:
        print("This is not the unit disc, so there is no exact solution to compare with.")
    return mesh, u


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(1, 9))
    parser.add_argument("--rings", type=int, default=16, help="on the finest of three meshes")
    parser.add_argument("--mesh", type=Path, help="of triangles and quadrilaterals")
    parser.add_argument("--plot", type=Path, default="dg_acoustics.png")
    parser.add_argument("--vtu", type=Path, default="dg_acoustics.vtu")
    options = parser.parse_args()
    if options.rings < 4:
        parser.error("expected at least 4 rings")
    if options.mesh and options.mesh.resolve() in (options.plot.resolve(), options.vtu.resolve()):
        parser.error(f"the results would overwrite {options.mesh}: choose another --vtu or --plot")

    try:
        if options.mesh:
            mesh, u = on_file(options.mesh, options.degree)
        else:
            mesh, u = study(options.degree, options.rings)
        pressure, velocity = ({c: a[:, part] for c, a in u.items()} for part in (0, slice(1, 3)))
        draw(mesh, u, options.plot)
        mesh.write(options.vtu, {"pressure": pressure, "velocity": velocity}, time=FINAL_TIME)
    except (ValueError, OSError, ImportError) as error:
        parser.exit(1, f"error: {error}\n")
    print(f"Wrote {options.vtu}")


if __name__ == "__main__":
    main()
