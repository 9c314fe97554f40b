import contextlib
import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

from scipy.linalg import LinAlgWarning

ROOT = Path(__file__).parent.parent


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
        yield


def start(command, cwd=None, **variables):
    environment = os.environ | {"MPLBACKEND": "agg"} | {k: str(v) for k, v in variables.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen(list(map(str, command)), cwd=cwd, env=environment, **pipes)


def start_python(source, *arguments, **options):
    header = "import sys, numpy as np, numba_bernstein as nbb\n"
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
