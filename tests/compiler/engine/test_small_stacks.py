"""Every public call works in a thread with musl's 128 KiB of stack, its compilation included."""

import pytest
from helpers import python

pytestmark = [pytest.mark.compiled, pytest.mark.long]

IN_A_SMALL_THREAD = """
    import threading, warnings
    from numba_bernstein import dg
    warnings.simplefilter("ignore")
    cell, degree = sys.argv[1], int(sys.argv[2])
    size, (points, w) = len(nbb.multi_indices(degree, cell)), nbb.quadrature(degree + 1, cell)
    b, done = np.full((9, size), w.sum() / size), []
    bystanders = [np.zeros(2**17) for _ in range(8)]
    def is_one(c):
        return np.allclose(nbb.l2_norm(c - 1, cell=cell), 0, atol=1e-3)
    threading.stack_size(128 * 1024)
    thread = threading.Thread(target=lambda: done.append(work()))
    thread.start()
    thread.join()
    print(done, any(array.any() for array in bystanders))
"""


def in_a_small_thread(work, *arguments, **options):
    assert python(work + IN_A_SMALL_THREAD, *arguments, **options) == "[True] False\n"


@pytest.mark.parametrize(("cell", "degree"), [("hexahedron", 15), ("tetrahedron", 15)])
def test_solves_at_the_largest_degrees(cell, degree):
    work = """
    def work():
        solver, out = nbb.MassSolver(degree, cell), np.zeros_like(b)
        results = [solver.solve(b), solver.solve_weighted(b, 1.0)]
        if cell == "hexahedron":
            solver.kernel(b[1:], 1.0, out[1:])
            solver.kernel(b[0], 1.0, out[0])
            results += [out, nbb.MeshMass(degree, cell, weight=np.ones((9, len(w)))).solve(b)]
        return all(map(is_one, results))
    """
    in_a_small_thread(work, cell, degree)


def test_a_cold_cache_and_the_calls_into_lapack(tmp_path):
    work = """
    def work():
        weight, rule = np.ones((9, len(w))), (points, w)
        mass = nbb.MeshMass(degree, cell, weight=weight, rule=rule, method="factored")
        scattered = np.random.default_rng(0).dirichlet(np.ones(4), size)[:, 1:]
        evaluator = dg.Evaluator(degree, cell)
        return all(map(is_one, [
            mass.solve(evaluator.moments(weight)),
            nbb.interpolate(np.ones(size), scattered, cell=cell),
            nbb.project(lambda x: 1, degree, cell),
            nbb.enforce_bounds(1 + np.resize([1, -1], size), 0.9999, 1.0001, cell=cell),
        ]))
    """
    in_a_small_thread(work, "tetrahedron", 7, NUMBA_CACHE_DIR=tmp_path)
