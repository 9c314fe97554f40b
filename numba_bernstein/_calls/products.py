"""The way of `multiply`'s two arrays, which broadcast and may be complex."""

import functools
from typing import Any

import numpy as np

from .. import _checks
from .._compiler import tuning
from .._compiler.engine.coupled import Coupled, Parts
from .._compiler.engine.operator import remembered
from .._compiler.engine.packing import Packed
from .._compiler.engine.sums import evaluator
from .._math.cells.space import Space
from .._math.operators import products
from .._types import Array, Floats

_MOST_COMPILED = 2**14
"""Pairs of coefficients. Beyond, a plan takes too long to compile for what it saves."""


def multiplied(a: Array, b: Array, spaces: tuple[Space, Space], axis: int, out: Any) -> Array:
    """``a`` and ``b`` have their coefficients last, and the result has them at ``axis``."""
    try:
        batch = a.shape[:-1]
        if b.shape[:-1] != batch:
            batch = np.broadcast_shapes(batch, b.shape[:-1])
    except ValueError:
        raise ValueError(
            f"the batches of a and b must broadcast, got {a.shape[:-1]} and {b.shape[:-1]}"
        ) from None
    size = _product_space(*spaces).ndofs
    shape = (*batch[:axis], size, *batch[axis:])
    dtype = np.result_type(_checks.result_dtype(a), _checks.result_dtype(b))
    result = np.empty(shape, dtype) if out is None else _checks.output(out, shape, dtype)
    target = result if axis == len(batch) else np.moveaxis(result, axis, -1)

    def real_product(x: Array, y: Array, into: Floats | None = None) -> Floats:
        into = np.empty(target.shape) if into is None else into
        npairs = x.shape[-1] * y.shape[-1]
        if into.size < tuning.COMPILE_FROM and npairs <= _MOST_COMPILED:
            pairs = np.multiply(x[..., None], y[..., None, :], dtype=float, order="C")
            into[...] = _sums(*spaces)(pairs.reshape(-1, npairs), None).reshape(into.shape)
            return into
        rows = [
            np.require(np.broadcast_to(c, (*batch, c.shape[-1])), float, ["C", "A"]) for c in (x, y)
        ]
        _run(spaces, [array.reshape(-1, array.shape[-1]) for array in (*rows, into)])
        return into

    plain = target.dtype == np.float64 and target.flags.c_contiguous and target.flags.aligned
    with np.errstate(all="ignore"):  # as quiet as the compiled code
        if plain and not any(np.may_share_memory(target, c) for c in (a, b)):
            real_product(a, b, target)
        elif dtype.kind != "c":
            target[...] = real_product(a, b)
        else:  # a real factor has no imaginary part, whose 0 would make NaN of an infinity
            parts = [real_product(a.real, b.real), np.zeros(target.shape)]
            if a.dtype.kind == "c":
                parts[1] += real_product(a.imag, b.real)
            if b.dtype.kind == "c":
                parts[1] += real_product(a.real, b.imag)
            if a.dtype.kind == b.dtype.kind:
                parts[0] -= real_product(a.imag, b.imag)
            target.real, target.imag = parts
    return result if out is None else out


def _run(spaces: tuple[Space, Space], arrays: list[Floats]) -> None:
    if not (count := len(arrays[0])):
        return
    npairs = spaces[0].ndofs * spaces[1].ndofs
    coupled = Coupled(
        f"{spaces[0].name}_times_{spaces[1].name}",
        functools.partial(_plan, *spaces)
        if npairs <= _MOST_COMPILED
        else lambda: products.product_plan(*spaces),
        nparameters=0,
        nreductions=0,
        tables=[None] * len(arrays),
        data=Packed.empty(count, 0),
        rows=np.arange(count),
        effort=npairs,
        compiled=npairs <= _MOST_COMPILED,
    )
    coupled.bound([Parts([array]) for array in arrays], 1)([])


_plan: Any = remembered(products.product_plan)
_product_space = remembered(products.product_space)


@remembered
def _sums(first: Space, second: Space) -> Any:
    return evaluator(products.sums_plan(first, second))
