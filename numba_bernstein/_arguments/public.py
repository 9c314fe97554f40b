"""What all public objects have in common. They never show the private layout."""

import inspect
from typing import Any, TypeVar

from .._math.cells.space import Space
from .._types import Degree

T = TypeVar("T")


def public(item: T) -> T:
    """Give it the public module's name, which help() and pickles then use."""
    named: Any = item
    home = "numba_bernstein.dg" if ".dg." in named.__module__ else "numba_bernstein"
    members = vars(named).values() if inspect.isclass(named) else ()
    for part in (named, *filter(inspect.isfunction, members)):
        part.__module__ = home
    return item


class Rebuilt:
    """An object whose pickle is the dictionary of its constructor's ``_arguments``."""

    __slots__ = ()
    _arguments: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return dict(self._arguments)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The library's own constructor: that of a user's subclass may take other arguments.
        ours = next(
            kind for kind in type(self).__mro__ if kind.__module__.startswith("numba_bernstein")
        )
        ours.__init__(self, **state)  # type: ignore[misc]


class OnCell(Rebuilt):
    """An object for the polynomials of one degree on one cell."""

    __slots__ = ()
    _space: Space

    @property
    def degree(self) -> Degree:
        """The degree, as it was given."""
        return self._arguments["degree"]

    @property
    def cell(self) -> str:
        """The name of the cell."""
        return self._arguments["cell"]

    @property
    def ndofs(self) -> int:
        """The number of coefficients of one element."""
        return self._space.ndofs
