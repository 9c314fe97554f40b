import importlib

import pytest
from helpers import ROOT


def test_a_public_name_without_a_row_is_an_error(monkeypatch):
    pytest.importorskip("threadpoolctl")
    monkeypatch.syspath_prepend(ROOT)
    table = importlib.import_module("asv_benchmarks.comparison.everything")
    names = table.public_names()
    table.check_complete(names)
    for name in ("elevate", "kernels.elevate", "MeshMass.tosparse", "Mesh.box"):
        with pytest.raises(LookupError, match=f"no row: {name}$"):
            table.check_complete(names - {name})
