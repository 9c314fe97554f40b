import gc

import numpy as np
import pytest

import numba_bernstein as nbb

gc.set_threshold(200_000)  # compiling makes many objects, and collecting them takes a tenth of it


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(nbb=nbb, np=np)
