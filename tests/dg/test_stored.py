"""Pickles of versions 0.3.0 to 0.5.0. The files in ``stored`` must never be written anew."""

import copy
import pickle
from pathlib import Path

import laws
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg


def stored(name):
    return pickle.loads((Path(__file__).parent / "stored" / f"{name}.pickle").read_bytes())


def test_a_periodic_mesh_opens():
    mesh = stored("mesh")
    assert set(mesh.__getstate__()) == {"corners", "vertices", "boundaries", "regions", "glued"}
    assert_array_equal(mesh.vertices["interval"][..., 0], [[0, 1], [1, 3]])
    assert_array_equal(mesh.regions["far"]["interval"], [False, True])
    assert_array_equal(dg.Faces(mesh, dg.Evaluator(1)).outer([[1, 2], [3, 4]]), [[4, 3], [2, 1]])


def test_a_law_opens():
    law = stored("law")
    assert (law.degree, law.nfields) == (1, 3)
    assert law.__getstate__()["positive"] is laws.positive
    u = laws.state(law)
    assert_allclose(law.rate(u)["interval"], laws.rate_from_blocks(law, u)["interval"], atol=1e-13)
    assert_allclose(law.total(np.ones((2, 3, 2))), 3)


def test_a_law_with_diffusion_and_shock_capturing_opens():
    diffusion = stored("diffusion")
    assert diffusion.__getstate__() == {
        "flux": laws.fourier,
        "diffusivity": laws.one,
        "boundary_values": None,
        "boundary_fluxes": {"xmin": laws.insulated, "xmax": laws.insulated},
    }
    law = stored("diffusive_law")
    assert law.__getstate__()["shock_capturing"] == 0.5
    u = law.advance(law.project(lambda x: np.cos(np.pi * x)[..., None]), 0.1)
    assert law.norm(u)[0] == pytest.approx(np.exp(-0.1 * np.pi**2) / 2**0.5, rel=1e-4)


def test_a_law_with_a_product_and_a_sensor_opens():
    law = stored("nonconservative_law")
    assert law.__getstate__()["sensor"] is laws.first
    assert_allclose(law.rate(np.array([[[0.0, 1]], [[1, 0]]])).sum(axis=(1, 2)), [-2, 2])
    assert not {"sensor", "nonconservative"} & set(stored("law").__getstate__())


def test_a_law_that_does_not_conserve_opens_and_is_refused_in_use():
    law = stored("one_sided_law")
    assert law.__getstate__()["riemann"] is laws.inner_side
    assert (law.degree, law.mesh.dim) == (1, 1)
    with pytest.raises(ValueError, match=r"stored law cannot be used.*riemann"):
        law.rate(np.ones((2, 3, 2)))


WIND = 1.0


def carried(u, n, x, t):
    return WIND * u * n


def two(*_):
    return 2


def test_a_law_is_not_pickled_once_its_global_has_changed(monkeypatch):
    law = dg.ConservationLaw(stored("mesh"), 1, 1, carried, two)
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "WIND", 2.0)
        with pytest.raises(ValueError, match="something that flux reads"):
            pickle.dumps(law)
        assert copy.deepcopy(law) is law
    assert pickle.loads(pickle.dumps(law)).__getstate__()["flux"] is carried
