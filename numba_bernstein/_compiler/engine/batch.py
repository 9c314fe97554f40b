"""The arrays of one call, after their shapes have been checked."""

from typing import Any, NamedTuple, TypeAlias

from ..._types import Array
from .packing import Packed

Scalars: TypeAlias = tuple[float, float, float]
PLAIN: Scalars = (1.0, 1.0, 0.0)


class Terms(NamedTuple):
    """What a call has beside its source and its target, as the caller gave it: see `Batch`."""

    jacobian: Any = None
    data: Any = None
    x: Any = None
    y: Any = None
    scalars: Scalars = PLAIN
    nelements: int | None = None
    """If given, the jacobian and the data are a mesh's: checked, and for the batch's first axis.
    The data are then the tiles of a `Packed`."""


NO_TERMS = Terms()


class Batch(NamedTuple):
    """``target = scale * jacobian^±1 * map(source, data) + alpha * x + beta * y``.

    Each array has an element's numbers on its last axis, and the batch's shape on the others.
    """

    source: Array
    target: Array
    jacobian: Array | None = None
    """With a last axis of length 1."""
    data: Array | Packed | None = None
    """Packed data belong to the first axis."""
    addends: tuple[Array, ...] = ()
    """x, or x and y."""
    scalars: Scalars = PLAIN
    """scale, alpha and beta. They apply only with addends."""

    def operands(self) -> list[Array | None]:
        """By role."""
        data = self.data.tiles if isinstance(self.data, Packed) else self.data
        return [self.source, self.target, self.jacobian, data, *self.addends, None, None][:6]
