"""Every public function and method, on a small and a large input, beside the plain alternative.

Each row is ``name: (ours, plain)``. Where NumPy has no short way, ``plain`` is an array of about
the size that the call reads or writes, and the alternative is a copy of it.
"""

import importlib.util
import inspect
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import comb

import numba_bernstein as nbb
from numba_bernstein import dg, kernels

from ..common import Table, best_times, curved_weights, ndofs, scratch
from ..own_loops import by_matrix, call, each_row, each_row_with_work
from ..polynomials import shaken_mesh

UNTIMED = {
    "StepError": "it is an exception",
    "Diffusion": "it only holds its arguments",
    "Mesh.distribute": "it needs MPI: see the section `ranks`",
}
NEEDS = {"Mesh.plot": "matplotlib", "Mesh.from_meshio": "meshio"}
"""The rows that are left out without these packages."""


def public_names() -> set[str]:
    names = set()
    for module in nbb, dg, kernels:
        for name in module.__all__:
            item = getattr(module, name)
            if not inspect.ismodule(item):
                names.add(f"kernels.{name}" if module is kernels else name)
            for member in vars(item) if inspect.isclass(item) else ():
                if not member.startswith("_") and inspect.isroutine(getattr(item, member)):
                    names.add(f"{name}.{member}")
    return names


def check_complete(timed) -> None:
    absent = {name for name, package in NEEDS.items() if not importlib.util.find_spec(package)}
    if missing := public_names() - set(timed) - set(UNTIMED) - absent:
        raise LookupError(f"these public names have no row: {', '.join(sorted(missing))}")


def random(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, shape)


def linear(operation, c: np.ndarray, *more, **options) -> tuple:
    """Beside a product with its matrix."""
    rows = c.reshape(len(c), -1)
    units = np.eye(rows.shape[1]).reshape(-1, *c.shape[1:])
    matrix = operation(units, *more, **options).reshape(len(units), -1)
    return partial(operation, c, *more, **options), partial(np.matmul, rows, matrix)


def polynomials(large: bool) -> dict:
    count, cell = 30_011 if large else 1, "triangle"
    c, line, mass = random(count, 21), random(count, 8), nbb.mass_matrix(5, cell)
    on_cell = partial(linear, cell=cell)
    x, (points, weights) = random(count + 6, 2) / 4, nbb.quadrature(7, cell)
    vertices, table = shaken_mesh(cell, count), nbb.basis(5, points, cell)
    at, tested = nbb.basis(1, points, cell), weights[:, None] * table
    fitted, indices = np.linalg.solve(mass, tested.T).T, nbb.multi_indices(5, cell)
    products = nbb.multiply(np.eye(8)[:, None], np.eye(8)).reshape(64, -1)
    order = nbb.reorder(np.arange(21), cell, target="vtk").astype(int)
    integrals = {"degree": 5, "cell": cell, "vertices": vertices, "npoints": 7}

    def wave(x):
        return np.sin(x[..., 0])

    def by_powers():
        coordinates = np.column_stack([1 - x.sum(axis=1), x])
        return (coordinates[:, None] ** indices).prod(axis=2)

    return {
        "elevate": on_cell(nbb.elevate, c, 6),
        "reduce_degree": on_cell(nbb.reduce_degree, c, 3),
        "multiply_by_x": on_cell(nbb.multiply_by_x, c),
        "derivative": on_cell(nbb.derivative, c),
        "antiderivative": on_cell(nbb.antiderivative, c),
        "interpolate": on_cell(nbb.interpolate, c),
        "subdivide": on_cell(nbb.subdivide, c),
        "coarsen": on_cell(nbb.coarsen, random(count, 4, 21)),
        "solve": on_cell(nbb.solve, c),
        "to_legendre": linear(nbb.to_legendre, line),
        "from_legendre": linear(nbb.from_legendre, line),
        "reorder": (partial(nbb.reorder, c, cell, target="vtk"), partial(c.take, order, 1)),
        "multiply": (
            partial(nbb.multiply, line, line),
            lambda: (line[:, :, None] * line[:, None]).reshape(count, -1) @ products,
        ),
        "l2_norm": (
            partial(nbb.l2_norm, c, cell=cell),
            lambda: np.sqrt(np.einsum("ei,ei->e", c @ mass, c)),
        ),
        "enforce_bounds": (partial(nbb.enforce_bounds, c, 1, 2, cell=cell), partial(c.clip, 1, 2)),
        "basis": (partial(nbb.basis, 5, x, cell), by_powers),
        "evaluate": (partial(nbb.evaluate, c[0], x, cell=cell), lambda: by_powers() @ c[0]),
        "moments": (partial(nbb.moments, wave, **integrals), lambda: wave(at @ vertices) @ tested),
        "project": (partial(nbb.project, wave, **integrals), lambda: wave(at @ vertices) @ fitted),
    }


def matrices(large: bool) -> dict:
    n = 431 if large else 7
    i, square = np.arange(n + 1), np.empty((n + 1, n + 1))
    definite = nbb.mass_matrix(n) + np.eye(n + 1)
    eigh = partial(np.linalg.eigh, definite)

    def by_binomials():
        return (
            np.outer(comb(n, i), comb(n, i) / (2 * n + 1))
            / comb(2 * n, np.r_[: 2 * n + 1])[i[:, None] + i]
        )

    return {
        "mass_matrix": (partial(nbb.mass_matrix, n), by_binomials),
        "inverse_mass_matrix": (
            partial(nbb.inverse_mass_matrix, n),
            partial(np.linalg.inv, definite),
        ),
        "inverse_factors": (partial(nbb.inverse_factors, n), square),
        "cholesky_factor": (partial(nbb.cholesky_factor, n), partial(np.linalg.cholesky, definite)),
        "spectral_decomposition": (partial(nbb.spectral_decomposition, n), eigh),
        "elevation_matrix": (partial(nbb.elevation_matrix, n - 3, n), square),
        "condition_number": (partial(nbb.condition_number, n), lambda: math.comb(2 * n + 1, n)),
        "multi_indices": (
            partial(nbb.multi_indices, min(n, 29), "triangle"),
            partial(np.tril_indices, min(n, 29) + 1),
        ),
        "quadrature": (partial(nbb.quadrature, n), partial(np.polynomial.legendre.leggauss, n)),
        "kernels.q_hahn": (partial(kernels.q_hahn, square), eigh),
        "kernels.q_recurrence": (partial(kernels.q_recurrence, square), eigh),
        "kernels.q_elevation": (partial(kernels.q_elevation, square), eigh),
    }


def in_loops(large: bool) -> dict:
    count = 30_011 if large else 11
    c, higher, lower = random(count, 8), random(count, 9), random(count, 5)
    up, down = (partial(by_matrix, c, out, random(out.shape[1], 8)) for out in (higher, lower))
    return {
        "kernels.elevate": (partial(each_row(kernels.elevate), c, higher), up),
        "kernels.multiply_by_x": (partial(each_row(kernels.multiply_by_x), c, higher), up),
        "kernels.reduce_degree": (partial(each_row_with_work, c, lower, np.empty(8)), down),
        "compiled": (
            partial(call, nbb.compiled(nbb.elevate, from_degree=7, degree=8), c, higher),
            partial(nbb.elevate, c, 8, out=higher),
        ),
    }


def masses(large: bool) -> dict:
    count, cell = 1331 if large else 3, "hexahedron"
    b, weight = random(count, ndofs(3, cell)), curved_weights(cell, 5, count)
    solver, new_mass = nbb.MassSolver(3, cell), partial(nbb.MeshMass, 3, cell, npoints=5)
    mass, (points, weights) = new_mass(weight=weight), nbb.quadrature(5, cell)
    table, reference = nbb.basis(3, points, cell), nbb.mass_matrix(3, cell)

    def assembled():
        return (table.T * (weight * weights)[:, None]) @ table

    blocks = assembled()
    stored = partial(np.matmul, blocks, b[..., None])
    return {
        "MassSolver": (partial(nbb.MassSolver, 3, cell), partial(np.linalg.inv, reference)),
        "MassSolver.solve": linear(solver.solve, b),
        "MassSolver.apply": linear(solver.apply, b),
        "MassSolver.solve_weighted": (partial(solver.solve_weighted, b, b.copy()), stored),
        "MeshMass": (partial(new_mass, weight=weight), assembled),
        "MeshMass.solve": (partial(mass.solve, b), stored),
        "MeshMass.apply": (partial(mass.apply, b), stored),
        "MeshMass.update": (partial(mass.update, b, 0.1, b), lambda: b + 0.1 * stored()[..., 0]),
        "MeshMass.enforce_bounds": (partial(mass.enforce_bounds, b, 1, 2), partial(b.clip, 1, 2)),
        "MeshMass.tosparse": (mass.tosparse, assembled),
    }


def building_blocks(large: bool) -> dict:
    mesh, cell = dg.Mesh.box("triangle", 131 if large else 3), "triangle"
    evaluator, corners, vertices = dg.Evaluator(3, cell), mesh.corners[cell], mesh.vertices[cell]
    faces, c = dg.Faces(corners, evaluator), random(len(corners), 10)
    traces = faces.outer(c)
    picks = faces.outer(np.arange(c.size, dtype=float).reshape(c.shape)).astype(np.intp)

    def geometry():
        found = dg.Geometry(vertices, evaluator)
        return found.points, found.jacobians, found.metrics, found.face_points, found.normals

    return {
        "Evaluator": (
            partial(dg.Evaluator, 3, cell),
            partial(nbb.basis, 3, evaluator.points, cell),
        ),
        "Evaluator.values": linear(evaluator.values, c),
        "Evaluator.gradients": linear(evaluator.gradients, c),
        "Evaluator.moments": linear(evaluator.moments, evaluator.values(c)),
        "Evaluator.gradient_moments": linear(evaluator.gradient_moments, evaluator.gradients(c)),
        "Evaluator.face_values": linear(evaluator.face_values, traces),
        "Evaluator.face_moments": linear(evaluator.face_moments, evaluator.face_values(traces)),
        "Faces": (partial(dg.Faces, corners, evaluator), partial(np.unique, corners, axis=0)),
        "Faces.outer": (partial(faces.outer, c), partial(c.take, picks)),
        "Geometry": (geometry, np.concatenate([array.ravel() for array in geometry()])),
    }


def meshes(large: bool) -> dict:
    count, cell = 131 if large else 3, "triangle"
    mesh = dg.Mesh.box(cell, count)
    corners, vertices = mesh.corners[cell], mesh.vertices[cell]
    u, points, folder = random(len(corners), 10), random(len(corners), 2) - 1, scratch()
    nodes = np.empty((corners.max() + 1, 2))
    nodes[corners] = vertices
    file, lattice = folder / "box.su2", nbb.multi_indices(3, cell) / 3
    with file.open("w") as text:
        np.savetxt(
            text,
            np.c_[np.full(len(u), 5), corners],
            "%d",
            header=f"NDIME= 2\nNELEM= {len(u)}",
            comments="",
        )
        np.savetxt(text, nodes, header=f"NPOIN= {len(nodes)}", footer="NMARK= 0", comments="")
    # Finding the neighbours takes a sort, at the least.
    sort = partial(np.unique, corners, axis=0)
    rows = {
        "Mesh": (partial(dg.Mesh, mesh.corners, mesh.vertices), sort),
        "Mesh.box": (partial(dg.Mesh.box, cell, count), sort),
        "Mesh.periodic": (partial(mesh.periodic, ("xmin", "xmax")), sort),
        "Mesh.refined": (mesh.refined, partial(np.unique, mesh.refined().corners[cell], axis=0)),
        "Mesh.read": (partial(dg.Mesh.read, file), lambda: file.read_text().split()),
        "Mesh.mapped": (partial(mesh.mapped, np.sinh, 3), lambda: np.sinh(lattice @ vertices)),
        "Mesh.gather": (partial(mesh.gather, u), u),
        "Mesh.sample": (
            partial(mesh.sample, u, points),
            lambda: np.einsum("pi,pi->p", u, nbb.basis(3, points, cell)),
        ),
        "Mesh.write": (
            partial(mesh.write, folder / "u.vtu", {"u": u}),
            partial(np.tile(u, 5).tofile, folder / "u.raw"),
        ),
    }
    if importlib.util.find_spec("meshio"):
        import meshio

        theirs = meshio.Mesh(nodes, [(cell, corners)])
        rows["Mesh.from_meshio"] = partial(dg.Mesh.from_meshio, theirs), sort
    if importlib.util.find_spec("matplotlib"):
        from matplotlib.figure import Figure

        rows["Mesh.plot"] = (
            lambda: mesh.plot(u, ax=Figure().subplots()),
            lambda: Figure().subplots().tripcolor(*nodes.T, corners, u[:, 0]),
        )
    return rows


def laws(large: bool) -> dict:
    """Beside `rate`; and that beside a copy of the state."""
    mesh = dg.Mesh.box("triangle", 53 if large else 3)
    wind = random(len(mesh.corners["triangle"]), 10)
    new_law = partial(
        dg.ConservationLaw,
        mesh,
        3,
        1,
        lambda u, n, x, t, data: data["wind"] * u * n[0],
        lambda u, n, x, t, data: abs(data["wind"] * n[0]),
        boundaries=dict.fromkeys(mesh.boundaries, lambda *_: [1.0]),
        data={"wind": 1 + 0 * wind},
    )

    def bump(x):
        return 2 + np.sin(x[..., 0])

    law, limited = new_law(), new_law(positive=lambda u: u, shock_capturing=True)
    u = law.project(bump)
    rate, dt, vector = partial(law.rate, u), law.time_step(u), law.pack(u)
    calls = {
        "project": partial(law.project, bump),
        "advance": partial(law.advance, u, dt),
        "steps": lambda: list(law.steps(u, dt)),
        "steady": partial(law.steady, u),
        "linearized": lambda: law.linearized(u) @ vector,
        "update": partial(law.update, u, dt),
        "step": partial(law.step, u, dt),
        "limit": partial(limited.limit, u),
        "damp": partial(limited.damp, u, dt),
        "time_step": partial(law.time_step, u),
        "derive": partial(law.derive, lambda u, *_: u[0] ** 2, u),
        "total": partial(law.total, u),
        "norm": partial(law.norm, u),
        "outflow": partial(law.outflow, u, "xmax"),
        "on_boundary": partial(law.on_boundary, u, "xmax"),
        "pack": partial(law.pack, u),
        "unpack": partial(law.unpack, vector),
        "with_data": partial(law.with_data, wind=2 + 0 * wind),
    }
    rows = {f"ConservationLaw.{name}": (ours, rate) for name, ours in calls.items()}
    return {"ConservationLaw": (new_law, rate), "ConservationLaw.rate": (rate, u)} | rows


GROUPS = [polynomials, matrices, in_loops, masses, building_blocks, meshes, laws]


def everything(degrees: range) -> Iterator[Table]:
    """With ``--every`` it leaves the large inputs out."""
    rows: dict = {}
    for size in ("small", "large")[: 2 if degrees.step == 1 else 1]:
        cases = {name: row for group in GROUPS for name, row in group(size == "large").items()}
        check_complete(cases)
        for name, (ours, plain) in cases.items():
            calls = {"ours": ours, "plain": plain if callable(plain) else plain.copy}
            times = best_times(calls, seconds=0.05, rounds=3)
            rows.setdefault(name, {})[f"µs, {size}"] = 1e6 * times["ours"]
            rows[name][f"/ plain, {size}"] = times["ours"] / times["plain"]
    yield "every public call", rows
