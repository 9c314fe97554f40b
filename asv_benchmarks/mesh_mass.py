"""`MeshMass`: its solves, its updates and its set-up."""

from functools import partial

import numpy as np

import numba_bernstein as nbb

from .common import CELLS, Steady, curved_weights


def build(cell: str, method: str, nelements: int = 4000) -> partial:
    weight = curved_weights(cell, 5, nelements)
    if method == "jacobian":
        return partial(nbb.MeshMass, 3, cell, jacobian=weight[:, 0])
    return partial(nbb.MeshMass, 3, cell, weight=weight, npoints=5, method=method)


class Curved(Steady):
    params = (CELLS, ["jacobian", "factored", "iterative", "adjusted"])
    param_names = ("cell", "method")

    def setup(self, cell, method):
        mass = build(cell, method)()
        b, out = np.random.default_rng(0).random((2, mass.nelements, mass.ndofs))
        self.call = partial(mass.solve, b, out=out)
        self.call()

    def time_solve(self, *params):
        self.call()


class Construction(Steady):  # asv would take a class named SetUp for the module's setup
    params = (CELLS[2:4], ["factored", "iterative"])
    param_names = ("cell", "method")

    def setup(self, cell, method):
        self.call = build(cell, method, 1000)
        self.call()

    def time_set_up(self, *params):
        self.call()


class Update(Steady):
    params = (["jacobian", "factored"], [1, 4], ["float64", "float32"])
    param_names = ("method", "fields", "dtype")

    def setup(self, method, fields, dtype):
        mass = build("triangle", method, 200_000)()
        b, u, old = np.ones((3, mass.nelements, fields, mass.ndofs), dtype)
        self.call = partial(mass.update, b, 1e-9, u, 0.25, old, 0.75, out=u)
        self.call()

    def time_update(self, *params):
        self.call()
