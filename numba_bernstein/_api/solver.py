"""`MassSolver`, and `solve` for a single call."""

from __future__ import annotations  # or help() spells ArrayLike out

from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells, methods
from .._arguments.public import OnCell, public
from .._calls.batches import scaled, transform
from .._calls.operators import reference_operators, solve_kernel, solve_operator
from .._compiler.engine.batch import NO_TERMS, Terms
from .._compiler.engine.operator import PlanOperator
from .._types import Array, Degree


@public
class MassSolver(OnCell):
    r"""Solves with the Bernstein mass matrix :math:`M_{ij} = \int B_i B_j` on many elements.

    A solver is immutable, can be pickled, and can be shared between threads. Its code is
    compiled at the first call of each kind, and kept in a disk cache.

    Parameters
    ----------
    degree : int or tuple of int
        A tuple gives one degree for each direction of a quadrilateral or hexahedron, or for the
        triangle and the interval of a prism.
    cell : {"interval", "quadrilateral", "hexahedron", "triangle", "tetrahedron", "prism"}
        Or meshio's "line", "quad", "tetra" and "wedge".
    method : {"auto", "cholesky", "spectral", "inverse", "dft"}
        "auto" takes the fastest method that is as accurate as float64 allows. "inverse"
        (tensor cells) loses half of the digits, and "dft" (the interval) is unstable.
    ordering : {None, "mfem", "basix", "vtk"}
        The order of an element's coefficients and moments: see `reorder`.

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

    __slots__ = ("__weakref__", "_arguments", "_method", "_operators", "_space")

    def __init__(
        self,
        degree: Degree,
        cell: str = "interval",
        *,
        method: str = "auto",
        ordering: str | None = None,
    ) -> None:
        known, self._space, self._arguments = cells.described(degree, cell)
        ordering, self._method = (
            cells.ordering(ordering),
            methods.chosen(method, known, self._space),
        )
        self._arguments["method"] = str(method)
        if ordering:  # without one, the pickle opens in version 0.1.0 too
            self._arguments["ordering"] = ordering
        self._operators = reference_operators(self._space, self._method, ordering)
        if complaint := methods.complaint(self._method, known, self._space):
            _checks.warn_inaccurate(complaint)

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
        workers: int | None = 1,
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
        terms = NO_TERMS if jacobian is None else scaled(jacobian)
        return transform(self._operators.solve, b, "b", axis, out, workers, terms)

    def apply(
        self,
        c: ArrayLike,
        *,
        jacobian: ArrayLike | None = None,
        axis: int = -1,
        out: Array | None = None,
        workers: int | None = 1,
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
        terms = NO_TERMS if jacobian is None else scaled(jacobian)
        return transform(self._operators.apply, c, "c", axis, out, workers, terms)

    def solve_weighted(
        self,
        b: ArrayLike,
        weight: ArrayLike,
        *,
        axis: int = -1,
        out: Array | None = None,
        workers: int | None = 1,
    ) -> Array:
        r"""Solve with a weight that changes from call to call. For a fixed one, see `MeshMass`.

        With V the basis at the points of ``quadrature(degree + 1, cell)`` and w its weights,
        this is :math:`c = M^{-1} V^T \mathrm{diag}(w / \mathrm{weight}) V M^{-1} b`.
        On the interval, quadrilateral and hexahedron that is the exact inverse of the matrix of
        that rule. Elsewhere it is the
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
        return transform(self._operators.weighted, b, "b", axis, out, workers, Terms(data=weight))

    @property
    def kernel(self) -> Any:
        """The solve as an ``@njit`` function ``kernel(b, jacobian, out)``.

        `b` and `out` are C-contiguous float64 of shape ``(elements, …, ndofs)``, with
        `jacobian` a scalar or of shape ``(elements,)``; or of shape ``(ndofs,)``, with a
        scalar. `out` may be `b`.

        A call from compiled code that raises fills `out` with NaN, since a ``prange`` loop may
        drop the exception.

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
        return solve_kernel(self._planned(), False)

    def _kernel(self, name: str) -> Any:
        """For `compiled`."""
        if name != "solve":
            raise TypeError(f"of a MassSolver only solve can be compiled: use MeshMass.{name}")
        return solve_kernel(self._planned(), True)

    def _planned(self) -> PlanOperator:
        if not isinstance(self._operators.solve, PlanOperator):
            raise ValueError("method='dft' has no kernel, as it calls scipy.fft: use 'auto'")
        return self._operators.solve

    def __repr__(self) -> str:
        shown = self._arguments | {"method": self.method}
        return f"MassSolver({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


@public
def solve(
    b: ArrayLike,
    *,
    cell: str = "interval",
    degree: Degree | None = None,
    method: str = "auto",
    jacobian: ArrayLike | None = None,
    axis: int = -1,
    out: Array | None = None,
    workers: int | None = 1,
) -> Array:
    """Solve ``jacobian * M c = b``, without making a solver first.

    The solvers last used are kept, so repeated calls pay for start-up once.

    Parameters
    ----------
    b : array_like
        Moments, along `axis`.
    degree : int or tuple of int, optional
        By default it is the same in every direction, and follows from the shape of `b`.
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
    b, axis, space = cells.polynomials(b, "b", axis, cells.named(cell), degree)
    operator, complaint = solve_operator(
        cells.degree_argument(space), cell, method if isinstance(method, str) else repr(method)
    )
    if complaint:
        _checks.warn_inaccurate(complaint)
    return transform(
        operator, b, "b", axis, out, workers, NO_TERMS if jacobian is None else scaled(jacobian)
    )
