"""A map of one element, with the machine code that has been made for it so far."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._jit import jit, jit_enabled
from .._plan.steps import Plan
from .._types import Floats
from .._vector.intrinsics import tile_function
from .._vector.lanes import host_width
from .._vector.tiles import Scaling, Variant
from .loops import Routine

COMPILE_FROM = 4096
"""Numbers in a batch from which an occasional operation is worth compiling."""


@dataclass(eq=False)
class Operator:
    """Needs ``build_plan``, or ``on_rows``, or both."""

    name: str
    """Identifies the plan in the disk cache: equal names must mean equal plans."""
    ninputs: int
    noutputs: int
    build_plan: Callable[[], Plan] | None = None
    """Called only if needed: code from the disk cache has its constants built in."""
    on_rows: Callable[[Floats], Floats] | None = None
    """The map on float64 rows, where the plan is not compiled. By default, `Plan.evaluate`."""
    nweights: int = 0
    scaling: Scaling = ""
    compile_from: float = 0
    effort: float = 1.0
    """Time per number, relative to a copy in cache. It decides when threads pay."""
    recent_calls: dict[Any, Any] = field(default_factory=dict, init=False)
    """What `transform` decided for the layouts it has seen."""
    _routines: dict[Variant, Routine] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.build_plan is None or not jit_enabled():
            self.compile_from = float("inf")

    @functools.cached_property
    def plan(self) -> Plan:
        assert self.build_plan is not None
        return self.build_plan()

    def evaluate(self, rows: Floats, weights: Floats | None) -> Floats:
        return self.on_rows(rows) if self.on_rows else self.plan.evaluate(rows, weights)

    def tile_function(self, variant: Variant, width: int) -> Any:
        return tile_function(lambda: self.plan, variant, width)

    def routine(self, variant: Variant) -> Routine:
        """The code for ``variant``, compiled or loaded on first use."""
        if variant not in self._routines:
            self._routines[variant] = self._compile(variant)
        return self._routines[variant]

    def _compile(self, variant: Variant) -> Routine:
        width = host_width()
        address = self.tile_function(variant, width)

        def tiles() -> int:
            return address()

        name = "_".join(map(str, (self.name, *variant)))
        ninputs, noutputs = variant.components * self.ninputs, variant.components * self.noutputs
        return _load(tiles, name), width // variant.unit, ninputs, noutputs, self.nweights


_loaded: dict[str, Any] = {}


def _load(function: Callable[[], int], name: str) -> int:
    """Numba never unloads machine code, so keep it findable instead of loading it twice."""
    if name not in _loaded:
        _loaded.setdefault(name, jit(function, name, allocates=False))
    return int(_loaded[name]())
