"""What a run would not do, and so an iteration should not: beyond it lie roots that nobody wants.

All calls are collective.
"""

import numpy as np

from ..._mesh.ranks import greatest
from ..._types import Floats
from ..faults import StepError
from ..functions.inputs import reads_state
from ..stage import passes
from ..stepper import Stepper
from ..terms.source import Source
from ..terms.stiffness import boundary_fluxes

_PATIENCE = 12
"""The tries that are turned back for a change of sign, before that is taken to be right."""


class Obstacles:
    def __init__(self, stepper: Stepper, t: float, workers: int) -> None:
        self._stepper, self._t, self._workers = stepper, t, workers
        source = stepper.physics.find(Source)
        self._may_grow = bool(source and reads_state(source.source))
        on_faces = [entry[:3] for entry in boundary_fluxes(stepper.physics)]
        self._pole = passes.pole(source.source if source else None, on_faces)
        self._patience = _PATIENCE if stepper.physics.sends and not stepper.physics.has_waves else 0

    def growth(self, u: Floats) -> Floats | float:
        """The rate at which the source amplifies a disturbance in each element."""
        if not self._may_grow:
            return 0.0
        found = self._stepper.inspect(self._stepper.states.split(u), self._t, workers=self._workers)
        return np.concatenate(list(found.locate()["growth"].values()))

    def has_pole(self, old: Floats, new: Floats) -> bool:
        if not self._pole:
            return False
        arrays = {"u": self._stepper.states.split(old), "y": self._stepper.states.split(new)}
        return bool(
            self._stepper.runner.run(self._pole, arrays, {"t": self._t}, self._workers)["pole"]
        )

    def turns_negative(self, old: Floats, new: Floats) -> bool:
        """Whether a positive field or the diffusivity does. That is most often an overshoot."""
        if not self._patience:
            return False
        turns = bool(((self._least(old) > 0) & (self._least(new) < 0)).any())
        try:
            self._stepper.checked(self._stepper.states.split(new), self._t, workers=self._workers)
        except StepError:
            turns = True
        self._patience -= turns
        return turns

    def _least(self, u: Floats) -> Floats:
        state = self._stepper.states.split(u)
        own = [a.min(axis=(0, 2), initial=np.inf) for a in state.values()]
        return -np.array(greatest(self._stepper.grid.comm, (-np.min(own, axis=0)).tolist()))
