"""`dg.ConservationLaw`: against itself, and against a stage written by hand."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from numba_bernstein import dg

from .. import burgers_stage, euler, meshes
from ..common import Table, best_times, ndofs, scratch, some

FIRST_STEP = """
import sys, time
from asv_benchmarks import euler, meshes
import numpy as np, numba_bernstein as nbb
mesh = meshes.glued(euler.box(sys.argv[1], 3))
u = np.ones((len(mesh.corners[sys.argv[1]]), mesh.dim + 2, len(nbb.multi_indices(3, sys.argv[1]))))
u[:, -1] = 9
start = time.perf_counter()
euler.law_on(mesh, 3, "limited").step(u, euler.DT, out=u)
print(time.perf_counter() - start)
"""


def _per_stage(seconds: float, mesh: dg.Mesh) -> float:
    return 1e9 * seconds / 3 / sum(map(len, mesh.corners.values()))


def _coefficients(degrees: range) -> float:
    """With ``--every``, which only checks that all runs, the meshes are small too."""
    return euler.COEFFICIENTS / degrees.step


def law(degrees: range) -> Iterator[Table]:
    def row(cell: str) -> dict[str, float]:
        mesh = meshes.glued(euler.box(cell, 3, _coefficients(degrees)))
        plain = euler.law_on(mesh, 3)
        times = best_times({
            "plain": euler.stepper(plain),
            "curved": euler.stepper(euler.law_on(euler.bent(mesh), 3)),
            "idle limiter": euler.stepper(euler.law_on(mesh, 3, "limited")),
            "idle capturing": euler.stepper(euler.law_on(mesh, 3, "shocks")),
            "busy capturing": euler.stepper(euler.law_on(mesh, 3, "shocks"), rough=True),
            "viscous": euler.stepper(euler.law_on(mesh, 3, "viscous")),
            "two": euler.stepper(plain, workers=2),
        }, seconds=8 / degrees.step, rounds=12)  # fmt: skip
        ours, two = times.pop("plain"), times.pop("two")
        ratios = {name: time / ours for name, time in times.items()}
        return {"ns/stage": _per_stage(ours, mesh), **ratios, "workers gain": ours / two}

    def burgers(degree: int) -> dict[str, float]:
        problem = burgers_stage.Problem("triangle", degree)
        ours = dg.ConservationLaw(
            problem.mesh, degree, 1, lambda u, n, x, t: u * u / 2 * n.sum(),
            lambda u, n, x, t: abs(u * n.sum()), npoints=degree + 2,
        )  # fmt: skip
        u, old, new = (a[:, None].copy() for a in (problem.u, problem.old, problem.new))
        update = partial(
            ours.update, u, burgers_stage.DT, burgers_stage.ALPHA, old, burgers_stage.BETA, out=new
        )
        np.testing.assert_allclose(update()[:, 0], problem.blas(), atol=1e-11)
        times = best_times({"ours": update, "BLAS": problem.blas}, seconds=2)
        return {
            "ns/element": 1e9 * times["ours"] / len(u),
            "vs BLAS": times["BLAS"] / times["ours"],
        }

    def first_step(cell: str) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as cache:
            run = partial(
                subprocess.check_output,
                [sys.executable, "-c", FIRST_STEP, cell],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            return {"empty cache": float(run()), "warm cache": float(run())}

    cells = some(euler.CELLS, degrees)
    yield "time over a plain step, degree 3", {cell: row(cell) for cell in cells}
    yield (
        "a stage of Burgers' equation on triangles",
        {n: burgers(n) for n in some((3, 5), degrees)},
    )
    yield (
        "seconds to make a law and take its first step",
        {cell: first_step(cell) for cell in cells},
    )


def functions(degrees: range) -> Iterator[Table]:
    mesh = meshes.glued(euler.box("triangle", 3, _coefficients(degrees)))

    def rate_with(f):
        law = dg.ConservationLaw(
            mesh, 3, 1, lambda u, n, x, t: f(u) * n.sum(), lambda u, n, x, t: 3 * abs(n.sum())
        )
        u = law.project(lambda x: 1 + np.sin(x[..., 0]) / 2)
        return partial(law.rate, u, out=u.copy())

    fluxes = {f.__name__: f for f in (np.exp, np.log, np.sin, np.tanh)}
    fluxes["power"] = lambda u: u**1.4
    calls = {name: rate_with(fluxes[name]) for name in some(fluxes, degrees)}
    times = best_times({"square": rate_with(np.square), **calls}, seconds=2)
    rows = {name: {"/ square": times[name] / times["square"]} for name in calls}
    yield "a scalar flux on triangles", rows


def growth(degrees: range) -> Iterator[Table]:
    def row(cell: str, coefficients: float) -> dict[str, float]:
        mesh = meshes.glued(euler.box(cell, 3, coefficients))
        tracemalloc.start()
        step = euler.stepper(euler.law_on(mesh, 3))
        step()
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return {
            "ns/stage": _per_stage(best_times({"ours": step})["ours"], mesh),
            "bytes/element": kept / len(mesh.corners[cell]),
        }

    for cell in some(euler.CELLS, degrees):
        row(cell, 1000)  # so that the compiler's memory is not counted
        sizes = {f"{k} times": row(cell, k * _coefficients(degrees)) for k in (1, 10)}
        yield f"the usual size and ten times it, {cell}", sizes


def gmsh_order(degrees: range) -> Iterator[Table]:
    def row(cell: str) -> dict[str, float]:
        import gmsh

        box = euler.box(cell, 3, _coefficients(degrees))
        side = 2 * euler.HALF_SIDE
        size = side * (_coefficients(degrees) / ndofs(3, cell) / {2: 2.3, 3: 4.6}[box.dim]) ** (
            -1 / box.dim
        )
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        for option, value in {
            "General.Terminal": 0,
            "Mesh.MeshSizeMin": size,
            "Mesh.MeshSizeMax": size,
        }.items():
            gmsh.option.setNumber(option, value)
        (gmsh.model.occ.addBox if box.dim == 3 else gmsh.model.occ.addRectangle)(
            0, 0, 0, *[side] * box.dim
        )
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(box.dim)
        gmsh.write(str(scratch() / "gmsh.msh"))
        gmsh.finalize()
        both = {"Gmsh": dg.Mesh.read(scratch() / "gmsh.msh"), "box": box}
        times = best_times(
            {name: euler.stepper(euler.law_on(mesh, 3)) for name, mesh in both.items()}
        )
        return {f"ns, {name}": _per_stage(times[name], mesh) for name, mesh in both.items()}

    if importlib.util.find_spec("gmsh"):
        cells = some(["triangle", "tetrahedron"], degrees)
        yield "a stage on Gmsh's mesh, in its own order", {cell: row(cell) for cell in cells}


def files(degrees: range) -> Iterator[Table]:
    def row(nelements: int) -> dict[str, float]:
        import meshio

        text = meshes.file_of_triangles(nelements // degrees.step)
        mesh, binary = dg.Mesh.read(text), text.with_name("binary.msh")
        theirs = meshio.read(text, "gmsh")
        meshio.Mesh(theirs.points, theirs.cells[-1:]).write(binary, "gmsh")
        points = np.random.default_rng(0).random((10**5, 2))
        times = best_times({
            "s, text": partial(dg.Mesh.read, text),
            "s, binary": partial(dg.Mesh.read, binary),
            "s, sample": partial(mesh.sample, mesh.vertices["triangle"][..., 0], points),
            "text": partial(meshio.read, text, "gmsh"),
            "binary": partial(meshio.read, binary, "gmsh"),
        }, rounds=2)  # fmt: skip
        return {
            **{name: time for name, time in times.items() if name.startswith("s, ")},
            **{f"{kind}/meshio": times[f"s, {kind}"] / times[kind] for kind in ("text", "binary")},
        }

    yield (
        "reading and connecting triangles",
        {f"{n:,}": row(n) for n in some((10**5, 10**6), degrees)},
    )


ON_RANKS = """
import sys, time
from mpi4py.MPI import COMM_WORLD as comm
from asv_benchmarks import euler, meshes
whole = meshes.glued(euler.box(sys.argv[1], 3, float(sys.argv[2])))
both = euler.stepper(euler.law_on(whole.distribute(comm), 3))
alone = euler.stepper(euler.law_on(whole, 3)) if comm.rank == 0 else lambda: None
times = {alone: [], both: []}
for step in [alone, both] * 15:
    comm.Barrier()
    start = time.perf_counter()
    step()
    times[step].append(time.perf_counter() - start)
    request = comm.Ibarrier()
    while not request.Test():  # asleep, so that a waiting rank leaves its core alone
        time.sleep(1e-3)
if comm.rank == 0:
    print(min(times[alone]) / min(times[both]))
"""


def ranks(degrees: range) -> Iterator[Table]:
    def gain(cell: str) -> dict[str, float]:
        command = [
            launcher,
            "-n",
            "2",
            sys.executable,
            "-c",
            ON_RANKS,
            cell,
            str(_coefficients(degrees)),
        ]
        return {"gain": float(subprocess.check_output(command))}

    def traffic(cell: str) -> dict[int | str, dict[str, float]]:
        import pymetis

        mesh = meshes.glued(dg.Mesh.box(cell, meshes.side_for(cell, 10**6 / degrees.step**2)))
        evaluator = dg.Evaluator(3, cell)
        neighbours, rows = dg.Faces(mesh, evaluator).neighbours, {}
        face_bytes = 8 * (mesh.dim + 2) * len(evaluator.face_dofs) / neighbours.shape[1]
        graph = pymetis.CSRAdjacency(
            np.arange(0, neighbours.size + 1, neighbours.shape[1]), neighbours.ravel()
        )
        for nparts in some((8, 64, 512), degrees):
            own = np.asarray(pymetis.part_graph(nparts, graph)[1])
            element, face = np.nonzero(own[neighbours] != own[:, None])
            pairs = np.unique(own[element] * nparts + own[neighbours[element, face]])
            rows[nparts] = {
                "elements": np.bincount(own).max(),
                "kB sent": np.bincount(own[element]).max() * face_bytes / 1e3,
                "messages": np.bincount(pairs // nparts).max(),
            }
        return rows

    launcher = shutil.which(
        "mpiexec", path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    )
    if launcher and importlib.util.find_spec("pymetis"):
        yield (
            "two ranks over one, degree 3",
            {cell: gain(cell) for cell in some(euler.CELLS, degrees)},
        )
        for cell in some(["triangle", "tetrahedron"], degrees):
            yield (
                f"the busiest of so many parts in one stage, a million of the {cell}",
                traffic(cell),
            )
