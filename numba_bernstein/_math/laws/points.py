"""The start of every plan of a law: the state, and the user's functions at its points."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._compiler.plan import Builder, Coupling, Formula, Plan
from ..._compiler.plan.terms import variable
from ..._types import Indices
from ..cells.boundary import FaceRules
from ..cells.rules import ProductRule
from .scheme import PARAMETERS, Scheme


def variables(slots: Any) -> list[Any]:
    return [variable(row) for row in slots]


class Element:
    """Writes a plan whose input is ``u``, ``(fields, ndofs)``."""

    def __init__(self, scheme: Scheme, with_neighbours: bool = True) -> None:
        self.scheme, self.physics, self.builder = scheme, scheme.physics, Builder(scheme.ndata)
        builder, nfields = self.builder, scheme.physics.nfields
        self.parameters = builder.fresh(len(PARAMETERS) + len(self.physics.data))
        self.alarms = builder.fresh(2)
        builder.store(self.alarms[:, None], [0.0, 0.0])
        self.u = builder.array(nfields, scheme.at.space.ndofs)
        faces = scheme.faces.faces if with_neighbours else []
        self.traces = [builder.array(nfields, len(face.dofs)) for face in faces]

    def plan(self, outputs: Indices, addend: Indices | None = None) -> Plan:
        scheme, none = self.scheme, np.empty(0, np.intp)
        coupling = Coupling(
            self.parameters,
            none if addend is None else addend.ravel(),
            scheme.columns["links",][: len(self.traces)],
            self.traces,
            None if scheme.mixed else scheme.at.space.ndofs,
            self.alarms,
        )
        return self.builder.plan(self.u.ravel(), outputs.ravel(), coupling)

    def parameter(self, name: str) -> Indices:
        return self.parameters[PARAMETERS.index(name), None]

    def total(self, term: Any, reduction: np.ufunc = np.add) -> Indices:
        """A slot with the sum, or an extreme, over all entries."""
        slot = self.builder.fresh()
        self.builder.store([slot], [term], reduction)
        return slot

    def each_face(self) -> Iterator["Face"]:
        """A ``for`` over this is compiled as one loop for each shape of face."""
        rules = self.scheme.faces.rules
        for _, alike in itertools.groupby(range(len(rules)), rules.__getitem__):
            yield from (Face(self, number) for number in self.builder.in_turns(alike))


class Points:
    """The values of a formula's variables, at the points inside an element."""

    def __init__(self, element: Element) -> None:
        self.element, self.columns = element, element.scheme.columns
        self._known: dict[Any, Any] = {}

    def apply(self, formula: Formula, across: bool = False, **given: list[Any]) -> tuple[Any, ...]:
        """``given`` has vectors by their labels. ``across``, the data are the neighbour's."""

        def value_of(label: tuple[str, int]) -> Any:
            name, index = label
            if name in given:
                return given[name][index]
            label = ("outer data" if across and name == "data" else name), index
            if label not in self._known:
                self._known[label] = variable(self._slots(*label))
            return self._known[label]

        return formula.bound(value_of)

    def _slots(self, name: str, index: int) -> Indices:
        element = self.element
        if name == "t":
            return element.parameter("t")
        if name == "x":  # computed from the control points, which are fewer than the points
            return self._from_nodes(self.columns["nodes", index])
        if name != "n" and element.physics.data[index] == "number":
            return element.parameters[len(PARAMETERS) + index, None]
        return self._stored(name, index)

    def _from_nodes(self, nodes: Indices) -> Indices:
        scheme = self.element.scheme
        return self.element.builder.each(ProductRule(scheme.maps, scheme.at.counts).values(), nodes)

    def _stored(self, name: str, index: int) -> Indices:
        is_field = self.element.physics.data[index] == "field"
        return self.columns[(name, index, "inside") if is_field else (name, index)]


class Face(Points):
    """The same on one face."""

    def __init__(self, element: Element, number: int) -> None:
        super().__init__(element)
        rules = element.scheme.faces
        self.number, self.rule, self.dofs = number, rules.rules[number], rules.faces[number].dofs
        self.measure = variable(self.part(self.columns["measures",]))

    def part(self, slots: Indices) -> Indices:
        """Of a last axis that has an entry for each face, or for each point of each."""
        sizes = self.element.scheme.faces.sizes
        if slots.shape[-1] == len(sizes):
            return slots[..., self.number, None]
        return np.split(slots, np.cumsum(sizes), axis=-1)[self.number]

    def states(self) -> Indices:
        """``(2, fields, points)``: those inside and outside, which may be a boundary's."""
        element = self.element
        sides = element.builder.spread(2, element.physics.nfields, self.rule.npoints)
        traces = np.array([element.u[:, self.dofs], element.traces[self.number]])
        element.builder.each(self.rule.values(), traces, sides)
        for condition, state in enumerate(element.physics.states, 1):
            self.impose(condition, state, sides[0], sides[1])
        return sides

    def speeds(self, own: list[Any], other: list[Any]) -> tuple[Any, Any]:
        """The greater of the two sides' speeds; and the lesser, which must not be negative."""
        speed = self.element.physics.speed
        (a,), (b,) = self.apply(speed, u=own), self.apply(speed, True, u=other)
        return np.maximum(a, b), np.where(a < b, a, b)

    def impose(
        self, condition: int, formula: Formula, inner: Indices, target: Indices, factor: Any = 1.0
    ) -> None:
        """Overwrite ``target`` in the elements where this face has the condition of that number."""
        element = self.element
        chosen = variable(self.part(self.columns["conditions",])) == condition
        with element.builder.only_if(element.total(chosen)):
            # A face of its own, since what it computes on the way may be skipped.
            results = Face(element, self.number).apply(formula, u=variables(inner))
            pairs = zip(results, variables(target), strict=True)
            element.builder.store(
                target, [np.where(chosen, factor * new, old) for new, old in pairs]
            )

    def _from_nodes(self, nodes: Indices) -> Indices:
        scheme = self.element.scheme
        rules = FaceRules(scheme.maps, scheme.at.counts, symmetric=True)
        values, dofs = rules.rules[self.number].values(), rules.faces[self.number].dofs
        return self.element.builder.each(values, nodes[dofs])

    def _stored(self, name: str, index: int) -> Indices:
        if name == "n":
            return self.part(self.columns["normals",][index])
        if self.element.physics.data[index] == "field":
            return self.part(self.columns[name, index, "faces"])
        slots = self.columns[name, index]
        return slots if name == "data" else self.part(slots)
