"""`compiled`: operations for users' own ``@njit`` functions."""

from __future__ import annotations  # or help() spells ArrayLike out

from collections.abc import Callable
from functools import partial
from typing import Any

from .._arguments.public import public
from .._calls import bounds_kernel, degrees
from .._compiler.entries.entry import Kernel
from .bounds import enforce_bounds
from .polynomials import derivative, elevate, multiply_by_x, reduce_degree

_METHODS = {
    "solve", "apply", "update", "enforce_bounds", "outer",
    "values", "gradients", "moments", "gradient_moments", "face_values", "face_moments",
}  # fmt: skip
_CHANGE = {"from_degree", "degree", "cell"}
_FUNCTIONS: list[tuple[Any, Any, set[str], set[str]]] = [
    (enforce_bounds, bounds_kernel.of_function, {"degree", "cell", "strict"}, {"degree"}),
    (elevate, partial(degrees.change_kernel, True), _CHANGE, {"from_degree", "degree"}),
    (reduce_degree, partial(degrees.change_kernel, False), _CHANGE, {"from_degree", "degree"}),
    (multiply_by_x, partial(degrees.directional_kernel, "times"), {*_CHANGE, "direction"}, set()),
    (derivative, partial(degrees.directional_kernel, "by"), {*_CHANGE, "direction"}, set()),
]
"""Each with what makes its kernel, the options that it takes, and those that it needs."""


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
    ``elevate``, ``reduce_degree``          ``(c, out)``
    ``multiply_by_x``, ``derivative``       ``(c, out)``
    ``solver.solve`` of a `MassSolver`      ``(b, jacobian, out)``
    ======================================  ================================================

    A call from compiled code that raises fills `out` with NaN, since a ``prange`` loop may drop
    the exception.

    Parameters
    ----------
    operation : callable
        One of the above: a bound method, or a function.
    **options
        ``add=True`` makes the three kinds of moments accumulate into `out`. `enforce_bounds` needs
        ``degree=``, and takes ``cell=``. It and ``mass.enforce_bounds`` take ``strict=``.
        The four other functions need ``from_degree=``, that of `c`, and take their own ``cell=``
        and ``direction=``. `elevate` and `reduce_degree` need the new ``degree=`` too.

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
    function = next((row[1:] for row in _FUNCTIONS if row[0] is operation), None)
    if function:
        make, allowed, needed = function
    elif name in _METHODS and owner is not None and hasattr(owner, "_kernel"):
        make, needed = partial(owner._kernel, name), set()
        allowed = {"add"} if name.endswith("moments") else set()
        allowed |= {"strict"} if name == "enforce_bounds" else set()
    else:
        raise TypeError(
            f"operation must be {', '.join(row[0].__name__ for row in _FUNCTIONS)}, or an "
            "operation of a MassSolver, MeshMass, dg.Evaluator or dg.Faces such as mass.solve, "
            f"got {operation!r}"
        )
    if unknown := set(options) - allowed:
        raise TypeError(f"compiled({name}) takes no option {', '.join(sorted(unknown))}")
    if missing := sorted(needed - set(options)):
        raise TypeError(
            f"compiled({name}) needs {'= and '.join(missing)}=, and on other cells cell="
        )
    return make(**options)
