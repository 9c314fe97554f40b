"""The methods as tables, and the controller on scalar equations."""

import math

import laws
import numpy as np
import pytest
from numpy.testing import assert_allclose

from numba_bernstein._law.stepping import tableaus
from numba_bernstein._law.stepping.controller import Controller


def explicit_step(rate, y, t, dt):
    """Its result and its estimate."""
    registers, estimate = {0: y}, 0
    for stage in tableaus.EXPLICIT:
        source, addend = registers[stage.source], registers[stage.addend]
        change = dt * rate(source, t + stage.time * dt)
        result = (1 - stage.beta) * source + stage.beta * addend + stage.gamma * change
        registers[stage.target] = result
        if stage.saved:
            registers[tableaus.SAVED] = stage.saved * result + (1 - stage.saved) * addend
        estimate = estimate + stage.error_weight * change
    return result, estimate


def explicit_table():
    rows, units = [], iter(np.eye(10))
    b, error = explicit_step(lambda y, t: rows.append(y) or next(units), np.zeros(10), 0, 1)
    return np.array(rows), b, error


@pytest.mark.parametrize(
    ("a", "b", "error"),
    [explicit_table(), (tableaus.IMPLICIT, tableaus.IMPLICIT[-1], tableaus.IMPLICIT_ERROR)],
)
def test_the_order_is_4_and_that_of_the_estimate_3(a, b, error):
    c = a.sum(axis=1)
    trees = [1 + 0 * c, 2 * c, 3 * c**2, 6 * a @ c]
    trees += [4 * c**3, 8 * c * (a @ c), 12 * a @ c**2, 24 * a @ a @ c]
    assert_allclose(trees @ b, 1, rtol=3e-15)
    assert_allclose(trees[:4] @ error, 0, atol=1e-15)
    assert abs(trees[4:] @ error).min() > 1e-4


def test_the_explicit_estimate_sees_every_unstable_mode_and_every_jump():
    a, _, error = explicit_table()
    times = np.array([stage.time for stage in tableaus.EXPLICIT])
    assert_allclose(a.sum(axis=1), times, atol=1e-15)
    assert all((1 - stage.beta) + stage.beta == 1 for stage in tableaus.EXPLICIT)
    assert min(abs(error[times > time].sum()) for time in np.linspace(0, 0.99, 50)) > 0.03
    z = np.outer(np.linspace(0.1, 30, 600), np.exp(1j * np.pi * np.linspace(0.5, 1, 99)))
    growth, estimate = explicit_step(lambda y, t: z * y, 1, 0, 1)
    assert_allclose(growth, laws.ketchesons_growth(z), rtol=1e-11)
    assert abs(estimate / growth)[abs(growth) > 1 + 1e-12].min() > 1
    assert abs(laws.ketchesons_growth(np.linspace(-tableaus.EXPLICIT_STEPS.decay, 0))).max() <= 1
    assert abs(growth)[abs(z) <= tableaus.EXPLICIT_HALF_DISC].max() <= 1


def test_the_estimate_of_the_mean_has_order_3_and_sees_every_stage():
    a, _, error = explicit_table()
    weights, c = error + tableaus.MEAN_RATES + tableaus.MEAN_STATES @ a, a.sum(axis=1)
    assert_allclose([1 + 0 * c, c, c**2, a @ c] @ weights, 0, atol=1e-15)
    assert weights.all()
    assert tableaus.MEAN_STATES.sum() == 0
    # The other stages do not accumulate anything.
    assert not np.any([tableaus.MEAN_RATES[error == 0], tableaus.MEAN_STATES[error == 0]])


def test_the_implicit_method_is_l_stable():
    def growth(z):
        return np.linalg.solve(np.eye(6) - z * tableaus.IMPLICIT, np.ones(6))[-1]

    assert max(abs(growth(1j * y)) for y in np.geomspace(0.01, 1e4, 200)) < 1 + 1e-12
    assert abs(growth(-1e7)) < 1e-5


def solved(rate, y, duration, tolerance=1e-6, first=1.0, max_step=math.inf):
    """The last value, the steps that were accepted, and the number of the others."""
    controller = Controller(tableaus.ORDER, first)
    steps, nrejected = [], 0
    while controller.elapsed < duration and not controller.is_stuck:
        dt = controller.step(duration, max_step)
        with np.errstate(all="ignore"):
            new, estimate = explicit_step(rate, np.float64(y), controller.elapsed, dt)
            error = abs(estimate) / (tolerance * abs(new) + 1e-300)
        if controller.accepts(dt, error if np.isfinite(error) else math.inf, duration):
            y = new
            steps.append(dt)
        else:
            nrejected += 1
    return y, np.array(steps), nrejected


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_the_error_and_the_work_follow_the_tolerance(tolerance):
    y, steps, nrejected = solved(lambda y, t: y * np.cos(t), 1, 20, tolerance)
    assert abs(y / np.exp(np.sin(20)) - 1) < 30 * tolerance
    assert len(steps) + nrejected < 8 * tolerance**-0.25
    assert steps.sum() == pytest.approx(20, rel=1e-14)


def test_it_keeps_to_the_edge_of_stability():
    y, steps, nrejected = solved(lambda y, t: -1e4 * (y - 1), 2, 1, 1e-5)
    assert abs(y - 1) < 1e-4
    assert 11 < 1e4 * steps.mean() < 14
    assert len(steps) + nrejected < 1.35 * 1e4 / tableaus.EXPLICIT_STEPS.decay


@pytest.mark.parametrize("time", [0.3, 0.95])
def test_it_gets_across_a_jump_from_nothing(time):
    y, steps, nrejected = solved(lambda y, t: 1.0 * (t > time), 0, 1)
    assert y == pytest.approx(1 - time, rel=1e-9)
    assert len(steps) + nrejected < 250


def test_it_is_stuck_at_a_pole_and_not_before():
    y, steps, nrejected = solved(lambda y, t: y * y, 1, 2)
    assert y > 1e9
    assert steps.sum() == pytest.approx(1, rel=1e-4)
    assert len(steps) + nrejected < 1000


def test_no_step_is_too_long_and_the_last_is_no_sliver():
    _, steps, _ = solved(lambda y, t: 0 * y, 1, 1.001, max_step=0.1)
    assert 0.09 < steps.min() < steps.max() <= 0.1


@pytest.mark.parametrize(("error", "is_even"), [(0.9, True), (0.01, False)])
def test_steps_are_even_once_they_have_stopped_rising(error, is_even):
    controller = Controller(tableaus.ORDER, 1)
    controller.accepts(1, error, 10)
    count = 9 / controller.step(10, math.inf)
    assert (count == pytest.approx(round(count))) == is_even


def test_a_sliver_before_a_stop_does_not_shorten_the_next_step():
    controller = Controller(tableaus.ORDER, 1)
    assert controller.accepts(controller.step(1e-9, math.inf), 1e-3, 1e-9)
    assert controller.step(100, math.inf) > 0.9
