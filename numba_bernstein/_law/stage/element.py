"""What every term starts from: the state, the geometry, and the user's functions at points."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._compiler.plan import Builder, Formula, Plan, Value, side_by_side, terms_of
from ..._compiler.plan.terms import as_objects, as_terms
from ..._locks import lazy
from ..inputs import Argument, Input
from ..scheme import Scheme


class Points:
    """Where formulas are evaluated."""

    def __init__(self, value_of: Callable[[Input], Value]) -> None:
        self._value_of = value_of
        self._known: dict[Input, Any] = {}

    def apply(self, formula: Formula, across: bool = False, **arguments: Any) -> Any:
        """Its results as an array of terms. ``across``, the data are the neighbour's."""

        def term_of(label: Input) -> Any:
            if isinstance(label, Argument):
                return as_objects(arguments[label.name]).flat[label.index]
            label = label.across() if across else label
            if label not in self._known:
                self._known[label] = terms_of(self._value_of(label))
            return self._known[label]

        return as_terms(np.fromiter(formula.bound(term_of), object))


class Element:
    """Writes the plan of a pass. Its arrays, parameters and reductions go by that pass's names."""

    def __init__(
        self, scheme: Scheme, arrays: list[str], parameters: list[str], reductions: list[Any]
    ) -> None:
        self.scheme = scheme
        self.physics = scheme.physics
        self.space = scheme.at.space
        self.columns = scheme.columns
        self.builder = Builder(scheme.ndata, len(parameters) + scheme.nnumbers, len(reductions))
        self.faces: dict[Callable[[Face], Value], list[Value]] = {}
        """What `visit_faces` has found, by term and then by face."""
        self._arrays = arrays
        self._parameters = [*parameters, *range(scheme.nnumbers)]
        self._reductions = reductions
        self._field_strides: dict[int, int] = {}

    def plan(self) -> Plan:
        return self.builder.plan(
            self.columns.get("links", np.empty(0, np.intp)), self._field_strides
        )

    def parameter_slot(self, name: str | int) -> Value:
        return self.builder.parameters[self._parameters.index(name), None]

    def parameter(self, name: str) -> Any:
        return terms_of(self.parameter_slot(name))

    def column(self, key: Any) -> Any:
        return terms_of(self.columns[key])

    def load(self, array: str, size: int | None = None, nrows: int | None = None) -> Value:
        """``(nrows, size)``, by default each field's coefficients."""
        shape = nrows or self.physics.nfields, size or self.space.ndofs
        return self.builder.load(self._arrays.index(array), shape)

    def store(self, array: str, value: Value) -> None:
        self.builder.store(self._arrays.index(array), value)

    def gather(self, array: str, face: "Face", size: int, count: int) -> Value:
        """The neighbour's ``count`` numbers on a face, from an array with ``size`` to a field."""
        index = self._arrays.index(array)
        if not self.scheme.mixed:
            self._field_strides[index] = size
        shape = self.physics.nfields, count
        return self.builder.gather(index, face.part(self.columns["links"]), shape)

    def report(self, reduction: Any, term: Any) -> None:
        self.builder.report(self._reductions.index(reduction), term)

    def total(self, terms: Any, reduction: np.ufunc = np.add) -> Any:
        """The sum, or an extreme, of each term over its entries."""
        return terms_of(self.builder.reduce(reduction, terms))

    @lazy
    def u(self) -> Value:
        """The coefficients, ``(fields, ndofs)``."""
        return self.load("u")

    @lazy
    def values(self) -> Value:
        """At the points inside, ``(fields, points)``."""
        return self.builder.each(self.scheme.at.values(), self.u)

    @lazy
    def inside(self) -> Points:
        return self.points()

    def points(self) -> Points:
        """Those inside, anew: a branch takes its own, since what it computes may be skipped."""
        return Points(lambda label: label.inside(self))

    def masses(self, c: Value) -> Any:
        """The integral of each row of coefficients."""
        if self.scheme.affine:
            return self.total(terms_of(c)) * self.moments
        return self.total(self.moments * terms_of(c))

    def means(self, c: Value) -> Value:
        if self.scheme.affine:
            return self.builder.compute(self.total(terms_of(c)) / self.space.ndofs)
        masses = self.masses(c)
        return self.builder.compute(masses / self.total(self.moments))

    @property
    def moments(self) -> Any:
        """The integrals of the basis functions, which on an affine element are all the same."""
        if self.scheme.affine:
            return self.column("jacobians") * (self.space.volume / self.space.ndofs)
        return self.column("moments")

    def visit_faces(self, *terms: Callable[["Face"], Value]) -> None:
        """One loop for each shape of face, in which the terms share states and formulas."""
        self.u  # noqa: B018 (loaded before the loop)
        rules = self.scheme.faces.rules
        results = []

        def turn(number: int) -> list[Value]:
            face = Face(self, number)
            return [term(face) for term in terms]

        for _, alike in itertools.groupby(range(len(rules)), rules.__getitem__):
            results += self.builder.in_turns(alike, turn)
        self.faces |= {term: [own[i] for own in results] for i, term in enumerate(terms)}

    def share_faces(self, signs: dict[Callable[["Face"], Value], int]) -> None:
        """`visit_faces`, for terms whose value on the other side is this one's times a sign.

        That must hold to the last bit. Where the scheme allows it, only one side computes them.
        """
        if not self.scheme.sharing:
            return self.visit_faces(*signs)
        self.u  # noqa: B018 (loaded before the loops)
        odd_first = sorted(signs, key=signs.__getitem__)
        shapes = {}

        def in_a_row(face: Face) -> Value:
            values = {term: term(face) for term in signs}
            shapes.update({term: values[term].shape for term in odd_first})
            return np.concatenate([values[term].ravel() for term in odd_first])

        def give(number: int) -> list[Value]:
            face = Face(self, number)
            row = in_a_row(face)
            self.builder.keep(face.part(self.columns["places"]), row)
            return [row]

        def take(number: int) -> list[Value]:
            face = Face(self, number)
            place = face.part(self.columns["places"])
            return [self.builder.recall(place, sum(sizes), nnegated, lambda: in_a_row(face))]

        nfaces = len(self.scheme.faces.faces)
        given = self.builder.in_turns(range(1, nfaces, 2), give)
        sizes = [math.prod(shapes[term]) for term in odd_first]
        nnegated = sum(math.prod(shapes[term]) for term in signs if signs[term] < 0)
        taken = self.builder.in_turns(range(0, nfaces, 2), take)
        rows = np.array([taken, given]).swapaxes(0, 1).reshape(nfaces, -1)
        for term, part in zip(
            odd_first, np.split(rows, np.cumsum(sizes)[:-1], axis=1), strict=True
        ):
            self.faces[term] = list(part.reshape(nfaces, *shapes[term]))


class Face:
    def __init__(self, element: Element, number: int) -> None:
        self.element = element
        self.builder = element.builder
        self.physics = element.physics
        self.number = number
        self.rule = element.scheme.faces.rules[number]
        self.dofs = element.scheme.faces.faces[number].dofs
        self.measure = self.column("measures")
        self.normal = self.column("normals")
        self._points = Points(lambda label: label.on_face(self))

    def part(self, slots: Value) -> Value:
        """Of a last axis that has an entry for each face, or for each point of each."""
        sizes = self.element.scheme.faces.sizes
        if slots.shape[-1] == len(sizes):
            return slots[..., self.number, None]
        return np.split(slots, np.cumsum(sizes), axis=-1)[self.number]

    def column(self, key: str) -> Any:
        return terms_of(self.part(self.element.columns[key]))

    def apply(self, formula: Formula, across: bool = False, **arguments: Any) -> Any:
        return self._points.apply(formula, across, n=self.normal, **arguments)

    def own_state(self) -> Any:
        return terms_of(self.builder.each(self.rule.values(), self.element.u[:, self.dofs]))

    @lazy
    def states(self) -> tuple[Any, Any]:
        """Those inside and outside, which at a boundary is that of its condition."""
        element = self.element
        trace = element.gather("u", self, element.space.ndofs, len(self.dofs))
        inner, outer = self._at_points(element.u[:, self.dofs], trace)
        for condition, state in enumerate(self.physics.states, 1):
            outer = self.imposed(
                "conditions",
                condition,
                outer,
                lambda face, f=state: face.apply(f, u=terms_of(inner)),
            )
        return terms_of(inner), terms_of(outer)

    def _at_points(self, *traces: Value) -> list[Value]:
        plan = self.rule.values()
        if self.rule.space.dim != 1:
            return list(self.builder.each(plan, np.array(traces)))
        # An edge's plan is so short that a loop over single rows would be mostly overhead.
        values = self.builder.each(side_by_side([plan] * len(traces)), np.hstack(traces))
        return np.split(values, len(traces), axis=1)

    @lazy
    def speeds(self) -> tuple[Any, Any]:
        """The greater of the two sides' speeds; and the lesser, which must not be negative."""
        inner, outer = self.states
        (own,) = self.apply(self.physics.speed, u=inner)
        (other,) = self.apply(self.physics.speed, True, u=outer)
        return np.maximum(own, other), np.minimum(own, other)

    def imposed(self, column: str, condition: int, old: Value, new: Callable[..., Any]) -> Value:
        """With ``new(face)`` in the elements where this face has the condition of that number."""
        chosen = self.column(column) == condition

        def overwrite() -> Any:
            # A face of its own, since what it computes on the way may be skipped.
            return np.where(chosen, new(Face(self.element, self.number)), terms_of(old))

        return self.builder.replace_where(self.builder.compute(chosen), old, overwrite)

    def tested(self, values: Value) -> Value:
        """As a `Residual` holds them: their moments on the face, or if collocated themselves."""
        if self.element.scheme.collocated:
            return values
        return self.builder.each(self.rule.values(1).transposed(), values)
