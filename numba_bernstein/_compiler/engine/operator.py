"""Maps of one element, with the machine code that has been made for them so far."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..._jit import jit, jit_enabled
from ..._locks import lazy
from ..._types import Floats
from .. import tuning
from ..plan import Plan
from ..vector.frames import Scaling, Variant
from ..vector.intrinsics import tile_function
from .recent import RecentRoutes
from .sums import evaluator

T = TypeVar("T")


@dataclass(eq=False)
class Operator(ABC):
    ninputs: int
    noutputs: int
    ndata: int = field(default=0, kw_only=True)
    scaling: Scaling = field(default="", kw_only=True)
    """What it does with a jacobian."""
    effort: float = field(default=1.0, kw_only=True)
    """Time per number, relative to a copy in cache. It decides when threads pay."""
    single_complaint: str | None = field(default=None, init=False)
    """What to warn of if its input is in single precision."""
    recent: RecentRoutes = field(default_factory=RecentRoutes, init=False)

    @abstractmethod
    def evaluate(self, rows: Floats, data: Floats | None) -> Floats:
        """The map on float64 rows, without a tile function, but as quiet as one."""

    def is_small(self, size: int) -> bool:
        """Whether a batch of so many numbers goes to `evaluate`, and in one piece."""
        return 0 < size < tuning.BUFFER


@dataclass(eq=False)
class RowOperator(Operator):
    """A map that is no plan, such as an FFT."""

    on_rows: Callable[[Floats], Floats]

    def evaluate(self, rows: Floats, data: Floats | None) -> Floats:
        with np.errstate(all="ignore"):
            return self.on_rows(rows)


@dataclass(eq=False)
class PlanOperator(Operator):
    name: str
    """Identifies the plan in the disk cache: equal names must mean equal plans."""
    build_plan: Callable[[], Plan]
    """Called only if needed: code from the disk cache has its constants built in."""
    compile_from: float = 0
    """Numbers in a batch below which the plan is not compiled."""
    small: Operator | None = None
    """What such batches take, if not the plan's `evaluator`."""
    bespoke: bool = False
    """Whether a user's numbers are built into the plan, so that a loop could make ever more."""
    patience: int = 0
    """Large batches that it maps in NumPy before it is compiled."""

    def __post_init__(self) -> None:
        if not jit_enabled():
            self.compile_from = math.inf

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, PlanOperator) and (self.name, self.compile_from) == (
            other.name,
            other.compile_from,
        )

    @lazy
    def plan(self) -> Plan:
        plan = self.build_plan()
        sizes = len(plan.inputs), len(plan.outputs), plan.ndata
        assert sizes == (self.ninputs, self.noutputs, self.ndata), self.name
        return plan

    def is_worth_compiling(self, size: int) -> bool:
        if size < self.compile_from:
            return False
        self.patience -= 1
        spent = self.bespoke and len(_bespoke) >= tuning.MOST_BESPOKE and self.name not in _bespoke
        if self.patience >= 0 or spent:
            return False
        if self.bespoke:
            _bespoke.add(self.name)
        return True

    def evaluate(self, rows: Floats, data: Floats | None) -> Floats:
        return self._evaluator(rows, data)

    @lazy
    def _evaluator(self) -> Callable[[Floats, Any], Floats]:
        return self.small.evaluate if self.small else evaluator(self.plan)

    def is_small(self, size: int) -> bool:
        return 0 < size < self.compile_from and size < tuning.BUFFER

    def tile_function(self, variant: Variant) -> Any:
        """An intrinsic that compiles the plan into its caller, and gives its address.

        It does not hold the operator, whose routes a caller's cache could not pickle.
        """
        return tile_function(self.build_plan, variant)

    def address(self, variant: Variant) -> int:
        """Of the code for ``variant``, which is compiled or loaded on first use.

        Numba never unloads it, so it stays findable after its operator has gone.
        """
        name = "_".join(map(str, (self.name, *variant)))
        if name not in _loaded:
            pending = [self]
            emit = tile_function(lambda: pending[0].plan, variant)

            def tiles() -> int:
                return emit()

            _loaded.setdefault(name, int(jit(tiles, name, allocates=False)()))
            pending.clear()  # Numba keeps the closure for ever, and need not keep the plan
        return _loaded[name]


# The registry. Operators come and go with their plans and routes; machine code stays.


@functools.lru_cache(maxsize=512, typed=True)
def _made(make: Callable[..., T], *arguments: Any) -> T:
    return make(*arguments)


def remembered(make: Callable[..., T]) -> Callable[..., T]:
    """For a function that makes operators from hashable arguments, given by position."""
    return functools.partial(_made, make)


@remembered
def registered(operator: PlanOperator) -> PlanOperator:
    """The first operator of this name, which has its plan and its routes already."""
    return operator


_loaded: dict[str, int] = {}
_bespoke: set[str] = set()
