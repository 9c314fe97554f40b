"""Private modules of earlier releases that users' files name, and where their contents are now.

Pickles of version 0.1.0 name the modules of functions and of `InverseFactors`. Numba's cache of a
user's ``cache=True`` function names those of our compiled helpers, their errors and their types.
"""

import sys

from ._compiler import engine
from ._compiler.engine import loops
from ._compiler.entries import entry, user_kernel


def keep_module_names(package: str) -> None:
    first = "_evaluation", "_matrices", "_polynomials", "_projection", "_solver"
    homes = dict.fromkeys(first, sys.modules[package]) | {
        "_loops": loops,
        "_user_kernel": user_kernel,
        "_engine": engine,
        "_engine.entry": entry,
        "_engine.loops": loops,
        "_engine.user_kernel": user_kernel,
    }
    for name, home in homes.items():
        sys.modules.setdefault(f"{package}.{name}", home)
