"""What every term starts from: the state, the geometry, and the user's functions at points."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..._compiler.plan import Builder, Formula, Plan, Value, matrix_plan, side_by_side, symbols_of
from ..._compiler.plan.symbols import as_objects, as_symbols
from ..._compiler.plan.tangents import pushed
from ..._locks import lazy
from ..._math.operators import mapping
from ..._types import SMALLEST
from ..functions.inputs import Argument, Input
from .scheme import Scheme

T = TypeVar("T")
FacePart: TypeAlias = Callable[["Face"], Value]
CHANGE = "change of "
"""The prefix that makes an array's name that of its derivative."""
MIDDLE = 0.5
"""The value of ``across`` that asks for the mean of the two sides' data."""


class Points:
    """Where formulas are evaluated."""

    def __init__(self, value_of: Callable[[Input], Value], declared: Collection[Input]) -> None:
        self._value_of = value_of
        self._declared = declared
        self._known: dict[Input, Any] = {}

    def apply(self, formula: Formula, across: float = False, **arguments: Any) -> Any:
        """The formula's results as an array of symbols.

        With ``across``, the data are the neighbour's.
        """
        return _array(formula.bound(lambda label: self._term(label, across, arguments)))

    def change(
        self, formula: Formula, name: str, change: Any, across: float = False, **arguments: Any
    ) -> Any:
        """The derivative of its results, along a change of the argument of that name."""
        values = [self._term(label, across, arguments) for label in formula.labels]
        changes = [
            as_objects(change).flat[label.index] if getattr(label, "name", "") == name else 0.0
            for label in formula.labels
        ]
        return _array(pushed(formula, values, changes)[1])

    def _argument(self, name: str, arguments: dict[str, Any]) -> Any:
        return arguments[name]

    def _term(self, label: Input, across: float, arguments: dict[str, Any]) -> Any:
        if isinstance(label, Argument):
            return as_objects(self._argument(label.name, arguments)).flat[label.index]
        if across == MIDDLE and label.across() != label:
            return 0.5 * (self._term(label, False, arguments) + self._term(label, True, arguments))
        label = label.across() if across else label
        if label not in self._declared:
            raise AssertionError(f"a formula reads {label} here, but no term's `reads` has it")
        if label not in self._known:
            self._known[label] = symbols_of(self._value_of(label))
        return self._known[label]


def _array(terms: Sequence[Any]) -> Any:
    return as_symbols(np.fromiter(terms, object))


class Names(NamedTuple):
    """The names in a pass."""

    arrays: list[str]
    parameters: list[Any]
    reductions: list[Any]


class Element:
    """Writes the plan of a pass. Its arrays, parameters and reductions go by that pass's names."""

    def __init__(self, scheme: Scheme, names: Names, sharing: bool) -> None:
        self.sharing = sharing
        self.scheme = scheme
        self.physics = scheme.physics
        self.space = scheme.at.space
        self.columns = scheme.columns
        self.faces: dict[FacePart, list[Value]] = {}
        """What `visit_faces` has found, by part and then by face."""
        self.reported: dict[Any, Any] = {}
        """The element's own greatest of each reduction, as far as it has been reported."""
        self.tests_faces = not scheme.collocated
        """Whether `Face.tested` gives moments, and not the values themselves."""
        self._arrays = names.arrays
        self._parameters = [*names.parameters, *self.physics.parameters, *range(scheme.nnumbers)]
        self._parameters += scheme.tables
        self._reductions = names.reductions
        self._field_strides: dict[int, int] = {}
        self.builder = Builder(scheme.ndata, len(self._parameters), len(names.reductions))

    def plan(self) -> Plan:
        """If the pass has arrays of changes, it is that of the derivative."""
        places = {name: index for index, name in enumerate(self._arrays)}
        tangents = {places[k]: places[CHANGE + k] for k in places if CHANGE + k in places}
        links = self.columns.get("links", np.empty(0, np.intp))
        return self.builder.plan(links, self._field_strides, tangents)

    def parameter_slot(self, name: Any) -> Value:
        return self.builder.parameters[self._parameters.index(name), None]

    def parameter(self, name: Any) -> Any:
        return symbols_of(self.parameter_slot(name))

    def column(self, key: Any) -> Any:
        return symbols_of(self.columns[key])

    def load(self, array: str, size: int | None = None, nrows: int | None = None) -> Value:
        """The element's row, ``(nrows, size)``: by default each field's coefficients."""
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

    def send(self, at_points: FacePart) -> list[Value]:
        """Visits a part, which the neighbours find `Face.received`. It gives the part, tested."""
        # Two kinds of cell may test in different ways, so they exchange the values at the points.
        sent = at_points if self.scheme.mixed else _tested(at_points)
        tested = _tested(at_points) if self.scheme.mixed else sent
        self.visit_faces(*dict.fromkeys([sent, tested]))
        if "sent" in self._arrays:
            self.store("sent", np.hstack(self.faces[sent]))
        return self.faces[tested]

    def report(self, reduction: str, term: Any) -> None:
        """Asks for a symbol's greatest in the mesh, unless the pass has no use for it."""
        assert reduction in (*self._reductions, *self.physics.reductions), f"declare {reduction!r}"
        if reduction in self._reductions:
            (own,) = symbols_of(self.builder.report(self._reductions.index(reduction), term))
            self.reported[reduction] = np.maximum(own, self.reported.get(reduction, 0.0))

    def report_by_field(self, reduction: str, terms: Any) -> None:
        self.builder.report(self._reductions.index((reduction, 0)), terms)

    def total(self, terms: Any, reduction: np.ufunc = np.add) -> Any:
        """The sum, or an extreme, of each term over its entries."""
        return symbols_of(self.builder.reduce(reduction, terms))

    @lazy
    def u(self) -> Value:
        """The coefficients, ``(fields, ndofs)``."""
        return self.load("u")

    @lazy
    def values(self) -> Value:
        """The state at the points inside, ``(fields, points)``."""
        return self.builder.each(self.scheme.at.values(), self.u)

    @lazy
    def metrics(self) -> Any:
        """Symbols ``(dim, coordinates)`` at those points: the jacobian times each ``∂ξ / ∂x``."""
        if "metrics" in self.columns:
            return self.column("metrics")
        metrics = mapping.metrics(self._slopes.tolist(), (self.column("orientation"),))
        return _array(metrics).reshape(self._slopes.shape)

    @lazy
    def jacobians(self) -> Any:
        if "metrics" in self.columns:
            return self.column("jacobians")
        return self._slopes[0] @ self.metrics[0]

    @lazy
    def _slopes(self) -> Any:
        """Symbols for each ``∂x / ∂ξ``. Most points have theirs in common."""
        table = mapping.monomial_slopes(self.scheme.maps, self.scheme.at.rule[0])
        rows = table.reshape(-1, table.shape[2])
        _, firsts, places = np.unique(rows.round(12), True, True, axis=0)
        slopes = self.builder.each(matrix_plan(rows[firsts]), self.columns["monomials"])
        return symbols_of(slopes[:, places.reshape(table.shape[:2])].swapaxes(0, 1))

    @lazy
    def inside(self) -> Points:
        return self.points()

    def points(self) -> Points:
        """The points inside, anew: a branch takes its own, since it may be skipped."""
        return Points(lambda label: label.inside(self), self.scheme.inside)

    def masses(self, c: Value) -> Any:
        """The integral of each row of coefficients."""
        if self.scheme.affine:
            return self.total(symbols_of(c)) * self.moments
        return self.total(self.moments * symbols_of(c))

    def means(self, c: Value) -> Value:
        if self.scheme.affine:
            return self.builder.compute(self.total(symbols_of(c)) / self.space.ndofs)
        masses = self.masses(c)
        return self.builder.compute(masses / self.total(self.moments))

    @property
    def moments(self) -> Any:
        """The integrals of the basis functions, which on an affine element are all the same."""
        if self.scheme.affine:
            return self.jacobians * (self.space.volume / self.space.ndofs)
        return self.column("moments")

    def visit_faces(self, *parts: FacePart) -> None:
        """One loop for each shape of face, in which the parts have states and formulas in common.

        All faces of one shape must make the same calls.
        """
        parts = tuple(part for part in parts if part not in self.faces)
        if not parts:
            return
        self.u  # noqa: B018 (loaded before the loop)
        rules = self.scheme.faces.rules
        results = []

        def turn(number: int) -> list[Value]:
            face = Face(self, number)
            return [face.once(part) for part in parts]

        for _, alike in itertools.groupby(range(len(rules)), rules.__getitem__):
            results += self.builder.in_turns(alike, turn)
        self.faces |= {part: [values[i] for values in results] for i, part in enumerate(parts)}


def _tested(part: FacePart) -> FacePart:
    return lambda face: face.tested(face.once(part))


class Face(Points):
    def __init__(self, element: Element, number: int) -> None:
        self.element = element
        self.builder = element.builder
        self.physics = element.physics
        self.number = number
        self.rule = element.scheme.faces.rules[number]
        self.dofs = element.scheme.faces.faces[number].dofs
        self._found: dict[Any, Any] = {}
        super().__init__(lambda label: label.on_face(self), self.physics.on_faces)

    @property
    def measure(self) -> Any:
        return self._geometry[0]

    @property
    def normal(self) -> Any:
        return self._geometry[1]

    @lazy
    def _geometry(self) -> tuple[Any, Any]:
        columns = self.element.columns
        if "area vectors" not in columns:
            return self.column("measures"), self.column("normals")
        ends = np.cumsum([len(face.corners) for face in self.element.scheme.faces.faces])
        at_corners = np.split(columns["area vectors"], ends, axis=1)[self.number]
        linear = replace(self.rule, space=self.rule.space.with_degree(1))
        vectors = symbols_of(self.builder.each(linear.values(), at_corners))
        # Over the mean measure, so that no square leaves the range of floats.
        mean = self.column("measures")
        scaled = vectors * symbols_of(self.builder.compute(1 / np.maximum(mean, SMALLEST)))
        length = np.sqrt(scaled @ scaled)
        return mean * length, np.where(length > 0, scaled * (1 / length), self.column("normals"))

    def _argument(self, name: str, arguments: dict[str, Any]) -> Any:
        return arguments[name] if name in arguments or name != "n" else self.normal

    def once(self, function: Callable[["Face"], T]) -> T:
        """What several parts need is computed for the first."""
        if function not in self._found:
            self._found[function] = function(self)
        return self._found[function]

    def part(self, slots: Value) -> Value:
        """This face's part of a last axis that has an entry for each face, or for each point of
        each.
        """
        sizes = self.element.scheme.faces.sizes
        if slots.shape[-1] == len(sizes):
            return slots[..., self.number, None]
        return np.split(slots, np.cumsum(sizes), axis=-1)[self.number]

    def column(self, key: str) -> Any:
        return symbols_of(self.part(self.element.columns[key]))

    def trace_of(self, c: Value) -> Any:
        """Symbols at its points, from rows of the element's coefficients."""
        return symbols_of(self.builder.each(self.rule.values(), c[..., self.dofs]))

    def traces(self) -> list[Value]:
        """The states of its two elements at its points. On a boundary both are the inner one."""
        element = self.element
        both = (
            element.u[:, self.dofs],
            element.gather("u", self, element.space.ndofs, len(self.dofs)),
        )
        plan = self.rule.values()
        if self.rule.space.dim != 1:
            return list(self.builder.each(plan, np.array(both)))
        # An edge's plan is so short that a loop over single rows would be mostly overhead.
        return np.split(self.builder.each(side_by_side([plan, plan]), np.hstack(both)), 2, axis=1)

    @lazy
    def states(self) -> tuple[Any, Any]:
        """The states inside and outside. At a boundary the outer one is that of its condition."""
        inner, outer = self.traces()
        for term in self.physics.terms:
            outer = term.outer_state(self, inner, outer)
        return symbols_of(inner), symbols_of(outer)

    def imposed(
        self, column: str, conditions: Sequence[int], old: Value, new: Callable[..., Any]
    ) -> Value:
        """``old``, but ``new(face)`` in the elements where this face has one of the conditions
        with these numbers.
        """
        chosen = np.stack([self.column(column) == condition for condition in conditions]).any()

        def overwrite() -> Any:
            # A new face, since what it computes on the way may be skipped.
            return np.where(chosen, new(Face(self.element, self.number)), symbols_of(old))

        return self.builder.replace_where(self.builder.compute(chosen), old, overwrite)

    def tested(self, values: Value) -> Value:
        """Values as a `Residual` holds them: their moments on the face, or if collocated
        themselves.
        """
        if not self.element.tests_faces:
            return values
        return self.builder.each(self.rule.values(1).transposed(), values)

    def received(self) -> Value:
        """What the neighbour has sent, tested. On the boundary it is 0."""
        element = self.element
        rules = element.scheme.faces
        sizes = rules.sizes if element.scheme.mixed else [len(face.dofs) for face in rules.faces]
        sent = element.gather("sent", self, sum(sizes), sizes[self.number])
        theirs = self.imposed("interior", [0], sent, lambda _: 0.0)
        return self.tested(theirs) if element.scheme.mixed else theirs
