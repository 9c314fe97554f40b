"""Redraw the figures of Allen and Kirby, "Structured inversion of the Bernstein mass matrix".

The methods run in float64. Moments, reference solutions and norms come from mpmath.
"""

import argparse
import warnings
from math import comb
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator
from mpmath import mp
from scipy.linalg import LinAlgWarning
from tqdm import tqdm

import numba_bernstein as nbb

METHODS = {"inverse": "s", "dft": "^", "spectral": "d", "cholesky": "o"}
FUNCTIONS = {
    "runge": ("1 / (1 + 396 (x − ½)²)", lambda x: 1 / (1 + 396 * (x - 0.5) ** 2)),
    "smooth": ("0.01 + x / (1 + x²)", lambda x: (1 + 100 * x / (1 + x * x)) / 100),
}


def mass_matrix(n):
    def entry(i, j):
        return mp.mpf(comb(n, i) * comb(n, j)) / ((2 * n + 1) * comb(2 * n, i + j))

    return mp.matrix([[entry(i, j) for j in range(n + 1)] for i in range(n + 1)])


def errors(mass, c, b):
    """For each method: its squared L² error, its error in the 2-norm, and its residual."""
    for method in METHODS:
        error = mp.matrix(nbb.solve([float(v) for v in b], method=method).tolist()) - c
        yield method, (error.T * mass * error)[0], mp.norm(error), mp.norm(mass * error)


def projection_experiment(f, degrees):
    """{panel: {method: [value at each degree]}}, for the best approximations of f."""
    pieces = [0, 0.4, 0.5, 0.6, 1]
    powers = [mp.quad(lambda x, k=k: x**k * f(x), pieces) for k in range(max(degrees) + 1)]
    squared_norm = mp.quad(lambda x: f(x) ** 2, pieces)
    panels = {}
    for n in tqdm(degrees, delay=1, leave=False, disable=None):
        b = mp.matrix(n + 1, 1)
        for i in range(n + 1):
            terms = ((-1) ** j * comb(n - i, j) * powers[i + j] for j in range(n - i + 1))
            b[i] = comb(n, i) * mp.fsum(terms)
        mass = mass_matrix(n)
        c = mp.lu_solve(mass, b)
        unresolved = squared_norm - (b.T * c)[0]
        for method, squared, error, residual in errors(mass, c, b):
            record(panels, method, {
                "‖f − p‖ / ‖f‖": mp.sqrt((unresolved + squared) / squared_norm),
                "‖Πf − p‖ / ‖f‖": mp.sqrt(squared / squared_norm),
                "error in the 2-norm": error / mp.norm(c),
                "residual": residual / mp.norm(b),
            })  # fmt: skip
    return panels


def random_experiment(degrees):
    """The same for random solutions in [-½, ½]ⁿ⁺¹."""
    generator, panels = np.random.default_rng(0), {}
    for n in degrees:
        mass, c = mass_matrix(n), mp.matrix(generator.uniform(-0.5, 0.5, n + 1).tolist())
        b = mass * c
        for method, squared, error, residual in errors(mass, c, b):
            record(panels, method, {
                "error in the 2-norm": error / mp.norm(c),
                "error in the M norm": mp.sqrt(squared / (c.T * b)[0]),
                "residual ‖Mĉ − b‖₂": residual,
            })  # fmt: skip
    return panels


def record(panels, method, values):
    for panel, value in values.items():
        panels.setdefault(panel, {}).setdefault(method, []).append(float(value))


def orthogonality(degrees):
    def loss(n, algorithm):
        q = nbb.spectral_decomposition(n, algorithm=algorithm)[1]
        return np.abs(q.T @ q - np.eye(n + 1)).max()

    return {name: [loss(n, name) for n in degrees] for name in ("recurrence", "elevation", "hahn")}


def draw(path, title, degrees, panels):
    shape = (2, 2) if len(panels) == 4 else (1, len(panels))
    size = (max(6, 4.4 * shape[1]), 3.7 * shape[0])
    figure, axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False)
    for axis, (label, curves) in zip(axes.flat, panels.items(), strict=True):
        for name, values in curves.items():
            style = METHODS.get(name, ".") + "-"
            shown = np.maximum(values, 1e-18)  # exact results sit on the floor
            axis.semilogy(degrees, shown, style, fillstyle="none", linewidth=1, label=name)
        axis.set(xlabel="degree n", ylabel=label)
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.grid(alpha=0.3)
    axes.flat[0].legend()
    figure.suptitle(title)
    save(figure, path)


def save(figure, path):
    figure.savefig(path, dpi=90)
    plt.close(figure)
    print(f"Saved {path}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-degree", type=int, default=20)
    parser.add_argument("--directory", type=Path, default=Path("figures"))
    options = parser.parse_args()
    if not 1 <= options.max_degree <= 100:
        parser.error(f"expected --max-degree from 1 to 100, got {options.max_degree}")
    degrees, directory = range(options.max_degree + 1), options.directory
    directory.mkdir(parents=True, exist_ok=True)
    mp.dps = 40 + 2 * options.max_degree
    warnings.simplefilter("ignore", LinAlgWarning)  # the loss of accuracy is the subject

    norms = {"2-norm": "2", "M → 2 norm": "mass"}
    curves = {key: [nbb.condition_number(n, norm=norms[key]) for n in degrees] for key in norms}
    draw(directory / "conditioning.png", "Condition numbers", degrees, {"κ(M)": curves})

    figure, axes = plt.subplots(1, 2, figsize=(8.8, 3.7), layout="constrained")
    x = np.linspace(0, 1, 1000)
    for axis, (formula, f) in zip(axes, FUNCTIONS.values(), strict=True):
        axis.plot(x, f(x), "k")
        axis.set(xlabel="x", xlim=(0, 1), ylim=(0, 1), title=formula)
    save(figure, directory / "functions.png")

    for name, (formula, f) in FUNCTIONS.items():
        panels = projection_experiment(f, degrees)
        draw(directory / f"{name}.png", f"Projection of {formula}", degrees, panels)
    draw(directory / "random.png", "Random solutions", degrees, random_experiment(degrees))

    further = range(2, 121, 2)
    panels = {"largest entry of |QᵀQ − I|": orthogonality(further)}
    draw(directory / "orthogonality.png", "Three constructions of Q", further, panels)


if __name__ == "__main__":
    main()
