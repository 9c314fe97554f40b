"""MFEM's DGMassInverse, on a curved mesh of its own making."""

from collections.abc import Callable

import numpy as np

import numba_bernstein as nbb


def problem(cell: str, degree: int, nelements: int) -> tuple[np.ndarray, np.ndarray, Callable]:
    """Jacobians at our rule of ``degree + 2`` points, moments, and a call of MFEM's solver.

    The jacobians vary by about 30% on an element. Raises ImportError without PyMFEM.
    """
    import mfem.ser as mfem

    dim = 2 if cell == "quadrilateral" else 3
    side = round(nelements ** (1 / dim))
    mesh = mfem.Mesh(*[side] * dim, cell.upper(), True, *[1.0] * dim, False)
    mesh.SetCurvature(2)
    generator, nodes = np.random.default_rng(0), mesh.GetNodes().GetDataArray()
    nodes += generator.uniform(-1, 1, len(nodes)) * {2: 0.026, 3: 0.017}[dim] / side
    elements = mfem.L2_FECollection(degree, dim, mfem.BasisType.Positive)
    space = mfem.FiniteElementSpace(mesh, elements)
    rule = mfem.IntRules.Get(mesh.GetElementBaseGeometry(0), 2 * degree + 3)
    inverse = mfem.DGMassInverse(space, rule, mfem.BasisType.GaussLegendre)
    inverse.SetRelTol(1e-14)
    inverse.SetAbsTol(0.0)

    factors = mesh.GetGeometricFactors(rule, mfem.GeometricFactors.DETERMINANTS)
    by_direction = factors.detJ.GetDataArray().reshape(mesh.GetNE(), *[degree + 2] * dim)
    weight = by_direction.transpose(0, *range(dim, 0, -1)).reshape(mesh.GetNE(), -1)
    mass = nbb.MeshMass(degree, cell, weight=weight, npoints=degree + 2, ordering="mfem")
    b = mass.apply(generator.uniform(-0.5, 0.5, (mass.nelements, mass.ndofs)))
    right, solution = mfem.Vector(b.ravel()), mfem.Vector(b.size)

    def solve(alive: tuple = (mesh, elements, space)) -> np.ndarray:
        solution.Assign(0.0)
        inverse.Mult(right, solution)
        return solution.GetDataArray().reshape(b.shape)

    return weight, b, solve
