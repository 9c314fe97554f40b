"""For those who write plans: a verifier, which the tests run on every plan, and a printer."""

from collections.abc import Iterator

import numpy as np

from ..._types import Indices
from .accesses import accesses
from .coupled_phases import Each, Gather, Keep, Load, Phase, Recall, Store, Turns, flattened, parts
from .formula import Formula
from .phases import Pointwise, Repeat, Sweep
from .plan import Plan

_NOTHING = np.iinfo(np.intp).min


def verify(plan: Plan) -> None:
    """Raises if a phase reads a slot that was never written, or whose value another has displaced.

    It follows which virtual slot each place holds. In a plan that has none, each is its own.
    """
    meant = plan.unplaced or plan
    holds = np.r_[np.full(plan.nslots, _NOTHING), -plan.ndata : 0]
    holds[plan.inputs] = meant.inputs
    if plan.coupling and meant.coupling:
        holds[plan.coupling.parameters] = meant.coupling.parameters
        holds[plan.coupling.reductions] = meant.coupling.reductions
    for phase, virtual in zip(plan.phases, meant.phases, strict=True):
        for actual, wanted in zip(accesses(phase), accesses(virtual), strict=True):
            for reads, writes, sources, results in zip(*actual, *wanted, strict=True):
                _expect(holds, reads, sources, phase)
                holds[writes] = results
    _expect(holds, plan.outputs, meant.outputs, None)
    for phase in flattened(plan.phases):
        if isinstance(phase, Each):
            verify(phase.plan)


def _expect(holds: Indices, slots: Indices, wanted: Indices, reader: Phase | None) -> None:
    if (wrong := holds[slots] != wanted).any():
        slot = slots[wrong.argmax()]
        fault = "was never written" if holds[slot] == _NOTHING else "is dead"
        raise AssertionError(
            f"the slot {slot} {fault}, but is read by: "
            f"{_summary(reader) if reader else 'the result'}"
        )


def printed(plan: Plan) -> str:
    """A line for each phase. Of a loop it shows the first turn."""

    def lines(phases: list[Phase], indent: str) -> Iterator[str]:
        for phase in phases:
            yield indent + _summary(phase)
            yield from lines(parts(phase), indent + "  ")

    head = f"{plan.nslots} slots, {plan.ndata} of data, {plan.cost} instructions"
    return "\n".join([head, *lines(plan.phases, "  ")])


def _summary(phase: Phase) -> str:
    match phase:
        case Load(array, slots) | Gather(array, slots):
            return f"{_spans(slots)} = {type(phase).__name__.lower()} array {array}"
        case Store(array, slots):
            return f"array {array} = {_spans(slots)}"
        case Keep(slots):
            return f"keep {_spans(slots)}"
        case Recall(slots, _, missed):
            return f"{_spans(slots)} = recall, or set {_spans(missed)}"
        case Pointwise(formula, inputs, outputs):
            what = f"{phase.entry_cost} operations" if isinstance(formula, Formula) else "a formula"
            return f"{_spans(*outputs)} = {what} on {phase.count} entries of {_spans(*inputs)}"
        case Each(plan, inputs, outputs):
            rows = f"{len(inputs)} rows of {_spans(inputs)}"
            return f"{_spans(outputs)} = {plan.cost} instructions on {rows}"
        case Sweep(lines, steps):
            names = ", ".join(type(step).__name__.lower() for step in steps)
            return f"{names} on {len(lines)} lines of {_spans(lines)}"
        case Repeat(_, pending, limit):
            return f"{'while' if limit else 'if'} {_spans(pending)}:"
        case Turns(turns):
            return f"{len(turns)} turns:"
    return f"{type(phase).__name__} on {_spans(phase.slots)}"


def _spans(*lists: Indices) -> str:
    """Runs of slots. Gaps of one, which pad rows, do not end a run."""
    slots = np.unique(np.concatenate([np.empty(0, np.intp), *(own.ravel() for own in lists)]))
    runs = [run for run in np.split(slots, np.flatnonzero(np.diff(slots) > 2) + 1) if len(run)]
    spans = [f"{run[0]}:{run[-1] + 1}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"[{', '.join(spans[:6] + ['…'] * (len(spans) > 6))}]"
