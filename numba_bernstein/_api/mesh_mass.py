"""`MeshMass`: the mass matrix of a whole mesh, whose geometry is checked and prepared once."""

from __future__ import annotations  # or help() spells ArrayLike out

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import bsr_array
from scipy.sparse.linalg import LinearOperator

from .. import _checks
from .._arguments import cells, methods, rules, weights
from .._arguments.cells import Cell
from .._arguments.public import OnCell, public
from .._calls import bounds, bounds_kernel
from .._calls.batches import transform
from .._calls.operators import reference_operators, weighted_operator
from .._compiler import tuning
from .._compiler.engine.batch import Terms
from .._compiler.engine.operator import Operator, PlanOperator
from .._compiler.engine.packing import Packed
from .._compiler.entries import blocks
from .._compiler.entries.entry import Kernel
from .._locks import lazy
from .._math.cells.rules import ProductRule
from .._math.cells.space import Space
from .._math.operators.weighted import WeightedMass
from .._types import Array, Degree, Floats, Rule

_WEIGHTED_METHODS = ("auto", "factored", "iterative", "adjusted")


class _Symmetric(LinearOperator):
    """SciPy's products drop a mask before they call `_matvec`, so each is checked on the way."""

    def dot(self, x: Any) -> Any:
        """The product with a vector, a matrix, a number or another operator."""
        _checks.unmasked(x, "x")
        return super().dot(x)

    def matvec(self, x: Any) -> Any:
        """The product with a flat vector."""
        _checks.unmasked(x, "x")
        return super().matvec(x)

    def matmat(self, X: Any) -> Any:
        """The product with a matrix whose columns are flat vectors."""
        _checks.unmasked(X, "X")
        return super().matmat(X)

    rmatvec = matvec
    rmatmat = matmat

    def __rmul__(self, x: Any) -> Any:
        _checks.unmasked(x, "x")
        return super().__rmul__(x)

    def _adjoint(self) -> _Symmetric:
        return self

    _transpose = _adjoint


@public
class MeshMass(OnCell, _Symmetric):
    """The block-diagonal mass matrix of a mesh of straight or curved elements.

    An element's block is ``jacobian * M``, or ``Vᵀ diag(w * weight) V``, where V is the basis at
    the points of a quadrature rule and w are its weights. The object is immutable, can be pickled
    and shared between threads, and is a `scipy.sparse.linalg.LinearOperator`.

    Parameters
    ----------
    degree, cell, ordering
        As for `MassSolver`.
    jacobian : array_like, shape (elements,)
        For straight simplices, and other images of the reference cell under an affine map.
    weight : array_like, shape ``(elements, points)``
        For any other element: the jacobian at each point, times any coefficient. Give exactly one
        of the two. It is copied.
    npoints : int or tuple of int, optional
        With `weight`, the rule is ``quadrature(npoints, cell)``. By default ``degree + 1``.
    rule : ``(points, weights)``, optional
        Or any rule on the reference cell that makes the blocks positive definite.
    method : str
        With `jacobian`, as for `MassSolver`. With `weight`: "factored" is exact, and stores a
        factor for each element; "iterative" is exact, and stores the weights alone; "adjusted" is
        the weight-adjusted approximation, made conservative; "auto" is the faster exact one.

    Raises
    ------
    ValueError
        If the rule is too short for the degree, or an element is not positive definite.

    Examples
    --------
    >>> x, w = nbb.quadrature(4)
    >>> mass = nbb.MeshMass(2, weight=[1 + x, 2 - x], npoints=4)
    >>> mass
    MeshMass(degree=2, cell='interval', nelements=2, method='factored')
    >>> mass.solve(mass.apply([[1, 2, 3], [4, 5, 6]]))
    array([[1., 2., 3.],
           [4., 5., 6.]])
    """

    def __init__(
        self,
        degree: Degree,
        cell: str = "interval",
        *,
        jacobian: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        npoints: Degree | None = None,
        rule: Rule | None = None,
        method: str = "auto",
        ordering: str | None = None,
    ) -> None:
        known, space, self._arguments = cells.described(degree, cell)
        self._space = space
        if (jacobian is None) == (weight is None):
            raise ValueError("give exactly one of jacobian and weight")
        self._arguments |= {"method": str(method), "ordering": cells.ordering(ordering)}
        if weight is not None:
            self._set_up_weighted(known, space, weight, npoints, rule, method)
        elif npoints is not None or rule is not None:
            raise ValueError("npoints and rule go with weight: with jacobian the matrix is exact")
        else:
            array = _checks.real_numbers(jacobian, "jacobian")
            if array.ndim != 1:
                raise ValueError(
                    f"jacobian must have shape (elements,), got {array.shape}. Values at the "
                    "points of a rule go in weight"
                )
            self._method = methods.chosen(method, known, space)
            self._set_up_affine(space, "jacobian", array, self._method)
        if complaint := methods.complaint(self._method, known, space):
            _checks.warn_inaccurate(complaint)
        super().__init__(np.dtype(float), (self.nelements * self.ndofs,) * 2)
        self._frozen = True

    def _set_up_affine(self, space: Space, name: str, jacobian: Array, method: str) -> None:
        copy = self._arguments[name] = rules.frozen(np.array(jacobian, float, order="C"))
        _checks.positive(copy, name)
        operators = reference_operators(space, method, self._arguments["ordering"])
        mesh = Terms(copy.ravel(), nelements=len(copy))
        self._solving: tuple[Operator, Terms] = operators.solve, mesh
        self._applying: tuple[Operator, Terms] = operators.apply, mesh

    def _set_up_weighted(
        self, cell: Cell, space: Space, weight: Any, npoints: Any, rule: Any, method: str
    ) -> None:
        method = _checks.choice(method, "method", _WEIGHTED_METHODS, " with weight")
        at, given = rules.checked(space, cell, npoints, rule)
        self._arguments |= given
        weighted = WeightedMass(at)
        weights.check_rule(weighted, self.degree)
        array = weights.checked(weight, at)
        if method == "auto" and array.shape[1] == 1 and isinstance(at, ProductRule):
            self._method = "factored"  # and all share the reference cell's factors
            return self._set_up_affine(space, "weight", array, methods.fastest(space))
        self._method = methods.fastest_weighted(space) if method == "auto" else method
        self._signs, ordering = at.signs, self._arguments["ordering"]
        packed, data = weights.prepare(weighted, array, self._method)
        solve, apply = (weighted_operator(weighted, k, ordering) for k in (self._method, "apply"))
        self._solving = solve, Terms(data=data.tiles, nelements=len(array))
        self._applying = apply, Terms(data=packed.tiles, nelements=len(array))

    @property
    def nelements(self) -> int:
        """The number of elements."""
        return self._solving[1].nelements or 0

    @property
    def method(self) -> str:
        """The method in use, never "auto"."""
        return self._method

    @property
    def nbytes(self) -> int:
        """The memory that it holds for the elements."""
        solving, applying = self._solving[1], self._applying[1]
        arrays = solving.jacobian, solving.data, applying.data, vars(self).get("_shares")
        return sum({id(array): array.nbytes for array in arrays if array is not None}.values())

    @property
    def inverse(self) -> LinearOperator:
        """M⁻¹, as a `scipy.sparse.linalg.LinearOperator`."""
        return _Inverse(self)

    def solve(
        self, b: ArrayLike, *, axis: int = -1, out: Array | None = None, workers: int | None = 1
    ) -> Array:
        """Solve ``M c = b``.

        Parameters
        ----------
        b : array_like
            Moments, `ndofs` of them along `axis`. The first other axis counts the elements, and
            further ones are fields. Or a flat vector, one element after another, or
            such vectors as the columns of a matrix.
        axis, out, workers
            As for `MassSolver.solve`.

        Returns
        -------
        c : ndarray
            In the shape of `b`.
        """
        return self._map(self._solving, b, "b", axis, out, workers)

    def apply(
        self, c: ArrayLike, *, axis: int = -1, out: Array | None = None, workers: int | None = 1
    ) -> Array:
        """Compute ``M c``, with the exact matrix whatever the method.

        Parameters
        ----------
        c, axis, out, workers
            As for `solve`.

        Returns
        -------
        b : ndarray
        """
        return self._map(self._applying, c, "c", axis, out, workers)

    def update(
        self,
        b: ArrayLike,
        dt: complex,
        x: ArrayLike,
        alpha: complex = 1.0,
        y: ArrayLike | None = None,
        beta: complex = 0.0,
        *,
        axis: int = -1,
        out: Array | None = None,
        workers: int | None = 1,
    ) -> Array:
        """A Runge–Kutta stage, ``alpha x + beta y + dt M⁻¹ b``, in one pass over memory.

        Parameters
        ----------
        b, axis, workers
            As for `solve`.
        x, y : array_like
            In the shape of `b`. With ``beta=0``, `y` is not read.
        dt, alpha, beta : float
            With complex arrays they may be complex, at the price of some more passes.
        out : ndarray, optional
            It may be any of the three arrays.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> nbb.MeshMass(1, jacobian=[2.0]).update([[1, 1]], 0.5, [[10, 20]])
        array([[10.5, 20.5]])
        """
        plain = type(dt) is type(alpha) is type(beta) is float
        if not plain and any(map(np.iscomplexobj, (dt, alpha, beta))):
            return _complex_update(self, [(dt, b), (alpha, x), (beta, y)], axis, out, workers)
        operator, mesh = self._solving
        return self._map(
            (operator, _updating(mesh, dt, x, alpha, y, beta)), b, "b", axis, out, workers
        )

    def tosparse(self, nfields: int = 1) -> bsr_array:
        """The matrix, for a flattened ``(elements, nfields, ndofs)``.

        Examples
        --------
        >>> nbb.MeshMass(1, jacobian=[6.0]).tosparse().toarray()
        array([[2., 1.],
               [1., 2.]])
        """
        nfields = _checks.integer_between(nfields, "nfields", 1, 2**20)
        units = np.broadcast_to(np.eye(self.ndofs), (self.nelements, self.ndofs, self.ndofs))
        blocks = self.apply(units)
        step = max(1, tuning.BUFFER // self.ndofs**2)  # so that the transposes stay in cache
        for first in range(0, len(blocks), step):
            halves = blocks[first : first + step] / 2
            np.add(halves, halves.swapaxes(1, 2), out=blocks[first : first + step])
        blocks = blocks.repeat(nfields, axis=0) if nfields > 1 else blocks
        starts = np.arange(len(blocks) + 1)
        return bsr_array((blocks, starts[:-1], starts), shape=(nfields * self.shape[0],) * 2)

    def enforce_bounds(
        self,
        c: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        strict: bool = True,
        axis: int = -1,
        out: Array | None = None,
        workers: int | None = 1,
    ) -> Array:
        """As the function `enforce_bounds`, but it keeps each element's own mass, ``Σ M c``.

        The distance that it minimises is that of the reference cell.

        Parameters
        ----------
        c, axis, out, workers
            As for `solve`.
        lower, upper, strict
            As for the function.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> mass = nbb.MeshMass(1, weight=[1 + nbb.quadrature(2)[0]])
        >>> mass.enforce_bounds([[-1, 2]], lower=0)
        array([[0. , 1.2]])
        """
        search, array = self._search(strict), _checks.real_numbers(c, "c")
        if self._is_flat(array, "c", axis):
            target = None if out is None else self._as_rows(out, "out", array.shape)
            rows = (
                target
                if target is not None and out is c
                else self._as_rows(array, "c", array.shape)
            )
            result = bounds.limited(search, rows, lower, upper, 1, target, workers)
            return result.reshape(array.shape) if out is None else out
        array, axis = _checks.batch(array, "c", axis)
        _checks.length(array, "c", axis, self.ndofs)
        _checks.elements_first(array, "c", axis, self.nelements)
        return bounds.limited(search, array, lower, upper, axis, out, workers)

    def _search(self, strict: bool) -> bounds.Search:
        ordering = self._arguments["ordering"]
        search = bounds.search_on(self.degree, cells.named(self.cell), strict, ordering)
        return (
            search._replace(shares=self._shares) if self._applying[1].jacobian is None else search
        )

    @lazy
    def _shares(self) -> Floats:
        """What each coefficient counts for in its element's mean."""
        moments = self.apply(np.ones((self.nelements, self.ndofs)))
        return np.divide(moments, moments.sum(axis=1, keepdims=True), out=moments)

    def _map(
        self,
        action: tuple[Operator, Terms],
        value: Any,
        name: str,
        axis: int,
        out: Any,
        workers: Any,
    ) -> Array:
        operator, terms = action
        if type(value) is not np.ndarray:
            value = _checks.numbers(value, name)
        if (value.ndim > 1 and len(value) != self.shape[0]) or not self._is_flat(value, name, axis):
            return transform(operator, value, name, axis, out, workers, terms)
        source, target, x, y = (
            None if array is None else self._as_rows(array, label, value.shape)
            for array, label in ((value, name), (out, "out"), (terms.x, "x"), (terms.y, "y"))
        )
        result = transform(operator, source, name, 1, target, workers, terms._replace(x=x, y=y))
        return result.reshape(value.shape) if out is None else out

    def _is_flat(self, array: Array, name: str, axis: Any) -> bool:
        """Whether it is a flat vector, or has such vectors as its columns."""
        if array.ndim == 1 and _checks.integer(axis, "axis") != -1:
            raise ValueError(f"a flat {name} has one element after another, and takes no axis")
        if array.ndim == 2 and len(array) == self.shape[0] and axis == -1:
            return array.shape != (self.nelements, self.ndofs)
        return array.ndim == 1

    def _as_rows(self, vectors: Any, name: str, shape: tuple[int, ...]) -> Array:
        if name == "out" and not isinstance(vectors, np.ndarray):
            raise TypeError(f"out must be a NumPy array, got {type(vectors).__name__}")
        array, wanted = _checks.numbers(vectors, name), (self.shape[0], *shape[1:])
        if array.shape != wanted:
            raise ValueError(
                f"a flat {name} must have {self.nelements} elements of {self.ndofs} coefficients, "
                f"in shape {wanted}, got shape {array.shape}"
            )
        return array.reshape(self.nelements, self.ndofs, *shape[1:])

    def _matvec(self, vectors: Any) -> Array:
        return self.apply(np.asarray(vectors))

    _matmat = _matvec

    def _kernel(self, name: str, strict: bool = True) -> Kernel:
        """For `compiled`."""
        if name == "enforce_bounds":
            return bounds_kernel.kernel(self._search(strict), self.nelements)
        operator, mesh = self._applying if name == "apply" else self._solving
        if not isinstance(operator, PlanOperator):
            raise ValueError("method='dft' cannot be compiled, as it calls scipy.fft: use 'auto'")

        def block(first: int, b: Floats) -> Terms:
            blocks.check_block(_checks.integer(first, "first"), b.shape, self.nelements)
            if mesh.data is None:
                return Terms(mesh.jacobian[first : first + len(b)], nelements=len(b))
            return Terms(
                data=Packed(mesh.data).copy_of(first, first + len(b)).tiles, nelements=len(b)
            )

        def on_block(b: Floats, out: Floats, first: int) -> None:
            transform(operator, b, "b", out=out, terms=block(first, b))

        def update(
            b: Any, dt: Any, x: Any, alpha: Any, y: Any, beta: Any, out: Any, first: int
        ) -> None:
            transform(
                operator, b, "b", out=out, terms=_updating(block(first, b), dt, x, alpha, y, beta)
            )

        if name == "update":
            return blocks.kernel(blocks.update, operator, update, naddends=2, mesh=mesh)
        return blocks.kernel(blocks.on_mesh, operator, on_block, mesh=mesh)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in vars(self):
            raise AttributeError(f"a MeshMass is immutable: cannot set {name!r}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        ordering = self._arguments["ordering"]
        return (
            f"MeshMass(degree={self.degree}, cell={self.cell!r}, nelements={self.nelements}, "
            f"method={self.method!r}{f', ordering={ordering!r}' if ordering else ''})"
        )

    def __getstate__(self) -> dict[str, Any]:
        if (tiles := self._applying[1].data) is not None:
            return self._arguments | {"weight": Packed(tiles).rows(self.nelements) * self._signs}
        return dict(self._arguments)


class _Inverse(_Symmetric):
    def __init__(self, mass: MeshMass) -> None:
        super().__init__(mass.dtype, mass.shape)
        self._mass = mass

    def _matvec(self, vectors: Any) -> Array:
        return self._mass.solve(np.asarray(vectors))

    _matmat = _matvec

    def __reduce__(self) -> Any:
        return getattr, (self._mass, "inverse")


def _complex_update(
    mass: MeshMass, terms: list[tuple[Any, Any]], axis: int, out: Any, workers: Any
) -> Array:
    """``terms`` pairs dt with b, alpha with x, and beta with y."""
    factors = [
        _checks.complex_scalar(f, name)
        for (f, _), name in zip(terms, ("dt", "alpha", "beta"), strict=True)
    ]
    if terms[2][1] is None and factors[2]:
        raise ValueError(f"beta must be 0 without y, got {factors[2]}")
    names = "bxy" if factors[2] else "bx"
    arrays = [_checks.numbers(array, name) for (_, array), name in zip(terms, names, strict=False)]
    for array, name in zip(arrays, names, strict=True):
        if array.shape != arrays[0].shape:
            raise ValueError(f"{name} must have shape {arrays[0].shape}, got {array.shape}")
    dtype = np.result_type(*map(_checks.result_dtype, arrays))
    if dtype.kind != "c":
        raise TypeError("dt, alpha and beta must be real, unless one of the arrays is complex")
    target = (
        np.empty(arrays[0].shape, dtype)
        if out is None
        else _checks.output(out, arrays[0].shape, dtype)
    )
    arrays[0] = mass.solve(arrays[0], axis=axis, workers=workers)
    with np.errstate(all="ignore"):
        target[...] = sum(
            np.multiply(f, a, dtype=complex) for f, a in zip(factors, arrays, strict=False)
        )
    return target if out is None else out


def _updating(mesh: Terms, dt: Any, x: Any, alpha: Any, y: Any, beta: Any) -> Terms:
    scalars = dt, alpha, beta
    if not (type(dt) is type(alpha) is type(beta) is float and 0 * dt + 0 * alpha + 0 * beta == 0):
        real = _checks.real_scalar
        scalars = real(dt, "dt"), real(alpha, "alpha"), real(beta, "beta")
    if x is None:
        raise TypeError("x must be an array, got None")
    if y is None and beta:
        raise ValueError(f"beta must be 0 without y, got {beta}")
    return Terms._make((mesh.jacobian, mesh.data, x, y if beta else None, scalars, mesh.nelements))
