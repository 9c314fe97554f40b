import numpy as np
import pytest

import numba_bernstein as nbb


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(nbb=nbb, np=np)
