"""`Evaluator`: between coefficients and quadrature points, on the reference cell."""

from __future__ import annotations  # or help() spells ArrayLike out

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells, rules
from .._arguments.public import OnCell, public
from .._calls import operators
from .._calls.batches import transform
from .._compiler.engine.batch import NO_TERMS, Terms
from .._compiler.entries import blocks
from .._compiler.entries.entry import Kernel
from .._compiler.plan import Plan
from .._math.cells import boundary
from .._math.cells.rules import ProductRule, SpaceAtPoints
from .._types import Array, Degree, Floats, Indices, Rule


@public
class Evaluator(OnCell):
    """Values and gradients at quadrature points, and their transposes, the moments.

    Its operators map the numbers along `axis`, and take `out` and `workers`, as `MassSolver.solve`
    does. With ``add=True`` the three kinds of moments accumulate into `out`. It is immutable, can
    be pickled, and can be shared between threads.

    Parameters
    ----------
    degree, cell
        As for `MassSolver`.
    npoints : int or tuple of int, optional
        The rule is ``quadrature(npoints, cell)``, by default with ``degree + 1`` points per
        direction. The faces get as many per direction, or a symmetric rule if they are triangles.
    rule : (points, weights), optional
        Or any other rule, which is applied as a dense matrix. The faces then get Gauss rules with
        the ``dim``-th root of its number of points, and at least ``degree + 1``, per direction.
    symmetric_faces : bool
        Gives triangular faces a rule that every turn and flip maps to itself, and that is at least
        as exact. With False they get the collapsed rule. Two tetrahedra or prisms may then sample
        their common face at different points, and a nonlinear flux is not conserved.

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> evaluator = dg.Evaluator(1, "triangle")
    >>> evaluator.gradients([0, 1, 2])
    array([[1., 1., 1., 1.],
           [2., 2., 2., 2.]])
    >>> 6 * evaluator.moments(np.ones(4))
    array([1., 1., 1.])
    """

    __slots__ = (
        "__weakref__",
        "_arguments",
        "_at",
        "_on_faces",
        "_operators",
        "_space",
        "_vector_shape",
    )

    def __init__(
        self,
        degree: Degree,
        cell: str = "interval",
        *,
        npoints: Degree | None = None,
        rule: Rule | None = None,
        symmetric_faces: bool = True,
    ) -> None:
        known, space, self._arguments = cells.described(degree, cell)
        self._arguments |= rules.checked(space, known, npoints, rule)[1]
        has_triangles = any(len(face.corners) == 3 for face in boundary.faces(space))
        symmetric_faces = _checks.flag(symmetric_faces, "symmetric_faces") and has_triangles
        if symmetric_faces:
            self._arguments["symmetric_faces"] = True
        at, self._on_faces = rules.with_faces(**self._arguments)
        self._space, self._at = space, at

        self._vector_shape = space.dim, at.npoints
        ndofs, npoints, nvectors = space.ndofs, at.npoints, space.dim * at.npoints
        ntrace, nface = len(self.face_dofs), sum(self._on_faces.sizes)
        plans: dict[str, tuple[int, int, Callable[[], Plan]]] = {
            "values": (ndofs, npoints, at.values),
            "gradients": (ndofs, nvectors, at.gradients),
            "moments": (npoints, ndofs, lambda: at.values(1).transposed()),
            "gradient_moments": (nvectors, ndofs, lambda: at.gradients(1).transposed()),
            "face_values": (ntrace, nface, self._on_faces.values_plan),
            "face_moments": (nface, ndofs, self._on_faces.moments_plan),
        }
        self._operators = {
            name: operators.at_points(
                at, name + "_symmetric" * (symmetric_faces and "face" in name), *plan
            )
            for name, plan in plans.items()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle holds ``symmetric_faces`` only if its faces have that rule."""
        super().__setstate__({"symmetric_faces": False} | state)

    @property
    def npoints(self) -> Degree | None:
        """The points per direction, and None with a `rule`."""
        if not isinstance(self._at, ProductRule):
            return None
        return self._arguments["npoints"] or cells.as_given(self.degree, self._at.counts)

    @property
    def points(self) -> Floats:
        """The rule's points, ``(points, dim)``; on the interval, plain numbers."""
        return self._as_points(self._at.rule[0].copy())

    @property
    def weights(self) -> Floats:
        """The rule's weights."""
        return self._at.rule[1].copy()

    @property
    def face_points(self) -> Floats:
        """The points of all faces, one face after another, in the coordinates of the cell."""
        return self._as_points(self._on_faces.points())

    @property
    def face_weights(self) -> Floats:
        """The weights of `face_points`, on the boundary of the reference cell."""
        return self._on_faces.weights()

    @property
    def face_dofs(self) -> Indices:
        """The coefficients that make up the trace on each face, one face after another."""
        return np.concatenate([face.dofs for face in self._on_faces.faces])

    def _as_points(self, points: Floats) -> Floats:
        return points[:, 0] if self._at.space.dim == 1 else points

    def values(
        self, c: ArrayLike, *, axis: int = -1, out: Array | None = None, workers: int | None = 1
    ) -> Array:
        r""":math:`\sum_i c_i B_i` at each point."""
        return transform(self._operators["values"], c, "c", axis, out, workers)

    def gradients(
        self, c: ArrayLike, *, axis: int = -1, out: Array | None = None, workers: int | None = 1
    ) -> Array:
        """``Σ_i c_i ∇B_i`` in reference coordinates, with ``(dim, points)`` in place of `axis`."""
        c, axis = _checks.batch(c, "c", axis)
        before, after, operator = c.shape[:axis], c.shape[axis + 1 :], self._operators["gradients"]
        shape, merged = before + self._vector_shape + after, (*before, operator.noutputs, *after)
        if type(out) is np.ndarray and out.shape == shape and out.flags.c_contiguous:
            transform(operator, c, "c", axis=axis, out=out.reshape(merged), workers=workers)
            return out
        dtype = _checks.result_dtype(c)
        target = np.empty(shape, dtype) if out is None else _checks.output(out, shape, dtype)
        result = transform(operator, c, "c", axis=axis, out=target.reshape(merged), workers=workers)
        if not (target.flags.c_contiguous or np.may_share_memory(result, target)):
            target[...] = result.reshape(shape)  # its two axes could not be seen as one
        return target if out is None else out

    def moments(
        self,
        f: ArrayLike,
        *,
        axis: int = -1,
        out: Array | None = None,
        workers: int | None = 1,
        add: bool = False,
    ) -> Array:
        r""":math:`\sum_q w_q f_q B_i(x_q)`, from values at the points."""
        return self._moments("moments", f, "f", axis, out, workers, add)

    def gradient_moments(
        self,
        F: ArrayLike,
        *,
        axis: int = -1,
        out: Array | None = None,
        workers: int | None = 1,
        add: bool = False,
    ) -> Array:
        """``Σ_q w_q F_q·∇B_i(x_q)``. `axis` is the result's, and F has ``(dim, points)`` there."""
        array, pair = _checks.numbers(F, "F"), self._vector_shape
        axis = _checks.integer(axis, "axis")
        first = axis + array.ndim - 1 if axis < 0 else axis
        shape = array.shape
        if first < 0 or shape[first : first + 2] != pair:
            raise ValueError(
                f"F must have the axes (dim, points) = {pair} in place of the result's axis "
                f"{axis}, got shape {array.shape}"
            )
        merged = array.reshape(*shape[:first], pair[0] * pair[1], *shape[first + 2 :])
        return self._moments("gradient_moments", merged, "F", first, out, workers, add)

    def face_values(
        self, trace: ArrayLike, *, axis: int = -1, out: Array | None = None, workers: int | None = 1
    ) -> Array:
        """The values at `face_points`, from ``c[..., face_dofs]`` or from `Faces.outer`."""
        operator = self._operators["face_values"]
        return transform(operator, trace, "trace", axis, out, workers)

    def face_moments(
        self,
        g: ArrayLike,
        *,
        axis: int = -1,
        out: Array | None = None,
        workers: int | None = 1,
        add: bool = False,
    ) -> Array:
        r""":math:`\oint g B_i` over the reference cell's boundary, from values at `face_points`."""
        return self._moments("face_moments", g, "g", axis, out, workers, add)

    def _moments(
        self, kind: str, value: Any, name: str, axis: int, out: Any, workers: Any, add: bool
    ) -> Array:
        if _checks.flag(add, "add") and out is None:
            raise ValueError("add=True needs an out to add to")
        terms = Terms(x=out) if add else NO_TERMS
        return transform(self._operators[kind], value, name, axis, out, workers, terms)

    def _kernel(self, name: str, add: bool = False) -> Kernel:
        """The entry that `compiled` takes."""
        kinds = {"gradients": blocks.to_vectors, "gradient_moments": blocks.from_vectors}
        options = {"add": True} if _checks.flag(add, "add") else {}
        return blocks.kernel(
            kinds.get(name, blocks.on_elements),
            self._operators[name],
            lambda source, out: getattr(self, name)(source, out=out, **options),
            naddends=len(options),
            dim=self._at.space.dim,
        )

    def __repr__(self) -> str:
        return (
            f"<Evaluator of degree {self.degree} on the {self.cell}, at {self._at.npoints} points>"
        )


def rules_of(evaluator: Any) -> tuple[SpaceAtPoints, boundary.FaceRules]:
    """The rules of a user's evaluator, from the arguments that it was made with."""
    if not isinstance(evaluator, Evaluator):
        raise TypeError(f"evaluator must be a dg.Evaluator, got {type(evaluator).__name__}")
    return rules.with_faces(**Evaluator.__getstate__(evaluator))
