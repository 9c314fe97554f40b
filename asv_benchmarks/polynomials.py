"""Operations on polynomials, on a batch."""

from functools import partial

import numpy as np

import numba_bernstein as nbb

from .common import CELLS, SMALL, Steady, batch, ndofs


def operations(degree: int, cell: str = "interval") -> dict:
    return {
        "elevate": partial(nbb.elevate, degree=degree + 1, cell=cell),
        "reduce": partial(nbb.reduce_degree, degree=degree - 1, cell=cell),
        "times x": partial(nbb.multiply_by_x, cell=cell),
        "derivative": partial(nbb.derivative, cell=cell),
    }


def mostly_bounded(
    degree: int, cell: str, nbytes: int, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients in [0, 1], of which a ``share`` of the elements are projected steps instead."""
    c, out = batch(ndofs(degree, cell), nbytes)
    generator, dim = np.random.default_rng(0), nbb.basis(1, [], cell, gradient=True).shape[-1]

    def step(x: np.ndarray) -> np.ndarray:
        x = x.reshape(len(x), dim)
        return x @ generator.normal(size=(dim, 99)) > generator.normal(size=99) / 2

    steps = nbb.project(step, degree, cell)
    steps = steps[np.ptp(steps, axis=1) > 1]
    chosen = np.flatnonzero(generator.random(len(c)) < share)
    c[chosen] = steps[generator.integers(len(steps), size=len(chosen))]
    return c, out


def shaken_mesh(cell: str, nelements: int) -> np.ndarray:
    corners = nbb.multi_indices(1, cell)[:, -nbb.basis(1, [], cell, gradient=True).shape[-1] :]
    generator = np.random.default_rng(0)
    shaken = corners + generator.uniform(-0.1, 0.1, (nelements, *corners.shape))
    return shaken / 50 + generator.uniform(0, 6, (nelements, 1, corners.shape[1]))


def wave(x: np.ndarray) -> np.ndarray:
    return np.sin(x if x.ndim == 2 else x[..., 0])


class ChangeOfDegree(Steady):
    params = (list(operations(1)), [3, 20, 200])
    param_names = ("operation", "degree")

    def setup(self, name, degree):
        operation, c = operations(degree)[name], batch(degree + 1, SMALL)[0]
        self.call = partial(operation, c, out=operation(c))

    def time_operation(self, *params):
        self.call()


class OnCells(Steady):
    params = ([*operations(1), "interpolate", "bounds", "project"], CELLS[2:4])
    param_names = ("operation", "cell")

    def setup(self, name, cell):
        c, out = mostly_bounded(3, cell, 4 * SMALL, 0.01)
        if name == "project":
            self.call = partial(
                nbb.project, wave, 3, cell, vertices=shaken_mesh(cell, 5000), npoints=5
            )
        elif name == "bounds":
            self.call = partial(nbb.enforce_bounds, c, 0, 1, cell=cell, out=out)
        else:
            operation = operations(3, cell).get(name, partial(nbb.interpolate, cell=cell))
            self.call = partial(operation, c, out=operation(c))
        self.call()

    def time_operation(self, *params):
        self.call()


class ProductsAndChildren(Steady):
    params = (["multiply", "antiderivative", "subdivide", "coarsen"], ["interval", "triangle"])
    param_names = ("operation", "cell")

    def setup(self, name, cell):
        c = batch(ndofs(3, cell), SMALL)[0]
        inputs = {"multiply": (c, c), "coarsen": (nbb.subdivide(c, cell=cell),)}.get(name, (c,))
        operation = partial(getattr(nbb, name), *inputs, cell=cell)
        self.call = partial(operation, out=operation())

    def time_operation(self, *params):
        self.call()
