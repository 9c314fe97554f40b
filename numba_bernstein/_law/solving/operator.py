"""The derivative of the rate, as SciPy's operator."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ... import _checks
from ..._types import Array, Floats
from ..stepper import Stepper
from .graph import Graph
from .probing import Prober, check_fits
from .rates import Linearized


class Derivative(LinearOperator):
    """The derivative of a law's rate at one state. Under MPI a product is collective."""

    def __init__(self, stepper: Stepper, u: Floats, t: float) -> None:
        super().__init__(np.float64, (len(u), len(u)))
        self._stepper = stepper
        self._linearized = Linearized(stepper, corrects=False, workers=1)
        self._linearized.move_to(u, t)

    def _matvec(self, x: Any) -> Array:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        states = self._stepper.states
        direction = states.readable(_checks.real_numbers(x, "the vector").ravel(), "the vector")
        vector, change = states.vector()
        self._linearized.product(direction, change)()
        return vector

    def tosparse(self) -> Any:
        """Its matrix, as a `scipy.sparse.csc_array`."""
        stepper = self._stepper
        if stepper.grid.comm is not None and stepper.grid.comm.size > 1:
            raise ValueError("tosparse needs a whole mesh: on a rank's part, use the products")
        reach = 1 + stepper.physics.sends
        graph = Graph(stepper.grid)
        prober = Prober(graph, stepper.states.sizes(), reach, reach)
        pairs = graph.pairs(reach)
        check_fits(28 * prober.nentries(*pairs))
        blocks = prober.blocks(*pairs)
        source, direction = stepper.states.vector()
        result, change = stepper.states.vector()
        call = self._linearized.product(direction, change)

        def product(x: Floats) -> Floats:
            source[:] = x
            call()
            return result

        prober.fill(product, blocks)
        matrix = prober.matrix(blocks)
        matrix.eliminate_zeros()
        return matrix
