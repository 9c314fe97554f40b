"""`Geometry`: the maps of a mesh's elements, at the points of an `Evaluator`."""

from __future__ import annotations  # or help() spells ArrayLike out

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells, rules
from .._arguments.public import Rebuilt, public
from .._math.cells.rules import AnyRule, ProductRule, SpaceAtPoints
from .._math.operators import mapping
from .._mesh import vertices as maps
from .._types import Floats
from . import _evaluator
from ._evaluator import Evaluator


@public
class Geometry(Rebuilt):
    """Points, jacobians, metrics and normals of straight or curved elements of either orientation.

    Each is a read-only array, computed when it is first asked for. On straight simplices
    `jacobians` and `metrics` are broadcast views, with memory for each element and not each point.

    Parameters
    ----------
    vertices : array_like
        As for `moments`: corners or control points, ``(elements, nodes, coordinates)``. It is
        copied, and a folded element is a ValueError. With more coordinates than the cell has
        dimensions, they take the place of the last ``dim`` in the shapes below.
    evaluator : Evaluator

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> geometry = dg.Geometry([[[0, 0], [2, 0], [0, 3]]], dg.Evaluator(0, "triangle"))
    >>> geometry.jacobians
    array([[6.]])
    >>> geometry.normals[0, :, 1]  # on the face opposite corner 1
    array([-3.,  0.])
    """

    __slots__ = ("__weakref__", "_arguments", "_arrays", "_at", "_elements", "_face_rules")

    def __init__(self, vertices: ArrayLike, evaluator: Evaluator) -> None:
        self._at, self._face_rules = _evaluator.rules_of(evaluator)
        elements = maps.checked(vertices, cells.named(evaluator.cell))
        self._elements = replace(elements, nodes=np.array(elements.nodes, float, order="C"))
        self._arguments = {"vertices": self._elements.nodes, "evaluator": evaluator}
        self._arrays: dict[str, Floats] = {}

    @property
    def points(self) -> Floats:
        """The quadrature points in space, ``(elements, points, dim)``."""
        return self._once("points", lambda: self._elements.points(self._inside))

    @property
    def jacobians(self) -> Floats:
        """``(elements, points)``: the absolute determinants, and the `weight` of `MeshMass`."""
        elements, npoints = self._elements, self._at.npoints
        if elements.constant_jacobians is not None:
            return np.broadcast_to(
                elements.constant_jacobians[:, None], (len(elements.nodes), npoints)
            )
        return self._once("jacobians", lambda: elements.factors(self._inside, "jacobians"))

    @property
    def metrics(self) -> Floats:
        """``(elements, dim, dim, points)``: ``[e, r, x]`` is the jacobian times ``∂ξ_r / ∂x``.

        It warns if the evaluator's rule is too short to keep a uniform flow uniform.
        """
        if "metrics" not in self._arrays:
            self._check_rule()
        return self._once("metrics", lambda: self._elements.metrics(self._inside))

    @property
    def face_points(self) -> Floats:
        """The faces' quadrature points in space, ``(elements, face points, dim)``."""
        return self._once(
            "face_points", lambda: self._elements.points(self._elements.at_faces(self._face_rules))
        )

    @property
    def normals(self) -> Floats:
        """``(elements, dim, face points)``: outward, scaled by the ratio of surface measures.

        Two neighbours' normals are equal and opposite only when each is multiplied by its
        `Evaluator.face_weights`.
        """
        return self._once("normals", lambda: self._elements.normals(self._face_rules))

    def _check_rule(self) -> None:
        at, elements = self._at, self._elements
        if elements.nodes.shape[2] > at.space.dim:  # on a surface no rule will do
            return

        def suffices(map_degree: int) -> bool:
            needed = mapping.uniform_flow_exactness(at.space, map_degree)
            faces = at.space.dim == 1 or ProductRule(at.space, self._face_rules.counts).is_exact(
                needed
            )
            return faces and at.is_exact(
                tuple(n - (len(needed) == 1 < at.space.dim) for n in needed)
            )

        # Points that are there to be evaluated at, such as those of the faces, integrate nothing.
        integrates = at.is_exact((1,) * len(at.space.factors))
        if len(elements.nodes) and integrates and not suffices(max(elements.space.degrees)):
            map_degree = int(elements.true_degrees().max())
            if not suffices(map_degree):
                needed = max(mapping.uniform_flow_exactness(at.space, map_degree))
                remedy = f"npoints={needed // 2 + 1}"
                if not isinstance(at, ProductRule):
                    remedy = f"a rule that is exact to degree {needed}, or {remedy} in its place"
                _checks.warn(
                    f"the evaluator's rule is too short for maps of degree {max(map_degree, 1)}: a "
                    f"uniform flow will not stay uniform. Give the Evaluator {remedy}",
                    UserWarning,
                )

    def _once(self, name: str, compute: Callable[[], Floats]) -> Floats:
        if name not in self._arrays:
            self._arrays[name] = rules.frozen(compute())
        return self._arrays[name]

    @property
    def _inside(self) -> SpaceAtPoints:
        at, space = self._at, self._elements.space
        return replace(at, space=space) if isinstance(at, ProductRule) else AnyRule(space, *at.rule)

    def __repr__(self) -> str:
        evaluator = self._arguments["evaluator"]
        return f"<Geometry of {len(self._elements.nodes)} elements, for {evaluator!r}>"
