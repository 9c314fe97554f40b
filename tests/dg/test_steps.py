"""Runs that a fixed step gets wrong in silence, against exact solutions."""

import itertools

import laws
import meshes
import numpy as np
import pytest
from helpers import cases
from scipy.optimize import brentq

from numba_bernstein import dg

pytestmark = pytest.mark.compiled


def ring(count=20):
    return dg.Mesh.box("interval", count).periodic(("xmin", "xmax"))


def wave(x):
    return 2 + np.sin(2 * np.pi * x)


def carried(mesh, degree, **options):
    """Its speed and the dissipation of its flux are data, over those of the upwind flux."""

    def riemann(a, b, n, x, t, d, _):
        return (n.sum() * (a + b) - d["dissipation"] * abs(n.sum()) * (b - a)) / 2

    return dg.ConservationLaw(
        mesh, degree, 1, lambda u, n, x, t, d: u * n.sum(),
        lambda u, n, x, t, d: d["speed"] * abs(n.sum()), riemann=riemann,
        data={"speed": 1, "dissipation": 1, "forcing": 0}, **options,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("degree", "speed", "dissipation", "options", "most"),
    [
        (5, 2, 2, {}, 1e-5),
        (3, 1, 0.3, {}, 1e-4),
        (3, 1, 2.5, {}, 1e-4),
        (3, 1, 0, {"positive": lambda u: u}, 1e-4),
        (3, 1, 2.5, {"positive": lambda u: u}, 1e-4),
        (1, 1, 0, {"shock_capturing": True}, 0.1),
        (1, 1, 6, {"shock_capturing": True}, 0.1),
    ],
)
def test_any_speed_and_dissipation(degree, speed, dissipation, options, most):
    law = carried(ring(), degree, **options).with_data(speed=speed, dissipation=dissipation)
    assert law.norm(law.advance(law.project(wave), 5), exact=wave) < most


@pytest.mark.parametrize(
    ("kind", "degree", "count"),
    cases(
        [("interval", 0, 40), ("interval", 8, 3), ("triangle", 3, 4)],
        [
            *(("interval", degree, 10) for degree in (1, 2, 4, 6, 7)), ("mixed", 2, 6),
            ("quadrilateral", 5, 3), ("tetrahedron", 2, 5), ("hexahedron", 3, 3), ("prism", 1, 5),
        ],
    ),
)  # fmt: skip
def test_drawn_waves_with_a_forcing(kind, degree, count):
    """The error in time must not show beside that of a run with far shorter steps."""
    mesh = meshes.unfriendly(kind, count, 2)
    law = carried(mesh, degree, source=lambda u, x, t, d: np.cos(d["forcing"] * t))
    generator = np.random.default_rng(degree)

    def exact(t, forcing=1):
        def at(x):
            phase = x.reshape(*x.shape[:2], -1).sum(axis=-1) - mesh.dim * t
            return wave(phase) + np.sin(forcing * t) / forcing

        return at

    start = law.project(exact(0))
    for _ in range(4):
        speed, dissipation, forcing = generator.uniform([1, 0, 1], [3, 2.5, 100])
        own = law.with_data(speed=speed, dissipation=dissipation, forcing=forcing)
        short = min(law.time_step(start, t=0) / 2, 0.3 / forcing)
        error, in_space = (
            own.norm(own.advance(start, 1, t=0, max_step=step), exact=exact(1, forcing))
            for step in (None, short)
        )
        assert error < 1.2 * in_space + 2e-5
        assert in_space < {0: 0.6, 1: 0.6, 2: 0.25}.get(degree, 0.02)


def cooled_rod(count, degree):
    heat = dg.Diffusion(
        lambda u, du, n, x, t, d: du @ n, lambda *_: 1,
        boundary_fluxes={"xmin": lambda *_: 0, "xmax": lambda u, g, n, x, t, d: -d["robin"] * u},
    )  # fmt: skip
    mesh = dg.Mesh.box("interval", count)
    return dg.ConservationLaw(mesh, degree, 1, None, None, diffusion=heat, data={"robin": 0})


def slowest_mode(robin, t):
    k = brentq(lambda k: k * np.tan(k) - robin, 0, np.pi / 2 - 1e-12)
    return lambda x: np.exp(-k * k * t) * np.cos(k * x)


def test_drawn_robin_coefficients():
    law = cooled_rod(8, 2)
    for robin in [300, *10 ** np.random.default_rng(0).uniform(-1, 3.5, 5)]:
        u = law.with_data(robin=robin).advance(law.project(slowest_mode(robin, 0)), 0.1)
        assert law.norm(u, exact=slowest_mode(robin, 0.1)) < 1e-4


def test_a_gas_at_rest_at_a_high_degree():
    def gas(x):
        return np.stack([1 + 0.01 * np.sin(2 * np.pi * x), 0 * x, 2.5 + 0 * x], axis=-1)

    law = laws.euler(ring(), 6, positive=None)
    assert law.norm(law.advance(law.project(gas), 1), exact=gas).max() < 1e-6


def test_a_wind_that_comes_and_goes():
    def wind(t):
        return np.maximum(0, -np.sin(2 * np.pi * t))

    functions = lambda u, n, x, t: wind(t) * u * n, lambda u, n, x, t: wind(t)
    law = dg.ConservationLaw(ring(), 3, 1, *functions)
    u = law.advance(law.project(wave), 10, t=0)
    assert law.norm(u, exact=lambda x: wave(x - 10 / np.pi)) < 1e-3


def test_a_flux_that_is_zero_at_whole_times():
    heat = dg.Diffusion(
        lambda u, du, n, x, t: 1e-6 * du @ n, lambda *_: 1e-6,
        boundary_fluxes={
            "xmin": lambda u, g, n, x, t: np.sin(2 * np.pi * t) ** 2, "xmax": laws.insulated
        },
    )  # fmt: skip
    law = dg.ConservationLaw(dg.Mesh.box("interval", 20), 2, 1, None, None, diffusion=heat)
    assert law.total(law.advance(law.project(lambda x: 0), 10, t=0)) == pytest.approx(5, rel=1e-4)


def test_a_gate_that_opens_late():
    ends = {"xmin": lambda u, n, x, t: np.where(t > 9.1, 1.0, 0.0), "xmax": lambda u, n, x, t: u}
    burgers = lambda u, n, x, t: u * u / 2 * n, lambda u, n, x, t: abs(u)
    mesh = dg.Mesh.box("interval", 100, 0, 10)
    law = dg.ConservationLaw(mesh, 2, 1, *burgers, boundaries=ends, shock_capturing=True)
    assert law.total(law.advance(law.project(lambda x: 0), 10, t=0)) == pytest.approx(
        0.45, abs=0.01
    )


def test_a_boundary_that_lowers_the_order():
    ends = {"xmin": lambda u, n, x, t: np.sin(2 * np.pi * t), "xmax": lambda u, n, x, t: u}
    functions = lambda u, n, x, t: u * n, lambda *_: 1
    law = dg.ConservationLaw(dg.Mesh.box("interval", 32), 5, 1, *functions, boundaries=ends)
    u = law.advance(law.project(lambda x: -np.sin(2 * np.pi * x)), 1.2, t=0, tolerance=1e-10)
    assert law.norm(u, exact=lambda x: np.sin(2 * np.pi * (1.2 - x))) < 1e-9


def reaction(source, nfields=1, **options):
    still = lambda u, *_: 0 * u, lambda *_: 0
    return dg.ConservationLaw(ring(4), 1, nfields, *still, source=source, **options)


@pytest.mark.parametrize("implicit", [False, True])
def test_a_small_tolerance_protects_what_is_small(implicit):
    law = reaction(lambda u, x, t: u * (1 - u))
    start = law.project(lambda x: np.where(x < 0.25, 1, 1e-9))
    u = law.advance(start, np.log(1e9 - 1), tolerance=1e-8, implicit=implicit)
    assert abs(u[1:] - 0.5).max() < 1e-3


def test_a_slow_decay_over_a_long_time():
    law = reaction(lambda u, x, t: -u * u)
    assert law.total(law.advance(law.project(lambda x: 1), 1e9)) == pytest.approx(1e-9, rel=1e-4)


def test_a_field_that_is_only_the_rounding_of_others():
    def source(u, x, t):
        return [-u[0], -u[1], 3 * u[0] - u[1] / 7]

    law = reaction(source, 3)
    steps = list(law.steps(law.project(lambda x: (1 + x[..., None]) * [1, 21, 0]), 1))
    assert len(steps) < 50  # to follow the rounding would take thousands
    assert abs(steps[-1][1][:, 2]).max() < 1e-13


@pytest.mark.parametrize(
    ("source", "start", "duration", "cause"),
    [
        (lambda u, x, t: -1e8 * (u - 1), 0, 1, "needs steps of .*e-0[78].*implicit=True"),
        (lambda u, x, t: np.where(u < 1, 1, -1), 0, 100, "t = 1.0.*jumps to and fro"),
        (lambda u, x, t: u * u, 1, 2, "t = (1:|1.0000|0.9999).*grows without bound"),
        (lambda u, x, t: np.sqrt(u), -1, 1, "t = 0: the state is not finite in element 0"),
    ],
)
def test_a_run_that_cannot_end_says_why(source, start, duration, cause):
    law = reaction(source)
    nsteps = 0
    with pytest.raises(dg.StepError, match=cause):
        for _ in law.steps(law.project(lambda x: start), duration):
            nsteps += 1
            assert nsteps < 1000


def test_a_run_that_would_take_years_is_given_up():
    law = cooled_rod(8, 2).with_data(robin=1)
    with pytest.raises(dg.StepError, match="implicit=True"):
        law.advance(law.project(lambda x: 1), 1e9)


@pytest.mark.parametrize("positive", [None, laws.positive])
def test_a_start_that_is_not_admissible_is_named(positive):
    law = laws.euler(ring(), 6, positive=positive)
    u = law.project(lambda x: [1, 0, 2.5])
    u[13, 0] = -1
    with pytest.raises(dg.StepError, match="t = 0: the state is not admissible in element 13"):
        law.advance(u, 1)


def fisher(count, **options):
    """Its diffusivity is ``1 + rise t``."""
    diffusion = dg.Diffusion(
        lambda u, du, n, x, t, d: (1 + d["rise"] * t) * (du @ n),
        lambda u, x, t, d: 1 + d["rise"] * t,
        boundary_fluxes=dict.fromkeys(["xmin", "xmax"], lambda *_: 0),
    )
    law = dg.ConservationLaw(
        dg.Mesh.box("interval", count, 0, count), 2, 1, None, None, diffusion=diffusion,
        source=lambda u, *_: u * (1 - u), data={"rise": 0}, **options,
    )  # fmt: skip
    return law, law.project(lambda x: x < 12)


@pytest.mark.parametrize("rise", [0, 0.02])
def test_no_noise_runs_ahead_of_a_front(rise):
    """The reaction would amplify that of steps at the edge of stability. The edge may move."""
    law, start = fisher(300)
    law = law.with_data(rise=rise)
    short = law.advance(start, 60, t=0, max_step=law.time_step(start, t=60))
    u = law.advance(start, 60, t=0)
    assert law.total(u) == pytest.approx(law.total(short), rel=1e-5)
    assert abs(u[-20:]).max() < 1e-40


def test_the_bound_on_the_step_follows_a_diffusivity_that_falls():
    law, start = fisher(30)
    steps = np.diff([t for t, _ in law.with_data(rise=-0.09).steps(start, 10, t=0, tolerance=1e-2)])
    assert steps[-5] > 10 * law.time_step(start, t=0)  # the bound at the start is 5.6 times that


def test_each_implicit_stage_has_its_own_time():
    """A stiff field follows its forcing. With wrong times it would still do so, in tiny steps."""
    law = reaction(lambda u, x, t: 1e6 * (np.sin(t) - u) + np.cos(t))
    steps = list(itertools.islice(law.steps(law.project(lambda x: 0), 1, t=0, implicit=True), 30))
    assert steps[-1][0] == 1
    assert law.total(steps[-1][1]) == pytest.approx(np.sin(1), rel=1e-6)


def test_implicit_steps_follow_a_front_and_keep_it_positive():
    law, start = fisher(60, positive=lambda u: u)
    start = law.project(lambda x: x < 12.3)
    states = [u for _, u in law.steps(start, 10, t=0, implicit=True)]
    assert np.min(states) > -1e-13
    assert law.total(states[-1]) == pytest.approx(law.total(law.advance(start, 10, t=0)), rel=5e-3)


@pytest.mark.long
@pytest.mark.parametrize("counts", [(300,), (300, 2)])
def test_newtons_method_leaves_no_noise_ahead_of_a_front(counts):
    mesh = dg.Mesh.box("interval" if len(counts) == 1 else "quadrilateral", counts, 0, counts)
    closed = dict.fromkeys(mesh.boundaries, laws.insulated)
    law = dg.ConservationLaw(
        mesh, 3, 1, None, None, source=lambda u, x, t: u * (1 - u),
        diffusion=dg.Diffusion(laws.fourier, laws.one, boundary_fluxes=closed),
        positive=(lambda u: u) if len(counts) == 1 else None,
    )  # fmt: skip
    start = law.project(lambda x: x.reshape(*x.shape[:2], -1)[..., 0] < 12)
    explicit, implicit = (law.total(law.advance(start, 100, implicit=k)) for k in (False, True))
    assert implicit == pytest.approx(explicit, rel=3e-3)


def test_implicit_steps_follow_a_seed_that_the_norm_does_not_see():
    law = reaction(lambda u, x, t: u * (1 - u))
    start = law.project(lambda x: np.where(x < 0.25, 1, 1e-30))
    assert abs(law.advance(start, np.log(1e30), implicit=True)[1:] - 0.5).max() < 0.02


@pytest.mark.parametrize("implicit", [False, True])
def test_a_total_gets_no_allowance_for_a_jump(implicit):
    law = carried(ring(), 3, source=lambda u, *_: -100 * u)
    u = law.advance(law.project(lambda x: abs(x - 0.5) < 0.25), 0.2, implicit=implicit)
    assert law.total(u) == pytest.approx(np.exp(-20) / 2, rel=5e-3 if implicit else 2e-4)


@pytest.mark.long
def test_implicit_steps_end_beside_a_vacuum():
    law = laws.euler(dg.Mesh.box("interval", 100), 2, shock_capturing=True)
    u = law.project(lambda x: np.where(x[..., None] < 0.5, [1, -2, 3], [1, 2, 3]))
    assert law.norm(law.advance(u, 0.1, implicit=True) - law.advance(u, 0.1))[0] < 0.02


@pytest.mark.parametrize("implicit", [False, True])
def test_both_methods_raise_an_alarm(implicit):
    law = dg.ConservationLaw(ring(8), 1, 1, lambda u, n, x, t: u * n, lambda u, n, x, t: 1 - t)
    with pytest.raises(dg.StepError, match=r"t = 1.*negative"):
        law.advance(law.project(lambda x: 1), 2, t=0, implicit=implicit)


def test_a_start_too_late_for_its_steps_is_refused():
    law = reaction(lambda u, x, t: np.cos(t))
    u = law.project(lambda x: 0)
    for t, duration in (1e18, 10), (1e15, 1e4):
        with pytest.raises(ValueError, match="Count the time from nearer the start"):
            law.advance(u, duration, t=t)
    assert law.total(law.advance(u, 10, t=2e9)) == pytest.approx(
        np.sin(2e9 + 10) - np.sin(2e9), 1e-5
    )


def test_a_pulse_that_reaches_a_boundary_is_not_passed_over():
    ends = {"xmin": lambda u, g, n, x, t: np.exp(-(((t - 40 * x[0] - 50) / 1e-2) ** 2))}
    ends["xmax"] = laws.insulated
    heat = dg.Diffusion(laws.fourier, laws.one, boundary_fluxes=ends)
    law = dg.ConservationLaw(dg.Mesh.box("interval", 4, 1, 2), 1, 1, None, None, diffusion=heat)
    u = law.advance(law.project(lambda x: 300), 1e4, t=0, implicit=True)
    assert law.total(u) - 300 == pytest.approx(1e-2 * np.pi**0.5, rel=1e-4)


def test_time_step_sees_a_source_and_a_boundary_flux():
    def source(u, x, t):
        return [-1e3 * u[0], 3e3 * u[2], -3e3 * u[1]]

    for law in reaction(source, 3), cooled_rod(8, 2).with_data(robin=1e4):
        zero = law.unpack(np.zeros(len(spectrum := laws.spectrum(law))))
        z = spectrum * law.time_step(zero)
        assert 0.25 < laws.share_of_stable(z, lambda z: 1 + z + z**2 / 2 + z**3 / 6) < 1


def test_a_table_is_read_as_numpy_reads_it():
    times, values = np.array([3.0, 0.5, 1, 2]), np.array([1.0, -2, 4, 0])

    def source(u, x, t, d):
        inner = np.interp(d["rate"] * t, times[1:], values[1:], left=7)
        return [inner * u[0], np.interp(inner + t, times, values, period=2.75)]

    law = reaction(source, 2, data={"rate": 1.0}).with_data(rate=0.5)
    u = law.project(lambda x: [1, 1])
    for t in (-4, 0.3, 1.7, 2.4, 9):
        right = source([1], 0, t, {"rate": 0.5})
        assert law.total(law.rate(u, t=t)) == pytest.approx(right)
        derived = law.derive(lambda u, du, x, t: np.interp(t, times[1:], values[1:]), u, t=t)
        assert law.total(derived) == pytest.approx(np.interp(t, times[1:], values[1:]))
    with pytest.raises(ValueError, match="uses the time"):
        law.rate(u)
    for bad, message in [
        (lambda u, x, t: np.interp(u[0], [0, 1], [0, 1]), "time alone"),
        (lambda u, x, t: np.interp(t, [0, 1], [0, u[0]]), "not constant"),
        (lambda u, x, t: np.interp(t, [1, 0], [0, 1]), "do not rise"),
    ]:
        with pytest.raises(TypeError, match=message):
            reaction(bad)


@pytest.mark.parametrize(("rate", "duration"), [(10, 5), (100, 2), (1000, 10)])
def test_a_sink_that_only_some_stages_meet(rate, duration):
    law = dg.ConservationLaw(
        ring(4), 1, 1, lambda u, n, x, t, d: 0 * u, lambda u, n, x, t, d: 0, data={"rate": rate},
        source=lambda u, x, t, d: 1 - d["rate"] * np.maximum(u - 1, 0),
    )  # fmt: skip
    u = law.advance(law.project(lambda x: 0), duration)
    assert law.total(u) == pytest.approx(1 + 1 / rate, rel=1e-5)


def test_a_long_implicit_step_does_not_erase_a_wave_that_starts_late():
    law = dg.ConservationLaw(
        ring(40), 2, 1, lambda u, n, x, t: u * (t > 1) * n[0], lambda u, n, x, t: 1.0 * (t > 1)
    )
    u = law.project(lambda x: 1.0 * (abs(x - 0.3) < 0.1))
    assert law.norm(law.advance(u, 2, t=0, implicit=True) - u) < 0.35 * law.norm(u)


def test_an_implicit_step_does_not_pass_over_a_moving_source():
    law = dg.ConservationLaw(
        ring(), 2, 1, lambda u, n, x, t: 0.1 * u * n[0], lambda u, n, x, t: 0.1,
        source=lambda u, x, t: [np.exp(-(((x[0] - 0.2 - t) / 0.03) ** 2))],
    )  # fmt: skip
    u = law.advance(law.project(lambda x: 0), 0.5, t=0, implicit=True)
    trail = law.mesh.sample(u[:, 0], np.linspace(0.3, 0.6, 7)[:, None])
    assert trail == pytest.approx(0.03 * np.sqrt(np.pi) / 0.9, rel=0.01)


def heat(**options):
    return dg.Diffusion(lambda u, du, n, x, t: 0.01 * du @ n, lambda u, x, t: 0.01, **options)


def test_what_has_died_out_is_not_followed_for_ever():
    mesh = dg.Mesh.box("interval", 8)
    cold = heat(boundary_values=dict.fromkeys(mesh.boundaries, lambda u, n, x, t: [0]))
    law = dg.ConservationLaw(mesh, 2, 1, None, None, diffusion=cold)
    steps = law.steps(law.project(lambda x: np.sin(np.pi * x)), 1e8, implicit=True)
    t, u = list(itertools.islice(steps, 300))[-1]
    assert t == 1e8
    assert abs(u).max() < 1e-25


@pytest.mark.parametrize("diffuses", [False, True])
def test_a_trace_does_not_flatten_a_field_that_it_does_not_touch(diffuses):
    if diffuses:
        terms, speed, amplitude = (None, None), 0, np.exp(-0.02 * np.pi**2)
    else:
        terms, speed, amplitude = (lambda u, n, x, t: u * n[0], lambda u, n, x, t: 1), 1, 1
    law = dg.ConservationLaw(
        ring(15), 2, 2, *terms, diffusion=heat() if diffuses else None, positive=lambda u: u
    )
    u = law.project(lambda x: np.stack([wave(x), 1e-12 * (abs(x - 0.5) < 0.09)], axis=-1))
    places = np.linspace(0, 1, 101)[:, None]
    u = law.advance(u, 0.5)
    exact = 2 + amplitude * np.sin(2 * np.pi * (places[:, 0] - speed / 2))
    assert law.mesh.sample(u[:, 0], places).ravel() == pytest.approx(exact, abs=2e-3)
    assert law.mesh.sample(u[:, 1], places).min() >= 0


def test_a_speed_of_zero_does_not_excuse_every_error():
    mesh = dg.Mesh.box("interval", 80, -1, 1)
    law = dg.ConservationLaw(
        mesh, 2, 1, lambda u, n, x, t: np.sin(u) * n, lambda u, n, x, t: abs(np.cos(u[0])),
        boundaries=dict.fromkeys(mesh.boundaries, lambda u, *_: u), shock_capturing=True,
    )  # fmt: skip
    start = np.where(np.arange(80) < 40, 4.5 * np.pi, np.pi / 2)[:, None, None].repeat(3, axis=2)
    u = law.advance(start, 0.8)
    assert 0.5 < u.min() < u.max() < 15.5


BANDS = {
    "bell": lambda z: np.exp(-z * z / 2),
    "box": lambda z: np.where(abs(z) < 1, 1, 0),
    "edges": lambda z: np.where((z > -1) & (z < 1), 1, 0),
    "soft edges": lambda z: (np.tanh(5 * (z + 1)) - np.tanh(5 * (z - 1))) / 2,
    "hat": lambda z: np.maximum(0, 1 - abs(z)),
    "clipped": lambda z: 1 / np.cosh(np.clip(z, -50, 50)) ** 2,
}


@pytest.mark.parametrize("shape", cases(["bell"], [(name,) for name in list(BANDS)[1:]]))
def test_no_step_passes_over_a_latent_heat(shape):
    def cooling(u, melting, width):
        return (melting - 20 - u) / (1 + 10 / width * BANDS[shape]((u - melting) / width))

    law = dg.ConservationLaw(
        ring(4), 1, 1, lambda u, *_: 0 * u, lambda *_: 0, data={"melting": 0, "width": 1},
        source=lambda u, x, t, d: cooling(u, d["melting"], d["width"]),
    )  # fmt: skip
    for melting, width in (273, 0.05), (0, 1e-3):
        u = melting + np.union1d(np.linspace(-15, 60, 20001), np.linspace(-8, 8, 20001) * width)
        duration = np.diff(u) @ (-1 / cooling((u[1:] + u[:-1]) / 2, melting, width))
        own = law.with_data(melting=melting, width=width)
        for implicit in False, True:
            end = own.advance(own.project(lambda x, u=u: u[-1]), duration, implicit=implicit)
            assert own.total(end) == pytest.approx(u[0], abs=5e-3)


def uniform(source, nfields=1, count=4, **options):
    """Nothing moves, so it is an ordinary differential equation at each point."""
    return dg.ConservationLaw(
        ring(count), 1, nfields, lambda u, *_: 0 * u, lambda *_: 0, source=source, **options
    )


@pytest.mark.parametrize("implicit", [False, True])
def test_a_rate_that_starts_huge_sets_no_scale(implicit):
    law = uniform(lambda u, x, t: [0.5 / np.maximum(u[0], 1e-12), 0.5 / np.sqrt(t)], 2)
    u = law.advance(law.project(lambda x: [0, 0]), 4, t=0, implicit=implicit)
    assert law.total(u) == pytest.approx([2, 2], rel=1e-5)


@pytest.mark.long
def test_a_burst_that_is_over_sets_no_steps():
    def source(u, x, t):
        hum = np.sin(100 * np.pi * t) ** 2
        return [np.where(t < 0.04, hum, 0), 3 * (t < 0.02) * hum]

    law = uniform(source, 2)
    steps = list(itertools.islice(law.steps(law.project(lambda x: [0, 0]), 1e5, t=0), 2000))
    assert steps[-1][0] == 1e5
    assert law.total(steps[-1][1]) == pytest.approx([0.02, 0.03], rel=1e-5)


@pytest.mark.long
def test_each_zone_has_its_own_switches():
    def source(u, x, t, d):
        return (t > d["on"]) * (t < d["on"] + d["lasts"]) * (1 + d.gradient("flat")[0])

    data = {"on": np.array([10.0, 37, 61, 90]), "lasts": np.array([1, 0.1, 2, 0.5])}
    law = uniform(source, data=data | {"flat": np.ones(4)})
    u = law.advance(law.project(lambda x: 300), 100, t=0)
    assert u[:, 0, 0] == pytest.approx(300 + data["lasts"], abs=1e-9)


@pytest.mark.long
def test_a_fuel_that_dies_out_is_no_reason_to_give_up():
    def source(u, x, t):
        return 1e12 * u[1] * np.exp(-2e4 / u[0]) * np.array([1500, -1])

    law = uniform(source, 2)
    u = law.advance(law.project(lambda x: [600, 1]), 100, implicit=True)
    assert law.total(u) == pytest.approx([2100, 0], abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(("implicit", "most"), [(False, 3e-3), (True, 3e-2)])
def test_a_jump_far_away_does_not_excuse_a_fast_source(implicit, most):
    law = dg.ConservationLaw(
        ring(), 2, 2, lambda u, n, x, t: u * n, lambda *_: 1,
        source=lambda u, x, t: [200 * u[1], -200 * u[0]],
    )  # fmt: skip
    u = law.project(lambda x: np.sign(x - 0.5)[..., None] * [1, 0])
    found = law.mesh.sample(law.advance(u, 1, implicit=implicit), 0.76)
    assert abs(np.angle((found[0] + 1j * found[1]) * np.exp(200j))) < most


@pytest.mark.long
def test_implicit_steps_follow_a_small_wave_on_an_uneven_background():
    """The source holds a pressure that varies 1e5 times as much as the wave does."""
    law = dg.ConservationLaw(
        ring(8), 4, 2, lambda u, n, x, t: u[::-1] * n, lambda *_: 1,
        source=lambda u, x, t: [0, 1 - 2 * x[0]],
    )  # fmt: skip
    rest = law.project(lambda x: np.stack([x * (1 - x), 0 * x], axis=-1))
    ripple = law.project(lambda x: 1e-6 * np.sin(2 * np.pi * x)[..., None] * [1, 0])
    assert abs(law.advance(rest + ripple, 3, implicit=True) - rest - ripple).max() < 3e-8


@pytest.mark.long
def test_implicit_steps_follow_a_runaway_at_a_wall():
    diffusion = dg.Diffusion(
        laws.fourier, laws.one, boundary_values={"xmin": lambda *_: 300},
        boundary_fluxes={"xmax": lambda u, *_: 100 + 60 * np.tanh((u - 400) / 20)},
    )  # fmt: skip
    law = dg.ConservationLaw(dg.Mesh.box("interval", 6), 2, 1, None, None, diffusion=diffusion)
    u = law.advance(law.project(lambda x: 300 + 100.001 * x), 30, implicit=True)
    assert u[-1, 0, -1] - 400 == pytest.approx(brentq(lambda z: 60 * np.tanh(z / 20) - z, 1, 99))
