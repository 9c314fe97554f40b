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

    def parameter(self, name: str) -> Any:
        return variable(self.parameters[PARAMETERS.index(name), None])

    def total(self, term: Any, reduction: np.ufunc = np.add) -> Indices:
        """A slot with the sum, or an extreme, over all entries."""
        slot = self.builder.fresh()
        self.builder.store([slot], [term], reduction)
        return slot

    def alike_faces(self) -> Iterator[tuple[ProductRule, list[int], Indices]]:
        """Each rule, the faces that have it, and their points among those of all faces."""
        rules, first = self.scheme.faces, 0
        for rule, group in itertools.groupby(range(len(rules.faces)), rules.rules.__getitem__):
            faces = list(group)
            yield rule, faces, first + np.arange(len(faces) * rule.npoints).reshape(len(faces), -1)
            first += len(faces) * rule.npoints

    def per_point(self, slots: Indices) -> Indices:
        """For the points of all faces, from a last axis that may have an entry for each face."""
        sizes = self.scheme.faces.sizes
        return slots if slots.shape[-1] == sum(sizes) else np.repeat(slots, sizes, axis=-1)

    def face_values(self) -> Indices:
        """``(2, fields, points)``: the states inside and outside, boundary states included."""
        rules, builder = self.scheme.faces, self.builder
        sides = builder.spread(2, self.physics.nfields, sum(rules.sizes))
        for rule, faces, points in self.alike_faces():
            own = self.u[:, np.array([rules.faces[k].dofs for k in faces])]
            other = np.stack([self.traces[k] for k in faces], axis=1)
            builder.each(rule.values(), np.array([own, other]), sides[:, :, points])
        for number, state in enumerate(self.physics.states, 1):
            self.impose(number, state, sides[0], sides[1])
        return sides

    def impose(
        self, number: int, formula: Formula, inner: Indices, target: Indices, factor: Any = 1.0
    ) -> None:
        """Overwrite ``target`` on the faces that have the condition of this number."""
        conditions = self.scheme.columns["conditions",]
        with self.builder.only_if(self.total(variable(conditions) == number)):
            chosen = variable(self.per_point(conditions)) == number
            results = Points(self, "faces").apply(formula, u=variables(inner))
            pairs = zip(results, variables(target), strict=True)
            self.builder.store(target, [np.where(chosen, factor * new, old) for new, old in pairs])


class Points:
    """The values of a formula's variables, "inside" an element or on its "faces"."""

    def __init__(self, element: Element, place: str) -> None:
        self._element, self._place = element, place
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
        element, columns = self._element, self._element.scheme.columns
        if name == "t":
            return element.parameters[PARAMETERS.index("t"), None]
        if name == "n":
            return element.per_point(columns["normals",][index])
        if name == "x":
            return self._coordinate(columns["nodes", index])
        if element.physics.data[index] == "number":
            return element.parameters[len(PARAMETERS) + index, None]
        if element.physics.data[index] == "field":
            return columns[name, index, self._place]
        return columns[name, index] if name == "data" else element.per_point(columns[name, index])

    def _coordinate(self, nodes: Indices) -> Indices:
        """It is computed from the control points, which are fewer than the points."""
        scheme, builder = self._element.scheme, self._element.builder
        if self._place == "inside":
            return builder.each(ProductRule(scheme.maps, scheme.at.counts).values(), nodes)
        rules = FaceRules(scheme.maps, scheme.at.counts, symmetric=True)
        result = builder.fresh(sum(rules.sizes))
        for _, faces, points in self._element.alike_faces():
            traces = nodes[np.array([rules.faces[k].dofs for k in faces])]
            builder.each(rules.rules[faces[0]].values(), traces, result[points])
        return result
