"""Our operations beside their peers, interleaved in one run: ``python -m asv_benchmarks.compare``.

A column "vs X" is X's time over ours, so above 1 we are faster. Any other ratio is our
time over the one named.
"""

import argparse
import os
import sys
from pathlib import Path

import threadpoolctl

from .comparison import (
    beside_pyfr,
    curved,
    everything,
    laws,
    limit,
    polynomials,
    public_cases,
    solves,
    stage,
    steady,
    threads,
)
from .comparison.report import machine, plot, plot_steps, plot_vortex, show

SECTIONS = {
    section.__name__: section
    for section in (
        solves.interval, solves.small_elements, solves.options, solves.calls,
        solves.high_degrees, solves.cells,
        limit.limit, limit.arrays, limit.update, limit.aliasing,
        curved.mfem, curved.curved, curved.set_up,
        polynomials.polynomials, polynomials.bounds, polynomials.projection,
        polynomials.products, polynomials.own_loops, everything.everything,
        laws.ranks, laws.law, laws.functions, laws.growth, laws.gmsh_order, laws.files,
        beside_pyfr.pyfr, beside_pyfr.vortex, public_cases.public_cases,
        steady.steady, steady.implicit, threads.threads,
        stage.evaluator, stage.stage, stage.faces, solves.first_calls,
    )
}  # fmt: skip


PLOTS = {"interval": plot, "pyfr": plot_steps, "vortex": plot_vortex}
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+prfchw",
    "OPENBLAS_CORETYPE": "Haswell",
    "LIBXSMM_TARGET": "hsw",
    "NPY_ENABLE_CPU_FEATURES": "X86_V3",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX512F,-AVX512VL",
}
"""What holds us and every peer to AVX2. Each is read when its library loads."""


def _own_command() -> list[str]:
    """With the loader, if one has started Python for the sake of PyFR's LIBXSMM."""
    if (record := Path("/proc/self/cmdline")).exists():
        return os.fsdecode(record.read_bytes()).split("\0")[:-1]
    return [sys.executable, *sys.orig_argv[1:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"default: interval; or all, {', '.join(SECTIONS)}"
    )
    parser.add_argument("--every", type=int, default=1, help="take every so many degrees of 1…20")
    parser.add_argument(
        "--plot", type=Path, help=f"draw the first of {', '.join(PLOTS)} to this file"
    )
    parser.add_argument(
        "--target", default="native", choices=["native", "avx2"], help="instructions"
    )
    parser.add_argument("--cases", help="the folder of PyFR-Test-Cases, for public_cases")
    parser.add_argument(
        "--all-cores", action="store_true", help="give them to our laws and to PyFR, not one thread"
    )
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = str(os.cpu_count() if arguments.all_cores else 1)
    if arguments.cases:
        if not any((Path(arguments.cases) / name).is_dir() for name in public_cases.CASES):
            parser.error(f"{arguments.cases} holds none of {', '.join(public_cases.CASES)}")
        os.environ[public_cases.FOLDER] = arguments.cases
    if arguments.target == "avx2" and not AVX2.items() <= os.environ.items():
        command = _own_command()
        os.execvpe(command[0], command, os.environ | AVX2)
    names = list(SECTIONS) if arguments.sections == ["all"] else arguments.sections or ["interval"]
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}: choose from all, {', '.join(SECTIONS)}")
    if arguments.plot and not set(PLOTS) & set(names):
        parser.error(f"--plot needs one of the sections {', '.join(PLOTS)}")
    if arguments.every < 1:
        parser.error("--every must be at least 1")
    results: dict = {"machine": machine()}
    print(__doc__, *(f"{key}: {value}" for key, value in results["machine"].items()), sep="\n")
    with threadpoolctl.threadpool_limits(1, "blas"):
        for name in names:
            for title, rows in SECTIONS[name](range(1, 21, arguments.every)):
                show(title, rows)
                results[title] = rows
    if arguments.plot:
        next(draw for name, draw in PLOTS.items() if name in names)(results, arguments.plot)


if __name__ == "__main__":
    main()
