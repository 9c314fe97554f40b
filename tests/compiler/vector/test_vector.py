"""The generated code stays inside its arrays, and is portable."""

import platform
import re
import sys

import llvmlite.ir
import numba
import pytest
from helpers import python

from numba_bernstein._arguments import cells
from numba_bernstein._compiler.engine import loops
from numba_bernstein._compiler.vector.frames import Variant
from numba_bernstein._compiler.vector.tiles import define_tiles
from numba_bernstein._math.cells.rules import ProductRule
from numba_bernstein._math.operators import mass
from numba_bernstein._math.operators.weighted import WeightedMass

pytestmark = [pytest.mark.compiled, pytest.mark.long]

GUARDED = """
    import ctypes, itertools, mmap
    PAGE, ROOM = mmap.PAGESIZE, 2**26
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]

    def arena():
        memory = np.frombuffer(mmap.mmap(-1, ROOM + 2 * PAGE), np.uint8)
        for offset in (0, PAGE + ROOM):
            assert protect(memory.ctypes.data + offset, PAGE, 0) == 0
        return memory[PAGE:-PAGE]

    arenas = [arena() for _ in range(4)]

    def check(function, *arrays):
        '''Call function(out, *inputs) with every array against a protected page.'''
        expected = arrays[0].copy()
        function(expected, *arrays[1:])
        for at_end in (False, True):
            moved = [
                np.ndarray(a.shape, a.dtype, memory, at_end * (ROOM - a.nbytes))
                for a, memory in zip(arrays, arenas)
            ]
            for new, old in zip(moved, arrays):
                new[...] = old
            function(*moved)
            assert np.array_equal(moved[0], expected)

    def random(*shape):
        return 1 + np.random.default_rng(0).random(shape)
"""


def guarded(source, *arguments):
    assert python(GUARDED + source + "\n    print('done')", *arguments) == "done\n"


needs_mprotect = pytest.mark.skipif(sys.platform == "win32", reason="uses mprotect")


@needs_mprotect
@pytest.mark.parametrize(
    ("cell", "degree"),
    [("interval", n) for n in (0, 1, 2, 5, 6, 7, 34)] + [("quadrilateral", 8), ("triangle", 5)],
)
def test_solves_stay_inside_their_arrays(cell, degree):
    source = """
    solver = nbb.MassSolver(int(sys.argv[2]), sys.argv[1])
    size = solver.ndofs
    for count in [*range(1, 18), *range(2049, 2057)]:
        for b, axis, jacobian in [
            (random(count, size), 1, random(count)),
            (random(size, count), 0, random(count)),
            (random(count, 3, size), 2, random(count)),
            (random(count, size) * 1j, 1, random(count)),
        ]:
            solve = lambda out, b, j: solver.solve(b, jacobian=j, axis=axis, out=out)
            check(solve, 0 * b, b, jacobian)
    """
    guarded(source, cell, degree)


@needs_mprotect
def test_other_kernels_stay_inside_their_arrays():
    source = """
    triangle, interval = nbb.MassSolver(2, "triangle"), nbb.MassSolver(4)
    for count, axis in itertools.product([*range(1, 18), *range(1025, 1033)], (0, 1)):
        def batch(size):
            return random(count, size) if axis else random(size, count)
        weighted = lambda out, b, w: triangle.solve_weighted(b, w, axis=axis, out=out)
        check(weighted, batch(6), batch(6), batch(9))
        check(lambda out, c: nbb.elevate(c, 5, axis=axis, out=out), batch(6), batch(5))
        check(lambda out, c: nbb.reduce_degree(c, 3, axis=axis, out=out), batch(4), batch(5))
        rows, fields = random(count, 5), random(count, 5, 3)
        check(lambda out, b, j: interval.kernel(b, j, out), rows, rows, random(count))
        check(lambda out, b: interval.solve(b, axis=1, out=out), fields, fields)
    check(lambda out, b: interval.kernel(b, 2.0, out), random(5), random(5))
    for count in range(2**20, 2**20 + 8):  # large enough to be streamed
        check(lambda out, b: interval.solve(b, out=out), np.zeros((count, 5)), random(count, 5))
    """
    guarded(source)


@needs_mprotect
@pytest.mark.parametrize(("cell", "degree"), [("interval", 2), ("interval", 6), ("quad", 6)])
def test_views_and_updates_stay_inside_their_arrays(cell, degree):
    source = """
    cell, degree = sys.argv[1], int(sys.argv[2])
    solver = nbb.MassSolver(degree, cell)
    size = solver.ndofs
    for count in range(1400, 1409):
        rows, fields, weight = random(count, size), random(count, 2, size), random(count, size)
        single = rows.astype(np.float32)
        check(lambda out, b: solver.solve(b, out=out), single, single)
        for i in (0, 1):  # each field in turn touches an end of the array
            check(lambda out, b: solver.solve(b[:, i], out=out[:, i]), fields, fields)
        check(lambda out, b, w: solver.solve_weighted(b, w, out=out), rows * 1j, rows * 1j, weight)
        for mass in (nbb.MeshMass(degree, cell, **{k: v}) for k, v in
                     {"jacobian": weight[:, 0], "weight": weight}.items()):
            update = lambda out, b, x, y: mass.update(b, 0.5, x, 2.0, y, 3.0, out=out)
            check(update, fields, fields, 2 * fields, 3 * fields)
    for dtype, count in [(float, 2**22 // size + 3), (np.float32, 2**23 // size + 5)]:  # streamed
        rows = random(count, size).astype(dtype)
        check(lambda out, b: solver.solve(b, out=out), rows, rows)
    """
    guarded(source, cell, degree)


def test_streamed_stores_are_followed_by_the_fence_made_for_them():
    loop = numba.njit(loops.run.py_func)
    loop.compile((numba.int64, numba.types.UniTuple(numba.int64, 6), *[numba.float64] * 3))
    fence = "sfence" if platform.machine() in ("x86_64", "AMD64") else "dmb"
    assert fence in loop.inspect_asm(loop.signatures[0])
    assert sys.platform == "win32" or "probe-stack" in loop.inspect_llvm(loop.signatures[0])


@pytest.mark.parametrize("width", [2, 4, 8])
def test_nothing_emitted_belongs_to_one_processor(width):
    module = llvmlite.ir.Module()
    weighted = WeightedMass(ProductRule(cells.CELLS["triangle"].space(14), (15,)))
    plans = weighted.iterative_plan(), weighted.factored_plan()
    for plan in (mass.solve_plan(cells.INTERVAL.space(6), "cholesky"), *plans):
        define_tiles(module, plan, Variant(width, traffic="streamed"))
    portable = r"malloc|free|llvm\.(prefetch|fmuladd|fabs|sqrt|memcpy)\b.*"
    for function in module.functions:
        if function.is_declaration:
            assert re.fullmatch(portable, function.name)
        else:
            assert sys.platform == "win32" or "probe-stack" in str(function)
    assembly = [line for line in str(module).splitlines() if " asm " in line]
    assert assembly
    for line in assembly:  # each is empty, with a constraint that every target knows
        assert re.search(r'asm sideeffect "", "(=r,0|X|~\{memory\})"', line)
