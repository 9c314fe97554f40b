"""`compiled`: operations for users' own ``@njit`` functions."""

from __future__ import annotations  # or help() spells ArrayLike out

from collections.abc import Callable
from typing import Any

from .._arguments.public import public
from .._calls import bounds_kernel
from .._compiler.entries.entry import Kernel
from .bounds import enforce_bounds

_METHODS = {
    "solve", "apply", "update", "enforce_bounds", "outer",
    "values", "gradients", "moments", "gradient_moments", "face_values", "face_moments",
}  # fmt: skip


@public
def compiled(operation: Callable[..., Any], **options: Any) -> Kernel:
    """An operation in the form that an ``@njit`` function takes as an argument, and calls.

    One compilation of that function serves every degree and cell, and ``cache=True`` works. The
    arrays are C-contiguous float64 blocks of consecutive elements, ``(elements, …, size)`` with
    any axes of fields, and ``first`` is the number of the block's first element in the mesh:

    ======================================  ================================================
    ``mass.solve``, ``mass.apply``          ``(b, out, first)``
    ``mass.update``                         ``(b, dt, x, alpha, y, beta, out, first)``
    ``mass.enforce_bounds``                 ``(c, lower, upper, out, first)``
    the six operators of a `dg.Evaluator`   ``(source, out)``
    ``faces.outer``                         ``(c, out, first)``, with `c` of the whole mesh
    ``enforce_bounds``                      ``(c, lower, upper, out)``
    ======================================  ================================================

    A wrong shape raises before anything is written. In a ``prange`` loop Numba may drop that
    exception, so run a new loop once without ``parallel=True``.

    Parameters
    ----------
    operation : callable
        One of the above: a bound method, or the function `enforce_bounds`.
    **options
        ``add=True`` makes the three kinds of moments accumulate into `out`. `enforce_bounds` needs
        ``degree=``, and takes ``cell=``. It and ``mass.enforce_bounds`` take ``strict=``.

    Returns
    -------
    callable
        It takes its arguments by position. Pass it alone or in a tuple, and not as a global.

    Examples
    --------
    >>> import numba
    >>> @numba.njit
    ... def euler_step(update, u, residual, dt):
    ...     update(residual, dt, u, 1.0, None, 0.0, u, 0)
    >>> u, mass = np.zeros((2, 2)), nbb.MeshMass(1, jacobian=[1.0, 2.0])
    >>> euler_step(nbb.compiled(mass.update), u, np.ones((2, 2)), 0.5)
    >>> u
    array([[1. , 1. ],
           [0.5, 0.5]])
    """
    name, owner = getattr(operation, "__name__", ""), getattr(operation, "__self__", None)
    make: Any
    if operation is enforce_bounds:
        make, allowed = bounds_kernel.of_function, {"degree", "cell", "strict"}
        if "degree" not in options:
            raise TypeError("compiled(enforce_bounds) needs degree=, and on other cells cell=")
    elif name in _METHODS and owner is not None and hasattr(owner, "_kernel"):
        make, allowed = owner._kernel, {"add"} if name.endswith("moments") else set()
        allowed |= {"strict"} if name == "enforce_bounds" else set()
    else:
        raise TypeError(
            "operation must be enforce_bounds, or an operation of a MeshMass, dg.Evaluator or "
            f"dg.Faces such as mass.solve, got {operation!r}. A MassSolver has its own .kernel"
        )
    if unknown := set(options) - allowed:
        raise TypeError(f"compiled({name}) takes no option {', '.join(sorted(unknown))}")
    return make(**options) if operation is enforce_bounds else make(name, **options)
