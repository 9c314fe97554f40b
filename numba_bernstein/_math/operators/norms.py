"""Numbers that sum up a polynomial: its L² norm, and the range of its coefficients."""

from typing import Any

import numpy as np

from ..._compiler.plan import Assembler, Plan
from ..._types import Indices
from ..cells.orthonormal import modes_plan
from ..cells.space import Space


def safe_scale(assembler: Assembler, values: Indices) -> Indices:
    """A power of two, after which the squares of ``values`` stay in range."""

    def choose(largest: Any) -> Any:
        return np.where(largest > 2.0**300, 2.0**-600, np.where(largest < 2.0**-300, 2.0**600, 1.0))

    return assembler.map(choose, assembler.reduce(np.maximum, np.abs, values))


def norm_plan(space: Space) -> Plan:
    """``‖Λ^½ Qᵀ c‖₂``."""
    assembler = Assembler()
    to_modes = assembler.embed(modes_plan(space, 0.5))
    scale = safe_scale(assembler, to_modes.inputs)
    assembler.assign([to_modes.inputs], np.multiply, to_modes.inputs, scale)
    total = assembler.reduce(np.add, lambda mode: mode * mode, assembler.run(to_modes))
    return assembler.plan(to_modes.inputs, assembler.map(lambda t, s: np.sqrt(t) / s, total, scale))


def extremes_plan(size: int) -> Plan:
    """The least and the greatest of ``size`` numbers. A NaN among them may go unseen."""
    assembler = Assembler()
    values = assembler.fresh(size)
    ends = [assembler.reduce(end, np.positive, values) for end in (np.minimum, np.maximum)]
    return assembler.plan(values, np.concatenate(ends))
