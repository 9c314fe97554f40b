"""First calls from threads and forks, with an empty cache."""

import os

import pytest
from helpers import python

pytestmark = [pytest.mark.compiled, pytest.mark.long]


def test_first_calls_of_many_kinds_at_once(tmp_path):
    source = """
        from concurrent.futures import ThreadPoolExecutor
        from numba_bernstein import dg

        def law():
            ring = dg.Mesh.box("interval", 4).periodic(("xmin", "xmax"))
            law = dg.ConservationLaw(ring, 1, 1, lambda u, n, x, t: u * n, lambda u, n, x, t: 1)
            return law.step(law.project(np.sin), 0.01)

        calls = [
            lambda: nbb.solve(np.ones((100, 4))),
            lambda: nbb.moments(np.sin, 4),
            lambda: nbb.project(np.sin, 40),
            lambda: nbb.MeshMass(1, weight=np.ones((9, 2))).solve(np.ones((9, 2))),
            lambda: nbb.elevate(np.ones((100, 6)), 3, cell="triangle"),
            lambda: dg.Evaluator(2).values(np.ones((9, 3))),
            lambda: nbb.solve(np.ones(4), method="dft"),
            law,
        ]
        with ThreadPoolExecutor(len(calls)) as pool:
            print(all(np.isfinite(x).all() for x in pool.map(lambda call: call(), calls)))
    """
    assert python(source, NUMBA_CACHE_DIR=tmp_path) == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_while_another_thread_compiles(tmp_path):
    source = """
        import os, signal, threading
        from numba.core import event

        compiling = threading.Event()
        with event.install_timer("numba:run_pass", print) as timer:
            timer.on_start = lambda _: compiling.set()
            timer.on_end = lambda _: None
            thread = threading.Thread(target=nbb.solve, args=[np.ones((100, 4))])
            thread.start()
            compiling.wait()
            if not (child := os.fork()):
                signal.alarm(100)
                os._exit(int(nbb.solve(np.ones((100, 3)))[0, 0].round()))
            thread.join()
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert python(source, NUMBA_CACHE_DIR=tmp_path) == "3\n"


def test_a_deleted_cache_folder_is_made_again(tmp_path):
    source = """
        import shutil
        nbb.solve(np.ones((100, 2)))
        shutil.rmtree(sys.argv[1])
        nbb.solve(np.ones((100, 3)))
    """
    python(source, tmp_path / "cache", NUMBA_CACHE_DIR=tmp_path / "cache")
    assert list(tmp_path.rglob("*.nbb"))
