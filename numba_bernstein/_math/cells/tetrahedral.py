"""Symmetric rules inside the tetrahedron, as exact as the collapsed ones with half their points.

They are those of Witherden and Vincent (Comput. Math. Appl. 69, 2015), with positive weights.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._compiler.plan import Plan, identity, kronecker
from ..._locks import lazy
from ..._types import Floats, Rule
from . import at_points
from .exchanges import in_blocks
from .orthonormal import Basis
from .rules import AnyRule, ProductRule, Sampling
from .space import Space

ORBITS: dict[int, list[tuple[float, ...]]] = {
    3: [
        (0.018781320953002643,
         0.06734224221009817, 0.3108859192633006, 0.3108859192633006, 0.3108859192633006),
        (0.012248840519393659,
         0.09273525031089122, 0.09273525031089122, 0.09273525031089122, 0.7217942490673264),
        (0.007091003462846911,
         0.04550370412564965, 0.04550370412564965, 0.45449629587435036, 0.45449629587435036),
    ],
    4: [
        (0.015914214910688475,
         0.25, 0.25, 0.25, 0.25),
        (0.007054930201661171,
         0.0528965506653916, 0.3157011497782028, 0.3157011497782028, 0.3157011497782028),
        (0.005316154638809596,
         0.05048982259839637, 0.05048982259839637, 0.44951017740160365, 0.44951017740160365),
        (0.006201188454722437,
         0.047160700360997884, 0.18883383102600104, 0.18883383102600104, 0.5751716375870001),
        (0.0013517951383172236,
         0.021265472541483248, 0.021265472541483248, 0.14663881381848495, 0.8108302410985485),
    ],
    5: [
        (0.00966842481874671,
         0.25, 0.25, 0.25, 0.25),
        (1.0719880293209398e-05,
         6.198169944415972e-10, 6.198169944415972e-10, 6.198169944415972e-10, 0.999999998140549),
        (0.0038622230770709097,
         0.1607745353952616, 0.1607745353952616, 0.1607745353952616, 0.5176763938142153),
        (0.004927152055904881,
         0.03317043453573708, 0.32227652182142097, 0.32227652182142097, 0.32227652182142097),
        (0.0013439966632693638,
         0.045108918345413584, 0.045108918345413584, 0.045108918345413584, 0.8646732449637593),
        (0.006355680017283745,
         0.11229654600437605, 0.11229654600437605, 0.38770345399562395, 0.38770345399562395),
        (0.0013974036997164254,
         0.002554579233041331, 0.07970252326204012, 0.4588714487524593, 0.4588714487524593),
        (0.0017057598921242213,
         0.03377587068533858, 0.03377587068533858, 0.21409793218724835, 0.7183503264420745),
        (0.003420819327998023,
         0.03441591057817527, 0.1836413698099279, 0.1836413698099279, 0.5983013498019689),
    ],
}  # fmt: skip
"""By the collapsed rule's points per direction: weights, and unordered barycentric coordinates."""


@dataclass(frozen=True)
class TetrahedralRule(ProductRule):
    """For values, gradients and a weighted mass matrix."""

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{super().name}_tetrahedral"

    @lazy
    def signs(self) -> Floats:
        return np.ones(len(self.rule[1]))

    @lazy
    def rule(self) -> Rule:
        rows = np.array(
            [
                (*point[1:], weight)
                for weight, *coordinates in ORBITS[self.counts[0]]
                for point in sorted(set(itertools.permutations(coordinates)))
            ]
        )
        return rows[:, :3], rows[:, 3]

    def values(self, power: float = 0) -> Plan:
        return self._values(self.space, power, 1)

    def gradients(self, power: float = 0) -> Plan:
        degree = self.space.degrees[0]
        lower = self._values(self.space.with_degree(max(degree - 1, 0)), power, degree)
        return at_points.into(
            at_points.differences_plan(self.space), kronecker([identity(3), lower])
        )

    def sampling(self, basis: Basis) -> Sampling:
        return AnyRule(self.space, *self.rule).sampling(basis)

    def _values(self, space: Space, power: float, scale: int) -> Plan:
        points, weights = self.rule
        matrix = scale * weights[:, None] ** power * space.basis(points)
        return in_blocks(matrix, [space.lattice()], [points])
