"""What a term of the scheme declares and computes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ..._compiler.plan import Formula, Value
from ..._mesh.grid import Grid
from ..._types import Array
from ..faults import Findings
from ..functions.inputs import Input
from ..functions.tracer import Tracer
from .element import Element, Face, FacePart, Points
from .physics import Physics, Reads
from .residual import Residual

SAME, OPPOSITE = 1, -1
"""What a face's part may be on the other side of the face, to the last bit."""


class CflRates(NamedTuple):
    """Reciprocals of time steps, for the three ways in which a step can be too long."""

    waves: Any = 0.0
    """The rate for the stability of waves, with SSPRK(3,3)."""
    decay: Any = 0.0
    """The largest eigenvalue on the negative real axis."""
    positivity: Any = 0.0
    """The rate for the means to stay admissible through a step of Euler's method."""


@dataclass(frozen=True)
class Term:
    """A summand of the scheme.

    Its fields shape its code, and their ``repr`` names that code. All methods are optional.
    """

    has_waves: ClassVar[bool] = False
    """Whether it carries waves, which ``speed`` then bounds, and which may become shocks."""
    is_flux: ClassVar[bool] = True
    """Whether what it takes in through a face is a flux, and so counts as an outflow."""
    sends: ClassVar[bool] = False
    """Whether its `residual` calls `Element.send`. A stage then takes two passes."""
    corrects: ClassVar[bool] = False
    """Whether it has an `amount`, by which it changes the result of a stage."""
    alarms: ClassVar[tuple[str, ...]] = ()
    """What it reports, so that `check` is called if that is not zero anywhere."""
    reports: ClassVar[tuple[str, ...]] = ()
    """What else it reports."""

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> "Term | None":
        """Makes the term from the law's arguments, of which it may replace its own by checked
        copies.
        """
        raise NotImplementedError

    def reads(self) -> Reads:
        return Reads()

    def couplings(self) -> list[Formula]:
        """The formulas, with a result for each field, by which it moves one field with another."""
        return []

    def parameters(self) -> dict[str, float]:
        """Numbers that can change without new code, for `Element.parameter`."""
        return {}

    def columns(self, grid: Grid, given: dict[str, Any]) -> dict[str, Array]:
        """The term's own columns by name, with a number for each face of the mesh."""
        return {}

    def check_data(self, jumping: Callable[[Iterable[Input]], str | None]) -> None:
        """Refuses what it cannot solve. ``jumping`` names one of these data that is not smooth."""

    def outer_state(self, face: Face, inner: Value, outer: Value) -> Value:
        """What all terms take for the state outside."""
        return outer

    def boundary_jumps(self, face: Face, jumps: Value) -> Value:
        """Each field's greatest jump at a face, with what a boundary imposes in place of 0."""
        return jumps

    def face_parts(self) -> dict[FacePart, int | None]:
        """They are evaluated before `residual`, and are then in `Element.faces`.

        If every part of a law is `SAME` or `OPPOSITE`, only one side of a face may compute them.
        """
        return {}

    def residual(self, element: Element) -> Residual | None:
        return None

    def received(self, element: Element) -> Residual | None:
        """The residual of the second pass, from what the neighbours have sent."""
        return None

    @property
    def namounts(self) -> int:
        """One for all fields, or one for each."""
        return 1

    def amount(self, element: Element) -> Value:
        """``(namounts, 1)``, from the stage's input. It is proportional to "corrected_dt"."""
        raise NotImplementedError

    def corrected(self, element: Element, result: Value, amount: Value) -> Value:
        raise NotImplementedError

    def correction_rate(self, element: Element, amount: Value) -> Any:
        """Symbols for the change that `corrected` makes to the state, if the amount is small."""
        raise NotImplementedError

    def limited(self, element: Element, result: Value) -> Value:
        """The result of a stage, made admissible."""
        return result

    @property
    def limits(self) -> bool:
        """Whether every stage of a run needs `limited`."""
        return False

    def cfl_rates(self, element: Element) -> CflRates:
        return CflRates()

    def speed_along(self, points: Points, u: Any, n: Any) -> Any:
        return 0.0

    def carried(self, points: Points, u: Any, n: Any) -> Any:
        """For each field, the size of a flux along n that would move it as this term does."""
        return 0.0

    def check(self, findings: Findings) -> None:
        """Raises the error that one of its alarms stands for."""
