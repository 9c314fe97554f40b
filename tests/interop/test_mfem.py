"""Against MFEM's own curved meshes, quadrature rules and matrices."""

import mfem.ser as mfem
import numpy as np
import pytest
from exact import DIMS
from numpy.testing import assert_allclose

import numba_bernstein as nbb


def curved_mesh(cell):
    dim, name = DIMS[cell], "WEDGE" if cell == "prism" else cell.upper()
    kind = [getattr(mfem.Element, name)] if dim > 1 else []
    mesh = getattr(mfem.Mesh, f"MakeCartesian{dim}D")(*[2] * dim, *kind)
    mesh.SetCurvature(2)
    nodes = mesh.GetNodes().GetDataArray()
    nodes += np.random.default_rng(0).uniform(-0.015, 0.015, len(nodes))
    return mesh


def positive_elements(cell, degree):
    return mfem.L2_FECollection(degree, DIMS[cell], mfem.BasisType.Positive)


def each_point(rule):
    return [rule.IntPoint(q) for q in range(rule.GetNPoints())]


def coordinates(rule, cell):
    points = np.array([(p.x, p.y, p.z) for p in each_point(rule)])
    return points[:, 0] if cell == "interval" else points[:, : DIMS[cell]]


@pytest.mark.parametrize("degree", range(7))
@pytest.mark.parametrize("cell", DIMS)
def test_the_basis_is_in_their_order(cell, degree):
    mesh, elements = curved_mesh(cell), positive_elements(cell, degree)
    element = elements.FiniteElementForGeometry(mesh.GetElementBaseGeometry(0))
    rule = mfem.IntRules.Get(element.GetGeomType(), 5)
    shape, theirs = mfem.Vector(element.GetDof()), []
    for point in each_point(rule):
        element.CalcShape(point, shape)
        theirs.append(shape.GetDataArray().copy())
    ours = nbb.basis(degree, coordinates(rule, cell), cell)
    assert_allclose(nbb.reorder(ours, cell, target="mfem"), theirs, atol=1e-14)


@pytest.mark.parametrize(("degree", "method"), [(1, "auto"), (3, "factored"), (3, "iterative")])
@pytest.mark.parametrize("cell", DIMS)
def test_their_matrices_on_their_curved_meshes(cell, degree, method):
    mesh, elements = curved_mesh(cell), positive_elements(cell, degree)
    space = mfem.FiniteElementSpace(mesh, elements)
    rule = mfem.IntRules.Get(mesh.GetElementBaseGeometry(0), 2 * degree + 3)
    integrator, block = mfem.MassIntegrator(), mfem.DenseMatrix()
    integrator.SetIntRule(rule)
    blocks, weight = [], np.empty((mesh.GetNE(), rule.GetNPoints()))
    for e in range(mesh.GetNE()):
        mapping = mesh.GetElementTransformation(e)
        integrator.AssembleElementMatrix(space.GetFE(e), mapping, block)
        blocks.append(block.GetDataArray().copy())
        for q, point in enumerate(each_point(rule)):
            mapping.SetIntPoint(point)
            weight[e, q] = mapping.Weight()
    assert (np.ptp(weight, axis=1) > 0.01 * weight[:, 0]).all()

    their_rule = coordinates(rule, cell), [point.weight for point in each_point(rule)]
    mass = nbb.MeshMass(
        degree, cell, weight=weight, rule=their_rule, method=method, ordering="mfem"
    )
    c = np.random.default_rng(1).uniform(-1, 1, (mass.nelements, mass.ndofs))
    b = np.einsum("eij,ej->ei", blocks, c)
    assert_allclose(mass.apply(c), b, rtol=0, atol=1e-13 * np.abs(b).max())
    assert_allclose(mass.solve(b.ravel()), c.ravel(), rtol=0, atol=1e-11)
