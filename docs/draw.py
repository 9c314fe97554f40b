"""Redraws the manual's pictures, except timings and the paper's: ``make docs-figures``."""

import itertools
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import numba_bernstein as nbb

ROOT = Path(__file__).resolve().parent.parent
IMAGES = ROOT / "docs" / "images"
CELLS = ["interval", "triangle", "quadrilateral", "tetrahedron", "prism", "hexahedron"]
EXAMPLES = [
    "double_mach", "kelvin_helmholtz", "stream", "orszag_tang", "wake", "plate", "lake", "thacker",
    "layers", "dg_acoustics", "dg_advection", "dg_triangles", "burgers", "crossover",
]  # fmt: skip


def draw_cell(cell: str, above, below) -> None:
    dim = nbb.dg.Mesh.box(cell, 1).dim
    view = np.array([[1, 0], [0.62, 0.26], [0, 1]] if dim == 3 else np.eye(2)[:dim])
    corners, points = (nbb.multi_indices(n, cell)[:, -dim:] / n for n in (1, 2))
    evaluator = nbb.dg.Evaluator(1, cell, npoints=1)
    for a, b in itertools.combinations(range(len(corners)), 2):
        step = corners[a] - corners[b]
        slanted = step.sum() == 0 and (
            cell in ("triangle", "tetrahedron") or (cell == "prism" and not step[2])
        )
        if np.count_nonzero(step) == 1 or slanted:
            for axis in (above, below):
                axis.plot(*(corners[[a, b]] @ view).T, color="0.6", linewidth=1)

    def label(axis, places, colour: str, shape: str) -> None:
        for number, place in enumerate(places.reshape(-1, dim) @ view):
            box = {"boxstyle": f"{shape},pad=0.15", "facecolor": "white", "edgecolor": colour}
            axis.text(*place, number, color=colour, ha="center", va="center", bbox=box, size=9)

    label(above, corners, "black", "circle")
    if dim > 1:
        label(above, evaluator.face_points, "C3", "square")
    else:
        for number in (0, 1):
            above.text(
                number,
                0.2,
                number,
                color="C3",
                ha="center",
                size=9,
                bbox={"boxstyle": "square,pad=0.15", "facecolor": "white", "edgecolor": "C3"},
            )
    label(below, points, "C0", "circle")
    above.set_title(cell)
    for axis in (above, below):
        axis.set(aspect="equal", xlim=(-0.15, 1.75), ylim=(-0.15, 1.42))
        axis.set_axis_off()


def main() -> None:
    figure, axes = plt.subplots(4, 3, figsize=(8, 9.5), layout="constrained")
    for index, cell in enumerate(CELLS):
        draw_cell(cell, *axes[2 * (index // 3) :][:2, index % 3])
    figure.suptitle(
        "Corners in black, faces in red, coefficients in blue.\n"
        "x points right. In 2D y points up; in 3D it points back, and z up.",
        size=11,
    )
    figure.savefig(IMAGES / "cells.png", dpi=90)
    nbb.dg.Mesh.read(ROOT / "examples" / "cylinder.msh").plot(ax=plt.figure().gca())
    plt.savefig(IMAGES / "cylinder.png", dpi=90, bbox_inches="tight")

    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        for page in (ROOT / "README.md", ROOT / "docs" / "first-dg.md"):
            snippets = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
            subprocess.run([sys.executable, "-c", "\n".join(snippets)], cwd=folder, check=True)
        for name in EXAMPLES:
            subprocess.run([sys.executable, f"examples/{name}.py"], cwd=folder, check=True)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, IMAGES)


if __name__ == "__main__":
    main()
