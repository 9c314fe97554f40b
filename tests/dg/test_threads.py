"""The threads of a run: how many it takes, and that they change no bit."""

import _thread
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import laws
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from test_advance import carried, ring, sine

from numba_bernstein import _checks, dg
from numba_bernstein._compiler import tuning
from numba_bernstein._compiler.engine import team

pytestmark = [pytest.mark.compiled, pytest.mark.usefixtures("every_thread")]
two_cores = pytest.mark.skipif(_checks.worker_count(-1) < 2, reason="there is one core")


def run(workers="auto", duration=0.01):
    law = carried(ring(2001), 3)
    return law.advance(law.project(sine), duration, workers=workers)


def test_the_default_leaves_the_cores_that_others_are_given(monkeypatch):
    for name in "NUMBA_NUM_THREADS", "OMP_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    assert _checks.default_worker_count("auto") == _checks.worker_count(-1)
    for name, value in ("NUMBA_NUM_THREADS", "1"), ("OMP_NUM_THREADS", "1,4"):
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            assert _checks.default_worker_count("auto") == 1
            assert _checks.default_worker_count(-1) == _checks.worker_count(-1)
    states = {"Is_initialized": lambda: True, "Is_finalized": lambda: False}
    mpi = SimpleNamespace(COMM_WORLD=SimpleNamespace(size=2), **states)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", mpi)
    assert _checks.default_worker_count("auto") == 1
    with pytest.raises(ValueError, match="workers"):
        run("all")


@two_cores
def test_helpers_take_tiles_and_change_no_bit(monkeypatch):
    shares, lead = [], team._attend

    def noting(board, own):
        status = lead(board, own)
        if not own:
            shares.append(team._WORD.unpack_from(team.team()._board, team._TAKEN)[0])
        return status

    noting.compile = lead.compile
    expected = run(1)
    monkeypatch.setattr(team, "_attend", noting)
    for _ in range(100):  # on a busy machine a helper may be late for a whole run
        assert_array_equal(run(2), expected)
        if min(shares) < max(shares):
            break
    assert min(shares) < max(shares)


def test_several_threads_may_run_at_once():
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(run, [2] * 6))
    assert_array_equal(results, [run(1)] * 6)


def test_an_interrupt_leaves_the_team_fit_for_work(request):
    expected = run(1)
    # A job in the background starts with the signal ignored.
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, former))
    timer = threading.Timer(0.05, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        run(2, 100)
    assert not team.team()._lock.locked()
    assert_array_equal(run(2), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_has_a_team_of_its_own():
    expected = run(2)
    with team.team()._lock, multiprocessing.get_context("fork").Pool(1) as pool:
        assert not pool.apply(is_locked)
        assert_array_equal(pool.apply(run, [2]), expected)


def is_locked():
    return team.team()._lock.locked()


def test_a_solve_in_domains_has_the_same_bits_on_any_threads(monkeypatch):
    law = laws.poisson(dg.Mesh.box("triangle", 24))
    start = law.project(lambda x: 0)
    whole = law.steady(start, workers=1)
    monkeypatch.setattr(tuning, "PART", 500)
    one, two = (law.steady(start, workers=count) for count in (1, 2))
    assert_array_equal(one, two)
    assert 0 < np.abs(one - whole).max() < 1e-10


def test_the_team_shrinks_after_a_loss_and_tries_again_much_later(monkeypatch):
    monkeypatch.undo()
    own = team.Team()
    own._size = own.most = 8
    own._judge(1e-3, 8)
    own._judge(-2e-4, 8)
    assert own.most == 8
    own._judge(-4e-3, 8)
    own.has_worked(0.1)
    assert own.most == 4
    own.has_worked(0.1)
    assert own.most == 8
