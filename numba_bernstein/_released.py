"""The migration of pickles from version 0.1.0, which name private modules that are gone."""

import sys

_MODULES = "_evaluation", "_matrices", "_polynomials", "_projection", "_solver"
"""Their functions, and `InverseFactors`, are now found in the package itself."""


def keep_module_names(package: str) -> None:
    for name in _MODULES:
        sys.modules.setdefault(f"{package}.{name}", sys.modules[package])
