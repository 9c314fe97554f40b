"""Any other array: a block of elements at a time, through contiguous float64."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._types import Array, Floats
from .. import tuning
from ..plan import NotConvergedError
from . import direct, threads
from .batch import Batch
from .operator import Operator
from .packing import ALIGNED_ELEMENTS, Packed


def run(operator: Operator, batch: Batch, workers: int, compiled: bool) -> None:
    """The target must be clear of the other arrays, or exactly one of them."""
    shape, packed = batch.source.shape[:-1], isinstance(batch.data, Packed)
    length = max(ALIGNED_ELEMENTS, tuning.BUFFER // max(operator.ninputs, operator.noutputs))
    if packed:  # whole tiles of the first axis, with all their fields
        fields = max(1, math.prod(shape[1:]))
        length = fields * -(-length // (fields * ALIGNED_ELEMENTS)) * ALIGNED_ELEMENTS
    parts = (np.real, np.imag) if batch.target.dtype.kind == "c" else (np.real,)
    routes: dict[tuple[int, ...], direct.Route | None] = {}

    failures: list[NotConvergedError] = []

    def map_block(block: Batch) -> None:
        if not compiled:
            return _interpret(operator, block, failures)
        if block.source.shape not in routes:
            routes[block.source.shape] = direct.prepare(operator, block, any_layout=True)
        route = routes[block.source.shape]
        assert route is not None
        try:
            route.run(block.operands(), block.scalars, 1, check=False)
        except NotConvergedError as error:
            failures.append(error)

    def run_share(share: int) -> None:
        for index in itertools.islice(_blocks(shape, length), share, None, workers):
            jacobian = None if batch.jacobian is None else _copy(batch.jacobian[index])
            if isinstance(batch.data, Packed):
                data: Any = batch.data.part(index[0].start, index[0].stop)
            else:
                data = None if batch.data is None else _copy(batch.data[index])
            for part in parts:
                source = result = _copy(part(batch.source[index]))
                if operator.noutputs != operator.ninputs:
                    result = np.empty(batch.target[index].shape)
                addends = tuple(_copy(part(addend[index])) for addend in batch.addends)
                with np.errstate(all="ignore"):  # as quiet as the compiled code
                    map_block(Batch(source, result, jacobian, data, addends, batch.scalars))
                    part(batch.target[index])[...] = result

    if batch.target.size:
        threads.share(run_share, workers)
    if failures:  # only now, so that all the other elements are written
        raise NotConvergedError


def _interpret(operator: Operator, block: Batch, failures: list[NotConvergedError]) -> None:
    rows, data = block.source.reshape(-1, operator.ninputs), block.data
    if isinstance(data, Packed):
        data = np.repeat(data.rows(len(block.source)), len(rows) // len(block.source), axis=0)
    try:
        result = operator.evaluate(rows, None if data is None else data.reshape(len(rows), -1))
    except NotConvergedError as error:
        failures.append(error)
        (result,) = error.args
    result = result.reshape(block.target.shape)
    if block.jacobian is not None:
        scale = np.divide if operator.scaling == "divide" else np.multiply
        result = scale(result, block.jacobian)
    if block.addends:
        terms = zip(block.scalars, (result, *block.addends), strict=False)
        result = sum((factor * term for factor, term in terms), np.zeros(()))
    block.target[...] = result


def _copy(block: Array) -> Floats:
    return np.array(block, np.float64, order="C")


def _blocks(shape: tuple[int, ...], length: int) -> Iterator[tuple[Any, ...]]:
    """Indices that cover an array of ``shape`` with blocks of at most ``length`` entries."""
    trailing = math.prod(shape[1:])
    if not shape:
        yield (...,)
    elif trailing <= length:
        step = length // trailing
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))
    else:
        yield from ((i, *rest) for i in range(shape[0]) for rest in _blocks(shape[1:], length))
