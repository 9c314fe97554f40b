"""The language in which an operator is described, once, for all elements.

An element's numbers sit in numbered *slots*. A `Plan` names the slots of its inputs and of its
outputs, and lists the *stages* that lead from the ones to the others. Negative slots hold the
element's read-only *data*, such as its weights.

`Plan.evaluate` gives the meaning in NumPy, and `vector` turns the same plan into machine code.
"""

from .algebra import (
    Builder,
    cheapest,
    compose,
    identity,
    kronecker,
    line_plan,
    matrix_plan,
    side_by_side,
    sparse_plan,
    weighed,
)
from .formula import Formula
from .plan import Coupling, Plan
from .stages import (
    Each,
    NotConvergedError,
    Pointwise,
    Repeat,
    Sparse,
    Stage,
    StoredSolve,
    Sweep,
    Turns,
    factor_layout,
)
from .steps import (
    Butterfly,
    Multiply,
    Scale,
    Step,
    Substitute,
    Weigh,
    in_halves,
    multiply_by,
    sandwich,
    substitutions,
)

__all__ = [
    "Builder",
    "Butterfly",
    "Coupling",
    "Each",
    "Formula",
    "Multiply",
    "NotConvergedError",
    "Plan",
    "Pointwise",
    "Repeat",
    "Scale",
    "Sparse",
    "Stage",
    "Step",
    "StoredSolve",
    "Substitute",
    "Sweep",
    "Turns",
    "Weigh",
    "cheapest",
    "compose",
    "factor_layout",
    "identity",
    "in_halves",
    "kronecker",
    "line_plan",
    "matrix_plan",
    "multiply_by",
    "sandwich",
    "side_by_side",
    "sparse_plan",
    "substitutions",
    "weighed",
]  # fmt: skip
