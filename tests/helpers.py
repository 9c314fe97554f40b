import contextlib
import gc
import os
import re
import shutil
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import exact
import numpy as np
import pytest
from exact import EPSILON
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb

ROOT = Path(__file__).parent.parent


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
        yield


def assert_contract(computed, c, b, degree, cell="interval"):
    kappa = nbb.condition_number(degree, cell)
    assert exact.l2_error(computed, c, degree, cell) <= 4 * EPSILON * np.sqrt(kappa)
    if kappa < 1e14:
        assert exact.residual(computed, b, degree, cell) <= 1e-14


def start(command, cwd=None, **variables):
    environment = os.environ | {"MPLBACKEND": "agg"} | {k: str(v) for k, v in variables.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen(list(map(str, command)), cwd=cwd, env=environment, **pipes)


def start_python(source, *arguments, **options):
    header = f"import gc; gc.set_threshold({gc.get_threshold()[0]})\n"
    header += "import sys, numpy as np, numba_bernstein as nbb\n"
    return start([sys.executable, "-c", header + textwrap.dedent(source), *arguments], **options)


def finish(process):
    """The output of a process that must neither fail nor hang."""
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, output + errors
    return output


def python(source, *arguments, **options):
    return finish(start_python(source, *arguments, **options))


def example(name, directory, *arguments, launcher=(), **variables):
    """The output of an example, which must save a picture."""
    command = [*launcher, sys.executable, ROOT / "examples" / f"{name}.py", *arguments]
    output = finish(start(command, cwd=directory, **variables))
    pictures = re.findall(r"Saved (.*)", output)
    assert pictures
    assert all((directory / path).read_bytes().startswith(b"\x89PNG") for path in pictures)
    return output


def figure(output, label):
    return float(re.search(rf"{label}: (\S+)", output)[1])


def table(output):
    return [line.split() for line in output.splitlines() if line[:8].strip().isdigit()]


def read_with_vtk(path):
    """The grid, and the times that ParaView would find."""
    from vtkmodules import vtkIOXML
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    reader = getattr(vtkIOXML, f"vtkXML{'P' * (path.suffix == '.pvtu')}UnstructuredGridReader")()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput(), reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())


def mpiexec(nranks):
    """The start of a command."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    return [shutil.which("mpiexec", path=path), "-n", nranks]


def cases(quick, more):
    """Parameters, of which `make test-long` runs the ``more``."""
    return [*quick, *(pytest.param(*case, marks=pytest.mark.long) for case in more)]


def write_cached_user(folder):
    """A module ``user``, whose cached ``step(solve, b)`` calls a compiled operation."""
    module = """
        import numba
        @numba.njit(cache=True)
        def step(solve, b):
            solve(b, b, 0)
    """
    (folder / "user.py").write_text(textwrap.dedent(module))
