"""Conjugate gradients as part of a plan, for a weighted mass matrix in an orthonormal basis."""

from typing import Any

import numpy as np

from ..._compiler.plan import Builder, Repeat, weighed
from ..._types import SMALLEST, Indices
from ..cells.rules import Sampling


def solve(
    builder: Builder,
    sampling: Sampling,
    weights: Indices,
    right: Indices,
    tolerance: float,
    reference: Indices | None = None,
) -> Indices:
    """Solve with ``Sᵀ diag(weights) S``, and use up ``right``. The diagonal preconditions.

    It stops when the residual is ``tolerance`` times ``right``, or times ``reference``, a right
    side of which this one is what a first guess has left. If that never happens it gives NaN.
    """
    squares = builder.embed(sampling.squares.transposed())
    builder.assign([squares.inputs], np.positive, weights)
    scales = builder.map(lambda diagonal: 1 / diagonal, builder.run(squares))

    # Scaled so that the products below are near 1, whatever the size of the data.
    sizes = right if reference is None else reference
    norm = builder.reduce(np.add, np.abs, sizes)
    norm = builder.map(lambda n, s: np.where(n < SMALLEST, 1.0, n * np.sqrt(s)), norm, scales[:1])
    inverse = builder.map(lambda norm: np.minimum(1 / norm, 1 / SMALLEST), norm)
    goal = builder.reduce(np.add, lambda r, s, f: (r * f) * s * (r * f), sizes, scales, inverse)
    builder.assign([goal], lambda goal: tolerance**2 * goal, goal)

    product = builder.embed(weighed(sampling.plan, weights))
    x, r, p = builder.fresh(len(right)), right, builder.fresh(len(right))
    size, older, pending, step = (builder.fresh() for _ in range(4))

    def start(r: Any, s: Any, f: Any) -> Any:
        r = r * f
        return 0.0, r, 0.0, r * s * r

    def turn(p: Any, r: Any, s: Any, beta: Any) -> Any:
        p = s * r + beta * p
        return p, p

    def advance(x: Any, r: Any, p: Any, image: Any, s: Any, alpha: Any) -> Any:
        r = r - alpha * image
        return x + alpha * p, r, r * s * r

    def quotient(pending: Any, above: Any, below: Any) -> Any:
        return np.where(pending > 0, above / below, 0.0)  # those who have finished stand still

    def unfinished(size: Any, goal: Any) -> Any:
        return np.where(size > goal, 1.0, 0.0)

    builder.assign([x, r, p, size], start, r, scales, inverse)
    builder.assign([older], lambda size: 1.0, size)
    builder.assign([pending], unfinished, size, goal)
    before, builder.stages = builder.stages, []
    builder.assign([step], quotient, pending, size, older)
    builder.assign([p, product.inputs], turn, p, r, scales, step)
    image = builder.run(product)
    builder.assign([step], quotient, pending, size, builder.reduce(np.add, np.multiply, p, image))
    builder.assign([older], np.positive, size)
    builder.assign([x, r, size], advance, x, r, p, image, scales, step)
    builder.assign([pending], unfinished, size, goal)
    builder.stages = [*before, Repeat(builder.stages, pending, 200 + 20 * len(right))]

    builder.assign(
        [norm], lambda f, s, goal: np.where(s <= goal, 1 / f, np.nan), inverse, size, goal
    )
    builder.assign([right], np.multiply, x, norm)
    return right
