"""`MassSolver`, and `solve` for a single call."""

import functools
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .. import _checks
from .._engine import user_kernel as _user_kernel
from .._engine.operator import Operator
from .._spaces import dft as _dft
from .._spaces.space import Space
from .._types import Array, Degree
from . import cells as _cells
from . import methods as _methods
from .batches import transform


class _Operators(NamedTuple):
    solve: Operator
    apply: Operator
    weighted: Operator


@functools.lru_cache(maxsize=128)
def _operators(cell: str, space: Space, method: str) -> _Operators:
    ndofs, name = space.ndofs, "_".join(map(str, (cell, *space.degrees)))
    operator = functools.partial(
        Operator, ninputs=ndofs, noutputs=ndofs, effort=1 + sum(space.degrees) / 4
    )
    if method == "dft":
        solve = operator("", on_rows=_dft.solve(ndofs - 1), scaling="divide")
        apply = operator("", on_rows=_dft.apply(ndofs - 1), scaling="multiply")
    else:
        plan = functools.partial(space.solve_plan, method)
        solve = operator(f"{name}_{method}", build_plan=plan, scaling="divide")
        apply = operator(f"{name}_apply", build_plan=space.apply_plan, scaling="multiply")
    weighted = operator(f"{name}_weighted", build_plan=space.weighted_plan, nweights=space.npoints)
    return _Operators(solve, apply, weighted)


_kernel = functools.lru_cache(maxsize=128)(_user_kernel.build)


class MassSolver:
    """Solves with the Bernstein mass matrix ``M[i, j] = ∫ B_i B_j`` on many elements.

    A solver is immutable, can be pickled, and can be shared between threads. Its code is
    compiled at the first call of each kind, and kept in a disk cache.

    Parameters
    ----------
    degree : int or tuple of int
        A tuple gives one degree for each direction of a quadrilateral or hexahedron.
    cell : {"interval", "quadrilateral", "hexahedron", "triangle", "tetrahedron"}
    method : {"auto", "cholesky", "spectral", "inverse", "dft"}
        "auto" takes the fastest method that is as accurate as float64 allows. "inverse"
        (tensor cells) loses half of the digits, and "dft" (the interval) is unstable.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If this method at this degree cannot keep three digits in the L² norm.

    Examples
    --------
    >>> solver = nbb.MassSolver(degree=2)
    >>> solver
    MassSolver(degree=2, cell='interval', method='cholesky')
    >>> solver.solve([[1, 1, 1], [1, 1, 1]], jacobian=[1.0, 0.5])
    array([[3., 3., 3.],
           [6., 6., 6.]])
    """

    __module__ = "numba_bernstein"  # pickles must not depend on the private layout
    __slots__ = ("__weakref__", "_arguments", "_complaint", "_method", "_operators")

    def __init__(self, degree: Degree, cell: str = "interval", *, method: str = "auto") -> None:
        self._set_up(degree, cell, method)
        self._warn()

    def _set_up(self, degree: Degree, cell: str, method: str) -> None:
        known = _cells.named(cell)
        space = _cells.space(degree, known)
        method = _checks.choice(method, "method", ("auto", *known.methods), f" on the {cell}")
        if limit := _methods.MAX_DEGREES.get(method):
            _checks.integer_between(max(space.degrees), "degree", 0, limit, f" for {method!r}")
        degree = space.degrees if isinstance(degree, tuple | list) else space.degrees[0]
        self._arguments = degree, known.name, method
        self._method = _methods.fastest(space) if method == "auto" else method
        self._operators = _operators(known.name, space, self._method)
        self._complaint = _methods.complaint(self._method, known, space)

    @property
    def degree(self) -> Degree:
        """The degree, as it was given."""
        return self._arguments[0]

    @property
    def cell(self) -> str:
        """The name of the cell."""
        return self._arguments[1]

    @property
    def ndofs(self) -> int:
        """The number of coefficients of one element."""
        return self._operators.solve.ninputs

    @property
    def method(self) -> str:
        """The method in use, never "auto"."""
        return self._method

    def solve(
        self,
        b: ArrayLike,
        *,
        jacobian: ArrayLike | None = None,
        axis: int = -1,
        out: Array | None = None,
        workers: int = 1,
    ) -> Array:
        """Solve ``jacobian * M c = b`` on every element.

        Parameters
        ----------
        b : array_like
            Moments, `ndofs` of them along `axis`. All other axes are the batch.
        jacobian : float or array_like, optional
            The absolute determinant of each element's map: in 1D, its width. An array
            matches the leading axes of the batch.
        axis : int
        out : ndarray, optional
            Takes the result, and must have its shape and dtype. It may be `b`.
        workers : int
            The most threads to use; -1 for all cores. The result does not depend on it.

        Returns
        -------
        c : ndarray
            `out`, if that was given.
        """
        return transform(self._operators.solve, b, "b", axis, out, jacobian, None, workers)

    def apply(
        self,
        c: ArrayLike,
        *,
        jacobian: ArrayLike | None = None,
        axis: int = -1,
        out: Array | None = None,
        workers: int = 1,
    ) -> Array:
        """Compute ``jacobian * M c`` on every element.

        Parameters
        ----------
        c : array_like
            Coefficients, `ndofs` of them along `axis`.
        jacobian, axis, out, workers
            As for `solve`.

        Returns
        -------
        b : ndarray

        Examples
        --------
        >>> nbb.MassSolver(1).apply([6, 0])
        array([2., 1.])
        """
        return transform(self._operators.apply, c, "c", axis, out, jacobian, None, workers)

    def solve_weighted(
        self,
        b: ArrayLike,
        weight: ArrayLike,
        *,
        axis: int = -1,
        out: Array | None = None,
        workers: int = 1,
    ) -> Array:
        """Solve with a weighted mass matrix, for curved elements and variable coefficients.

        With V the basis at the points of ``quadrature(degree + 1, cell)`` and w its weights,
        this is ``c = M⁻¹ Vᵀ diag(w / weight) V M⁻¹ b``. On the interval, quadrilateral and
        hexahedron that inverts ``Vᵀ diag(w * weight) V`` exactly. On simplices it is the
        weight-adjusted approximation of Chan, Hewett and Warburton. It always works through
        the orthogonal basis, whatever the solver's `method`.

        Parameters
        ----------
        b : array_like
            Moments, `ndofs` of them along `axis`.
        weight : array_like
            Positive values at the quadrature points, jacobian included, along `axis`. It
            broadcasts, by NumPy's rules, to the shape of `b` with that axis resized.
        axis, out, workers
            As for `solve`.

        Returns
        -------
        c : ndarray

        Examples
        --------
        >>> x, w = nbb.quadrature(3)
        >>> b = (w * (1 + x)) @ nbb.basis(2, x)  # the function 1, with the weight 1 + x
        >>> nbb.MassSolver(2).solve_weighted(b, 1 + x)
        array([1., 1., 1.])
        """
        return transform(self._operators.weighted, b, "b", axis, out, None, weight, workers)

    @property
    def kernel(self) -> Any:
        """The solve as an ``@njit`` function ``kernel(b, jacobian, out)``.

        `b` and `out` are C-contiguous float64 of shape ``(elements, ndofs)``, with
        `jacobian` a scalar or of shape ``(elements,)``; or of shape ``(ndofs,)``, with a
        scalar. `out` may be `b`. It allocates nothing, and raises before it writes.

        Examples
        --------
        >>> import numba
        >>> solve_mass = nbb.MassSolver(1).kernel
        >>> @numba.njit
        ... def step(b, widths):
        ...     solve_mass(b, widths, b)
        >>> b = np.array([[2.0, 1.0]])
        >>> step(b, np.array([2.0]))
        >>> b
        array([[3., 0.]])
        """
        if self._method == "dft":
            raise ValueError("method='dft' has no kernel, as it calls scipy.fft: use 'auto'")
        return _kernel(self._operators.solve)

    def _warn(self) -> None:
        if self._complaint:
            _checks.warn_inaccurate(self._complaint)

    def __repr__(self) -> str:
        return f"MassSolver(degree={self.degree}, cell={self.cell!r}, method={self.method!r})"

    def __getstate__(self) -> dict[str, Any]:
        return dict(zip(("degree", "cell", "method"), self._arguments, strict=True))

    def __setstate__(self, state: dict[str, Any]) -> None:
        MassSolver.__init__(self, **state)


def solve(
    b: ArrayLike,
    *,
    cell: str = "interval",
    method: str = "auto",
    jacobian: ArrayLike | None = None,
    axis: int = -1,
    out: Array | None = None,
    workers: int = 1,
) -> Array:
    """Solve ``jacobian * M c = b``, at the degree that the shape of `b` implies.

    The last 128 solvers used are kept, so repeated calls pay for start-up once.

    Parameters
    ----------
    b : array_like
        Moments, along `axis`. The degree is taken to be the same in every direction.
    cell, method
        As for `MassSolver`.
    jacobian, axis, out, workers
        As for `MassSolver.solve`.

    Returns
    -------
    c : ndarray

    Examples
    --------
    >>> nbb.solve([1 / 8, 3 / 8])
    array([-0.25,  1.25])
    """
    b, axis = _checks.batch(b, "b", axis)
    degree = _cells.degree_of(b, "b", axis, _cells.named(cell))
    solver = _remembered_solver(degree, cell, method if isinstance(method, str) else repr(method))
    solver._warn()
    return solver.solve(b, jacobian=jacobian, axis=axis, out=out, workers=workers)


@functools.lru_cache(maxsize=128)
def _remembered_solver(degree: int, cell: str, method: str) -> MassSolver:
    solver = MassSolver.__new__(MassSolver)
    solver._set_up(degree, cell, method)
    return solver
