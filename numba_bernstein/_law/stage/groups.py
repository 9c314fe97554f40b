"""Fields that no flux couples are limited and damped apart, or a trace could flatten the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula
from ..._compiler.plan.symbols import as_symbols
from ..functions.inputs import Argument
from .physics import Physics


@dataclass(frozen=True)
class Groups:
    of_fields: tuple[int, ...]
    of_quantities: tuple[int, ...]
    """The group of each field, and of each entry of `positive`. They count from 0."""

    @classmethod
    def of(cls, physics: Physics, positive: Formula | None, ncoordinates: int) -> "Groups":
        def fields_read(formula: Formula) -> list[list[int]]:
            return [
                [
                    label.index // (ncoordinates if label.name == "du" else 1)
                    for label in labels
                    if isinstance(label, Argument) and label.name in ("u", "du", "inner", "outer")
                ]
                for labels in formula.reads()
            ]

        quantities = fields_read(positive) if positive else []
        ties = [
            [field, *read]
            for term in physics.terms
            for formula in term.couplings()
            for field, read in enumerate(fields_read(formula))
        ]
        groups = np.arange(physics.nfields)
        for tie in filter(None, ties + quantities):
            groups[np.isin(groups, groups[tie])] = groups[tie].min()
        numbers = np.unique(groups, return_inverse=True)[1].tolist()
        return cls(tuple(numbers), tuple(numbers[read[0]] if read else 0 for read in quantities))

    @property
    def count(self) -> int:
        return max(self.of_fields) + 1

    def fields(self, group: int) -> list[int]:
        return [field for field, own in enumerate(self.of_fields) if own == group]

    def quantities(self, group: int) -> list[int]:
        return [index for index, own in enumerate(self.of_quantities) if own == group]

    def by_field(self, symbols: list[Any]) -> Any:
        """An array with each field's symbol, from one for each group."""
        return as_symbols(np.fromiter((symbols[group] for group in self.of_fields), object))
