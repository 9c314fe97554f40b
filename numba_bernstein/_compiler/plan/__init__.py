"""The language in which an operator is described, once, for all elements.

An element's numbers sit in numbered *slots*. A `Plan` names the slots of its inputs and of its
outputs, and lists the *phases* that lead from the ones to the others. Negative slots hold the
element's read-only *data*, such as its weights.

`Plan.evaluate` gives the meaning in NumPy, and `vector` turns the same plan into machine code.
"""

from . import numpy_calls
from .algebra import (
    Assembler,
    cheapest,
    compose,
    identity,
    kronecker,
    line_plan,
    matrix_plan,
    nonzeros_plan,
    side_by_side,
    sparse_plan,
    weighed,
)
from .coupled_phases import Each, Phase, Turns
from .formula import Formula
from .phases import NotConvergedError, Pointwise, Repeat, Sparse, StoredSolve, Sweep, factor_layout
from .plan import Coupling, Plan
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
from .values import Builder, Value, symbols_of

__all__ = [
    "Assembler",
    "Builder",
    "Butterfly",
    "Coupling",
    "Each",
    "Formula",
    "Multiply",
    "NotConvergedError",
    "Phase",
    "Plan",
    "Pointwise",
    "Repeat",
    "Scale",
    "Sparse",
    "Step",
    "StoredSolve",
    "Substitute",
    "Sweep",
    "Turns",
    "Value",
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
    "nonzeros_plan",
    "numpy_calls",
    "sandwich",
    "side_by_side",
    "sparse_plan",
    "substitutions",
    "symbols_of",
    "weighed",
]  # fmt: skip
