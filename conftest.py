import gc
import os

import numpy as np
import pytest

import numba_bernstein as nbb
from numba_bernstein._compiler import tuning
from numba_bernstein._compiler.engine import team
from numba_bernstein._compiler.plan import check
from numba_bernstein._compiler.vector import intrinsics

gc.set_threshold(200_000)  # compiling makes many objects, and collecting them takes a tenth of it


def _verifying(module, plan, variant, *name, define=intrinsics.define_tiles):
    check.verify(plan)
    return define(module, plan, variant, *name)


intrinsics.define_tiles = _verifying  # every plan that a test compiles


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(nbb=nbb, np=np)


@pytest.fixture
def every_thread(monkeypatch):
    """A law's passes take all the threads that are asked for, however little that gains."""
    monkeypatch.setattr(tuning, "TEAM_SHARE", 1)
    monkeypatch.setattr(team.team(), "most", os.cpu_count())
    monkeypatch.setattr(team.Team, "_judge", lambda *_: None)
