"""Changes of degree by one, on a batch."""

from functools import partial

import numba_bernstein as nbb

from .common import SIZES, Steady, batch


def operations(degree: int) -> dict:
    return {
        "elevate": partial(nbb.elevate, degree=degree + 1),
        "reduce": partial(nbb.reduce_degree, degree=degree - 1),
        "times x": nbb.multiply_by_x,
    }


class ChangeOfDegree(Steady):
    params = (list(operations(1)), [3, 20, 200])
    param_names = ("operation", "degree")

    def setup(self, name, degree):
        operation, c = operations(degree)[name], batch(degree + 1, SIZES["256 KiB"])[0]
        self.call = partial(operation, c, out=operation(c))

    def time_operation(self, *params):
        self.call()
