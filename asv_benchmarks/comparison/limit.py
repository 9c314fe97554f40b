"""How close solves and updates come to the speed of memory, on arrays as they come."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import numba_bernstein as nbb

from .. import peers
from ..common import CELLS, LARGE, Table, batch, best_times, ndofs, some
from .solves import in_cache

LARGE_ELEMENTS = [
    ("interval", 20), ("triangle", 5), ("tetrahedron", 3),
    ("quadrilateral", 5), ("hexahedron", 2), ("hexahedron", 3),
]  # fmt: skip


def limit(degrees: range) -> Iterator[Table]:
    """The limit is the larger of a streaming copy and our own time in cache."""

    def row(cell: str, degree: int) -> dict[str, float]:
        solver = nbb.MassSolver(degree, cell)
        b, out = batch(solver.ndofs, LARGE)
        zeros, few = np.zeros_like(b), len(b) // 25  # solved over and over, they stay finite
        times = best_times({
            "stream": partial(peers.streaming_copy, b, out),
            "200 MB": partial(solver.solve, b, out=out),
            "in place": partial(solver.solve, zeros, out=zeros),
        })  # fmt: skip
        cached = b.size * in_cache(lambda b, out: solver.solve(b, out=out), solver.ndofs, 1)
        medium = best_times({
            "copy": partial(np.copyto, out[:few], b[:few]),
            "ours": partial(solver.solve, b[:few], out=out[:few]),
        }, seconds=0.3)  # fmt: skip
        bounds = {"ns streaming": times.pop("stream"), "ns in cache": cached}
        ratios = {name: time / max(bounds.values()) for name, time in times.items()}
        ratios["8 MB"] = medium["ours"] / max(medium["copy"], cached / 25)
        return {name: 1e9 * time / len(b) for name, time in bounds.items()} | ratios

    for title, cases in {
        "large elements": LARGE_ELEMENTS,
        "degree 3": [(c, 3) for c in CELLS],
    }.items():
        yield (
            f"time over the limit, {title}",
            {f"{c} {n}": row(c, n) for c, n in some(cases, degrees)},
        )


def arrays(degrees: range) -> Iterator[Table]:
    def row(cell: str, degree: int) -> dict[str, float]:
        solve, size = nbb.MassSolver(degree, cell).solve, ndofs(degree, cell)
        side = int((LARGE // (16 * size)) ** 0.5) // 4 * 4
        count, memory = side**2, np.random.default_rng(0).random((2, 3 * (side + 2) ** 2 * size))
        widths = np.full(count, 0.5)

        def call(shape: tuple, view=..., dtype: type = float, **options) -> partial:
            b, out = (np.ndarray(shape, dtype, half)[view] for half in memory)
            return partial(solve, b, out=out, **options)

        singles, field = np.ones((2, count, size), np.float32), call((count, 3, size), np.s_[:, 1])
        field.keywords["out"] = call((count, size)).keywords["out"]
        shared = np.broadcast_to(widths[: count // 4], (4, count // 4))
        times = best_times({
            "rows": call((count, size)),
            "float32": partial(solve, singles[0], out=singles[1]),
            "ghosts": call((side + 2, side + 2, size), np.s_[1:-1, 1:-1]),
            "columns": call((size, count + 1), axis=0),
            "col. ghosts": call((size, count + 3), np.s_[:, 1:-1], axis=0),
            "jacobian": call((count, size), jacobian=widths),
            "fields first": call((4, count // 4, size), jacobian=shared),
            "one field": field,
            "copy": partial(np.copyto, field.keywords["out"], field.args[0]),
        }, seconds=1.5)  # fmt: skip
        peer = {"float32": "rows", "ghosts": "rows", "col. ghosts": "columns"}
        peer |= {"fields first": "jacobian", "one field": "copy"}
        return {name: times[name] / times[other] for name, other in peer.items()}

    cases = some(
        [("triangle", 3), ("interval", 3), ("quadrilateral", 3), ("hexahedron", 3)], degrees
    )
    title = "time over contiguous float64, or for one field over np.copyto from it, 100 MB"
    yield title, {f"{cell} {n}": row(cell, n) for cell, n in cases}


def update(degrees: range) -> Iterator[Table]:
    def row(cell: str, degree: int) -> dict[str, float]:
        size = ndofs(degree, cell)
        count = LARGE // (16 * size) // 4 * 4 + 4
        flat = np.random.default_rng(0).random((3, count * size))
        calls = {"loop": partial(peers.plain_update, flat[0], 1e-9, flat[1], 0.25, flat[2], 0.75)}
        shapes = {
            "rows": (count, size),
            "columns": (size, count),
            "4 fields": (count // 4, 4, size),
        }
        for name, shape in shapes.items():
            (b, u, old), axis = flat.reshape(3, *shape), 0 if name == "columns" else -1
            mass = nbb.MeshMass(degree, cell, jacobian=np.full(shape[axis + 1], 0.5))
            calls[name] = partial(mass.update, b, 1e-9, u, 0.25, old, 0.75, axis=axis, out=u)
            if name == "rows":
                calls["without y"] = partial(mass.update, b, 1e-9, u, out=u)
        times = best_times(calls)
        return {name: time / times["loop"] for name, time in times.items() if name != "loop"}

    cases = some([("interval", 8), *((cell, 3) for cell in CELLS)], degrees)
    yield "update over a loop with no solve, 100 MB", {f"{c} {n}": row(c, n) for c, n in cases}


def aliasing(degrees: range) -> Iterator[Table]:
    def row(degree: int) -> dict[str, float]:
        solve, ratios = nbb.MassSolver(degree).solve, {}
        for count in (2**11, 2**16, 2**20):
            calls = {}
            for length in (count, count + 72):
                b, out = batch(degree + 1, 8 * (degree + 1) * length, 0)
                calls[length] = partial(solve, b, axis=0, out=out)
            aligned, other = (time / length for length, time in best_times(calls, 0.4).items())
            ratios[str(count)] = aligned / other
        return ratios

    title = "time for columns of this length over that for 72 more"
    yield title, {n: row(n) for n in some([3, 5, 7, 9, 15, 19], degrees)}
