"""The placement of values, and the verifier and printer that watch over it."""

import dataclasses

import numpy as np
import pytest

from numba_bernstein._compiler.plan.check import printed, verify
from numba_bernstein._compiler.plan.coupled_phases import Store
from numba_bernstein._compiler.plan.values import Builder, symbols_of


def finished(builder):
    return builder.plan(np.empty(0, np.intp), {}, {})


def chain(length):
    """Each link needs the one before, and the last needs the first too."""
    builder = Builder(0, 0, 0)
    first = value = builder.load(0, (1, 5))
    for _ in range(length):
        value = builder.compute(symbols_of(value[:, ::-1]) ** 2)
    builder.store(1, builder.compute(symbols_of(value[:, ::-1]) + symbols_of(first)))
    return finished(builder)


def test_dead_values_give_up_their_slots():
    assert chain(40).nslots == chain(4).nslots <= 3 * 5 + 2
    verify(chain(40))


def test_the_verifier_finds_a_read_of_what_was_never_written():
    plan = chain(2)
    meant = dataclasses.replace(plan.unplaced, phases=plan.unplaced.phases[1:])
    with pytest.raises(AssertionError, match="was never written, but is read by"):
        verify(dataclasses.replace(plan, phases=plan.phases[1:], unplaced=meant))


def test_the_verifier_finds_a_read_of_a_slot_that_holds_another_value():
    plan = chain(2)
    clumsy = Store(1, plan.phases[0].slots[::-1])
    with pytest.raises(AssertionError, match="is dead, but is read by"):
        verify(dataclasses.replace(plan, phases=[*plan.phases[:-1], clumsy]))


def test_a_value_cannot_leave_its_branch():
    builder = Builder(0, 0, 0)
    pending = builder.load(0, (1,))
    escaped = []
    builder.when(pending, lambda: escaped.append(builder.compute(symbols_of(pending) + 1)))
    with pytest.raises(AssertionError, match="outside its branch"):
        builder.store(1, escaped[0])


def test_a_plan_is_printed_phase_by_phase():
    lines = printed(chain(1)).splitlines()
    assert lines[1] == "  [0:5] = load array 0"
    assert "on 5 entries of [0:5]" in lines[2]
    assert lines[-1].startswith("  array 1 = [")
    assert len(lines) == 5
