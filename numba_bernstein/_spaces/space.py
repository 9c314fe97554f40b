"""What the rest of the library needs to know of the polynomials on a cell."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._plan.steps import Plan
from .._types import Floats, Indices


@dataclass(frozen=True)
class Space(ABC):
    """The Bernstein basis on a cell, with one degree for each direction.

    *Modes* are coefficients in the L²-orthonormal basis that diagonalises the mass matrix.
    *Samples* are values at the points of `quadrature`, times the roots of its weights, so
    that modes and samples are related by an orthogonal map.
    """

    degrees: tuple[int, ...]

    @property
    def dim(self) -> int:
        return len(self.degrees)

    @property
    def npoints(self) -> int:
        """The number of points in the rule with ``degree + 1`` per direction."""
        return math.prod(degree + 1 for degree in self.degrees)

    @property
    @abstractmethod
    def ndofs(self) -> int: ...

    @abstractmethod
    def multi_indices(self) -> Indices: ...

    @abstractmethod
    def mass_matrix(self) -> Floats: ...

    @abstractmethod
    def condition_number(self) -> int:
        """κ₂ of the mass matrix, which is an integer on every cell."""

    @abstractmethod
    def basis(self, points: Floats) -> Floats:
        """``(npoints, ndofs)``, for points of shape ``(npoints, dim)``."""

    @abstractmethod
    def gradients(self, points: Floats) -> Floats:
        """``(npoints, ndofs, dim)``."""

    @abstractmethod
    def quadrature(self, counts: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Points of shape ``(npoints, dim)``, and weights."""

    @abstractmethod
    def solve_plan(self, method: str) -> Plan: ...

    @abstractmethod
    def apply_plan(self) -> Plan: ...

    @abstractmethod
    def weighted_plan(self) -> Plan: ...

    @abstractmethod
    def modes_plan(self) -> Plan:
        """From coefficients to modes: ``Λ^½ Qᵀ``."""

    @abstractmethod
    def coefficients(self, modes: Floats) -> Floats:
        """From rows of modes to coefficients: ``Q Λ^-½``."""

    @abstractmethod
    def analyse(self, samples: Floats, counts: tuple[int, ...]) -> Floats:
        """From rows of samples to the modes of their best approximation."""

    @abstractmethod
    def integrate(self, values: Floats, counts: tuple[int, ...]) -> Floats:
        """From rows of values at the quadrature points to moments against the basis."""


def lines_along(shape: tuple[int, ...], axis: int) -> Indices:
    """The lines of a C-ordered block of slots that run along ``axis``."""
    slots = np.arange(np.prod(shape)).reshape(shape)
    return np.moveaxis(slots, axis, -1).reshape(-1, shape[axis])
