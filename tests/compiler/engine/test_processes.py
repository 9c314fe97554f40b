"""Threads, forks, and the disk cache. Each test runs in processes of its own."""

import compileall
import os
import shutil
import textwrap
from pathlib import Path

import pytest
from helpers import finish, python, start_python, write_cached_user

import numba_bernstein as nbb

pytestmark = [pytest.mark.compiled, pytest.mark.long]

CHECK = """
    import numba
    for degree in map(int, sys.argv[1:]):
        solver, c = nbb.MassSolver(degree), np.random.default_rng(0).random((11, degree + 1))
        b = c @ nbb.mass_matrix(degree)
        assert np.allclose(solver.solve(b), c), degree
        solver.kernel(b, 1.0, b)
        assert np.allclose(b, c), degree
"""
COUNT_COMPILATIONS = """
    from numba.core import event
    recorder = event.RecordingListener()
    event.register("numba:compile", recorder)
"""
REPORT = """
    print(len(recorder.buffer))
"""
LARGE = """
    solver, b = nbb.MassSolver(10), np.random.default_rng(0).random((200_000, 11))
    def agrees():
        return np.array_equal(solver.solve(b, workers=2), solver.solve(b))
"""


def compilations(*degrees, **options):
    return int(python(COUNT_COMPILATIONS + CHECK + REPORT, *degrees, **options))


def copy_of_package(directory):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(nbb.__file__).parent, directory / "numba_bernstein", ignore=ignored)


def test_one_solver_in_eight_threads_from_a_cold_cache(tmp_path):
    source = """
    from concurrent.futures import ThreadPoolExecutor
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: solver.solve(b, workers=2), range(32)))
    assert np.allclose(results[0] @ nbb.mass_matrix(10), b)
    print(all(np.array_equal(result, solver.solve(b)) for result in results))
    """
    assert python(LARGE + source, NUMBA_CACHE_DIR=tmp_path) == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fork_after_a_threaded_solve():
    source = """
    import os, signal
    assert agrees()
    if (child := os.fork()) == 0:
        signal.alarm(100)
        os._exit(0 if agrees() else 1)
    print(os.waitpid(child, 0)[1], agrees())
    """
    assert python(LARGE + source) == "0 True\n"


def test_threads_while_the_interpreter_exits():
    source = """
    import atexit
    assert agrees()
    atexit.register(lambda: print(agrees()))
    """
    assert python(LARGE + source) == "True\n"


def test_spawn():
    source = """
    import multiprocessing
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(np.array_equal(pool.apply(solver.solve, [b[:50]]), solver.solve(b[:50])))
    """
    assert python(LARGE + source) == "True\n"


def test_four_processes_share_a_cold_cache(tmp_path):
    degrees = range(2, 6)
    for process in [start_python(CHECK, n, NUMBA_CACHE_DIR=tmp_path) for n in degrees]:
        finish(process)
    assert compilations(*degrees, NUMBA_CACHE_DIR=tmp_path) == 0


def test_damaged_cache_files_are_replaced(tmp_path):
    python(CHECK, 3, NUMBA_CACHE_DIR=tmp_path)
    files = sorted(tmp_path.rglob("*.nbb"))
    contents = [path.read_bytes() for path in files]
    assert len(files) >= 4
    damages = [contents[0][: len(contents[0]) // 2], b"", contents[3], contents[3][:-9] + bytes(9)]
    for path, damaged in zip(files, damages, strict=False):
        path.write_bytes(damaged)
    for path in files[4:]:
        path.write_bytes(path.read_bytes()[:100])
    assert compilations(3, NUMBA_CACHE_DIR=tmp_path) > 0
    assert compilations(3, NUMBA_CACHE_DIR=tmp_path) == 0


def test_a_cache_from_another_version_is_not_used(tmp_path):
    module = copy_of_package(tmp_path) / "_math" / "interval" / "steps.py"
    original = module.read_text("utf-8")
    options = {"cwd": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache"}
    source = "print(nbb.solve([1, 1, 1]).round(9))"
    module.write_text(original.replace("Scale(inverse_pivots", "Scale(2 * inverse_pivots"), "utf-8")
    # The old version is replaced on disk after its import, and before it compiles anything.
    upgrade = (
        f"import shutil; shutil.copy({str(nbb._math.interval.steps.__file__)!r}, {str(module)!r})\n"
    )
    assert python(upgrade + source, **options) == "[6. 6. 6.]\n"
    assert python(source, **options) == "[3. 3. 3.]\n"


def test_no_directory_is_writable(tmp_path):
    """A file stands where each directory would go: unlike permissions, that stops root too."""
    blocker = copy_of_package(tmp_path) / "__pycache__"
    blocker.touch()
    nowhere = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], blocker / "below")
    assert compilations(3, cwd=tmp_path, **nowhere) > 0
    assert not list(tmp_path.rglob("*.nbb"))


def test_a_cached_function_takes_a_kernel_whose_solver_has_run(tmp_path):
    module = """
        import numba
        @numba.njit(cache=True)
        def step(solve, a):
            solve(a, 1.0, a)
    """
    (tmp_path / "user.py").write_text(textwrap.dedent(module))
    source = """
    import user
    solver, a = nbb.MassSolver(4), np.ones((500, 5))
    solver.solve(a)
    user.step(solver.kernel, a)
    print(np.allclose(a, 5))
    """
    assert python(source, cwd=tmp_path).split() == ["True"]


def test_a_users_cached_function_keeps_its_kernel(tmp_path):
    module = """
        import numba, numba_bernstein as nbb
        low, high = nbb.MassSolver(2).kernel, nbb.MassSolver(3).kernel
        @numba.njit(cache=True)
        def step(a, b):
            low(a, 1.0, a)
            high(b, 1.0, b)
    """
    (tmp_path / "user.py").write_text(textwrap.dedent(module))
    source = """
    import user
    a, b = np.ones((9, 3)), np.ones((9, 4))
    user.step(a, b)
    print(np.allclose(a, 3) and np.allclose(b, 4), len(user.step.stats.cache_hits))
    """
    assert [python(source, cwd=tmp_path) for _ in range(2)] == ["True 0\n", "True 1\n"]


def test_import_compiles_and_changes_nothing(tmp_path):
    source = """
    import os, threading, warnings, decimal, numba
    for name in [name for name in sys.modules if name.startswith("numba_bernstein")]:
        del sys.modules[name]
    def state():
        settings = {key: value for key, value in vars(numba.config).items() if key.isupper()}
        return [dict(os.environ), list(warnings.filters), np.geterr(), np.get_printoptions(),
                settings, threading.active_count(), repr(decimal.getcontext())]
    before = state()
    import numba_bernstein
    assert state() == before
    """
    # Importing a second time, with the recorder on, repeats all that the first import did.
    assert python(COUNT_COMPILATIONS + source + REPORT, NUMBA_CACHE_DIR=tmp_path) == "0\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("warm", [False, True])
def test_a_setting_changed_after_the_import_cannot_split_code_from_its_caller(warm, tmp_path):
    solve = """
    b, out = np.ones((64, 4)), np.zeros((320, 4))
    nbb.MassSolver(3).solve(b, out=out[:64])
    print(np.allclose(out[:64], 4), out[64:].any())
    """
    change = """
    import os, numba
    os.environ["NUMBA_ENABLE_AVX"] = "0"
    numba.njit(lambda: 1)()
    """
    runs = [solve, change + solve] if warm else [change + solve, solve]
    assert [python(source, NUMBA_CACHE_DIR=tmp_path) for source in runs] == ["True False\n"] * 2


def test_an_application_without_sources_notices_its_upgrade(tmp_path):
    results = []
    for factor in ("2 * ", ""):
        shutil.rmtree(tmp_path / "numba_bernstein", ignore_errors=True)
        package = copy_of_package(tmp_path)
        module = package / "_math" / "interval" / "steps.py"
        source = module.read_text("utf-8")
        module.write_text(
            source.replace("Scale(inverse_pivots", f"Scale({factor}inverse_pivots"), "utf-8"
        )
        compileall.compile_dir(package, legacy=True, quiet=1)
        for path in package.rglob("*.py"):
            path.unlink()
        frozen = "sys.frozen = True; print(nbb.solve([1, 1, 1]).round(9))"
        results.append(python(frozen, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache"))
    assert results == ["[6. 6. 6.]\n", "[3. 3. 3.]\n"]


@pytest.mark.parametrize(
    "change",
    ["del caching.CompileResultCacheImpl", "caching.CompileResultCacheImpl.rebuild = None"],
)
def test_a_change_in_numbas_cache_costs_only_the_cache(change):
    source = f"""
    nbb.solve([1, 1])
    from numba.core import caching
    {change}
    for name in [name for name in sys.modules if name.startswith("numba_bernstein")]:
        del sys.modules[name]
    import numba_bernstein
    print(numba_bernstein.solve([1, 1]))
    """
    assert python(source) == "[2. 2.]\n"


def test_the_cache_drops_the_files_longest_unused(tmp_path):
    python("nbb.solve([1, 1])", NUMBA_CACHE_DIR=tmp_path)
    kept = set(tmp_path.rglob("*.nbb"))
    stale, foreign = (next(iter(kept)).with_name(name) for name in ("old.nbb", "users.txt"))
    for path in (stale, foreign):
        with path.open("wb") as file:
            file.truncate(nbb._cache.MOST_BYTES)
        os.utime(path, (0, 0))
    python("nbb.solve([1, 1, 1])", NUMBA_CACHE_DIR=tmp_path)
    assert kept < set(tmp_path.rglob("*.nbb"))
    assert foreign.exists() and not stale.exists()


def test_without_a_thread_the_caller_does_all_the_work():
    source = """
    import threading, time
    expected, out = solver.solve(b), np.zeros_like(b)
    threading.stack_size(2**46)
    solver.solve(b, out=out, workers=2)
    threading.stack_size(0)
    complete, out[:] = np.array_equal(out, expected), 0
    assert agrees()
    time.sleep(0.1)
    print(complete, out.any())
    """
    assert python(LARGE + source) == "True False\n"


@pytest.mark.skipif(os.name == "nt", reason="sends a signal to a thread")
def test_no_work_outlives_an_interrupted_call():
    source = """
    import signal, threading, time
    from numba_bernstein._compiler.engine import threads
    main, started, done = threading.get_ident(), threading.Event(), []
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def task(index):
        if threading.get_ident() == main:
            return started.wait()
        started.set()
        for _ in range(2):
            time.sleep(0.1)
            signal.pthread_kill(main, signal.SIGINT)
        time.sleep(0.1)
        done.append(index)
    try:
        threads.share(task, 2)
    except KeyboardInterrupt:
        print(len(done))
    """
    assert python(source) == "1\n"


def test_a_users_cached_function_notices_the_upgrade_of_a_zipped_library(tmp_path):
    write_cached_user(tmp_path)
    source = """
    import user
    assert ".zip" in nbb.__file__
    user.step(nbb.compiled(nbb.MeshMass(1, jacobian=[1]).solve), np.ones((1, 2)))
    print(len(user.step.stats.cache_hits))
    """
    package, hits = copy_of_package(tmp_path / "library"), []
    for upgrade in ("", "", "# another version"):
        (package / "news.py").write_text(upgrade)
        archive = shutil.make_archive(tmp_path / "library", "zip", package.parent)
        hits.append(int(python(source, cwd=tmp_path, PYTHONPATH=archive)))
    assert hits == [0, 1, 0]


def test_ever_new_points_do_not_compile_without_end():
    source = """
    values, generator = np.ones((2000, 4)), np.random.default_rng(0)
    nbb.interpolate(values, [0, 0.2, 0.7, 1])
    recorder.buffer.clear()
    nbb._compiler.tuning.MOST_BESPOKE = 0
    for _ in range(9):
        assert np.allclose(nbb.interpolate(values, generator.random(4)), 1)
        evaluator = nbb.dg.Evaluator(3, rule=tuple(generator.random((2, 5))))
        assert np.allclose(evaluator.values(values), 1)
    """
    assert python(COUNT_COMPILATIONS + source + REPORT) == "0\n"
