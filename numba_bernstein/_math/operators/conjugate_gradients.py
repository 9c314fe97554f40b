"""Conjugate gradients as part of a plan, for a weighted mass matrix in an orthonormal basis."""

from typing import Any

import numpy as np

from ..._compiler.plan import Assembler, weighed
from ..._types import SMALLEST, Indices
from ..cells.rules import Sampling


def solve(
    assembler: Assembler,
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
    squares = assembler.embed(sampling.squares.transposed())
    assembler.assign([squares.inputs], np.positive, weights)
    scales = assembler.map(lambda diagonal: 1 / diagonal, assembler.run(squares))

    # Scaled so that the products below are near 1, whatever the size of the data.
    sizes = right if reference is None else reference
    norm = assembler.reduce(np.add, np.abs, sizes)
    norm = assembler.map(lambda n, s: np.where(n < SMALLEST, 1.0, n * np.sqrt(s)), norm, scales[:1])
    inverse = assembler.map(lambda norm: np.minimum(1 / norm, 1 / SMALLEST), norm)
    goal = assembler.reduce(np.add, lambda r, s, f: (r * f) * s * (r * f), sizes, scales, inverse)
    assembler.assign([goal], lambda goal: tolerance**2 * goal, goal)

    product = assembler.embed(weighed(sampling.plan, weights))
    x, r, p = assembler.fresh(len(right)), right, assembler.fresh(len(right))
    size, older, pending, step = (assembler.fresh() for _ in range(4))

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

    assembler.assign([x, r, p, size], start, r, scales, inverse)
    assembler.assign([older], lambda size: 1.0, size)
    assembler.assign([pending], unfinished, size, goal)
    with assembler.repeating(pending, 200 + 20 * len(right)):
        assembler.assign([step], quotient, pending, size, older)
        assembler.assign([p, product.inputs], turn, p, r, scales, step)
        image = assembler.run(product)
        assembler.assign(
            [step], quotient, pending, size, assembler.reduce(np.add, np.multiply, p, image)
        )
        assembler.assign([older], np.positive, size)
        assembler.assign([x, r, size], advance, x, r, p, image, scales, step)
        assembler.assign([pending], unfinished, size, goal)

    assembler.assign(
        [norm], lambda f, s, goal: np.where(s <= goal, 1 / f, np.nan), inverse, size, goal
    )
    assembler.assign([right], np.multiply, x, norm)
    return right
