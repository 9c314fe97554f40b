"""Public objects name the public module, so that neither help() nor a pickle sees the layout."""

import inspect
import sys
import types
from typing import Any, TypeVar

from .._engine import loops, user_kernel

T = TypeVar("T")


def public(item: T) -> T:
    named: Any = item
    home = "numba_bernstein.dg" if ".dg." in named.__module__ else "numba_bernstein"
    members = vars(named).values() if inspect.isclass(named) else ()
    for part in (named, *filter(inspect.isfunction, members)):
        part.__module__ = home
    return item


_RELEASED_MODULES = "_evaluation", "_matrices", "_polynomials", "_projection", "_solver"


def keep_released_pickles(package: types.ModuleType) -> None:
    """Pickles of version 0.1.0 name private modules for the functions and `InverseFactors`.

    So does Numba's cache of a user's function that calls a `MassSolver.kernel`.
    """
    homes = dict.fromkeys(_RELEASED_MODULES, package) | {
        "_loops": loops,
        "_user_kernel": user_kernel,
    }
    for name, home in homes.items():
        sys.modules.setdefault(f"{package.__name__}.{name}", home)
