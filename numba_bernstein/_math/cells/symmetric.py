"""Rules on the triangle that every turn and flip maps to themselves, with positive weights.

Two tetrahedra then sample their common face at the same points, however their corners are listed.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._compiler.plan import (
    Plan,
    compose,
    identity,
    kronecker,
    sparse_plan,
)
from ..._locks import lazy
from ..._types import Floats, Rule
from .exchanges import in_blocks, places_among
from .rules import ProductRule

_ORBITS: dict[int, list[tuple[float, ...]]] = {
    1: [(0.5,)],
    2: [(0.054975871827660935, 0.09157621350977074), (0.11169079483900574, 0.4459484909159649)],
    3: [
        (0.1125,),
        (0.06296959027241357, 0.10128650732345634),
        (0.0661970763942531, 0.4701420641051151),
    ],
    4: [
        (0.01708170142583172, 0.05297542370763198),
        (0.06355617013851249, 0.24211225663716834),
        (0.03127472751689283, 0.47400084665526954),
        (0.027377033792714816, 0.7129668705366716, 0.04801162273533298),
    ],
    5: [
        (0.04856789814139942,),
        (0.03891377050238714, 0.43708959149293664),
        (0.039823869463605124, 0.18820353561903272),
        (0.012788837829349016, 0.04472951339445271),
        (0.015667350113569536, 0.4896825191987376),
        (0.021641769688644688, 0.741198598784498, 0.2219629891607657),
    ],
    6: [
        (0.04292370935321986,),
        (0.008345965587590785, 0.49584093210300006),
        (0.00518965151632473, 0.028412669131210447),
        (0.03528804324754624, 0.21011690343261358),
        (0.019302094645324258, 0.1023561536774452),
        (0.03369837521864989, 0.4384890116738609),
        (0.005092724987562345, 0.1490547856360222, 0.8438360134979623),
        (0.02017459167918306, 0.2891181982347211, 0.045969606294078855),
    ],
    7: [
        (0.033332655919821604,),
        (0.013523851440530055, 0.48742864529736624),
        (0.016272888550531047, 0.12445782206399926),
        (0.028185691589537657, 0.42915961254311075),
        (0.028518439765667952, 0.22584007286790203),
        (0.0045692194071855164, 0.286214753544342, 0.7088499229661149),
        (0.0019704826707173805, 0.03285424868085981, 0.9507949708115487),
        (0.019231051903533816, 0.28452076401981824, 0.07127447151191105),
        (0.008756701025459664, 0.12452541585132824, 0.8487417743543355),
    ],
    8: [
        (0.01463110102632937,),
        (0.009053043488053946, 0.46163341153894416),
        (0.004009230410972753, 0.11277193163329657),
        (0.023306070891005663, 0.22110334091180575),
        (0.023155358198196137, 0.3965972214541254),
        (0.00785710162955908, 0.49174822235554605),
        (0.007162638560458594, 0.055010936365973956),
        (0.012761429928109172, 0.08739126183869812, 0.7234862752912133),
        (0.005809474130383361, 0.8335059575186426, 0.016607738983461587),
        (0.01562439656361978, 0.09761394632763093, 0.3324844699863577),
        (0.0012051086459801263, 0.03788276911851927, 0.9612657650021411),
        (0.008222685638396244, 0.01844331906216393, 0.3076804703356577),
    ],
}
"""Rules exact to the degree ``2 count - 1``, from Newton's method on the moments in 40 digits.

An orbit is a weight, and then nothing for the centre, s for the barycentric coordinates
(s, s, 1 - 2s), or s and t for (s, t, 1 - s - t).
"""


@dataclass(frozen=True)
class SymmetricRule(ProductRule):
    """For a triangle's values alone. Past the table it is the collapsed rule, turned 3 ways."""

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{super().name}_symmetric"

    @lazy
    def signs(self) -> Floats:
        return np.ones(len(self.rule[1]))

    @lazy
    def rule(self) -> Rule:
        if self.counts[0] not in _ORBITS:
            points, weights = self.space.quadrature(self.counts)
            barycentric = np.column_stack([1 - points.sum(axis=1), points])
            turned = [np.roll(barycentric, turn, axis=1)[:, 1:] for turn in range(3)]
            return np.vstack(turned), np.tile(weights / 3, 3)
        rows = []
        for weight, *free in _ORBITS[self.counts[0]]:
            s, t = (*free, *free, 1 / 3, 1 / 3)[:2]
            orbit = set(itertools.permutations((s, t, 1 - s - t if free else s)))
            rows += [(*point[1:], weight) for point in sorted(orbit)]
        return np.array(rows)[:, :2], np.array(rows)[:, 2]

    def values(self, power: float = 0) -> Plan:
        if self.counts[0] in _ORBITS:
            points, weights = self.rule
            matrix = weights[:, None] ** power * self.space.basis(points)
            return in_blocks(matrix, [self.space.lattice()], [points])
        exponents, size = self.space.multi_indices(), self.space.ndofs
        turned = np.concatenate(
            [places_among(np.roll(exponents, k, axis=1), exponents) for k in range(3)]
        )
        copies = sparse_plan(
            (3 * size, size), np.arange(3 * size), turned, np.full(3 * size, 3.0**-power)
        )
        return compose(
            copies, kronecker([identity(3), ProductRule(self.space, self.counts).values(power)])
        )
