"""The derivative of the rate, as SciPy's operator."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ... import _checks
from ..._locks import lazy
from ..._mesh.ranks import together
from ..._types import Array, Floats
from ..stepper import Stepper
from .graph import Graph
from .memory import check_fits
from .probing import Prober
from .rates import Linearized


class Derivative(LinearOperator):
    """The derivative of a law's rate at one state. Under MPI a product is collective."""

    def __init__(self, stepper: Stepper, u: Floats, t: float) -> None:
        super().__init__(np.float64, (len(u), len(u)))
        self._stepper = stepper
        self._linearized = Linearized(stepper, corrects=False, workers=1)
        self._linearized.move_to(u, t)

    # SciPy checks shapes in these three, and would raise on one rank alone.
    def dot(self, x: Any) -> Any:
        is_vector = not (isinstance(x, LinearOperator) or np.isscalar(x) or issparse(x))
        return super().dot(self._checked(x) if is_vector else x)

    def matvec(self, x: Any) -> Any:
        return super().matvec(self._checked(x))

    def matmat(self, x: Any) -> Any:
        return super().matmat(x if issparse(x) else self._checked(x))

    def _checked(self, x: Any) -> Any:
        with together(self._stepper.grid.halo, "a product with linearized") as same:
            array = _checks.numbers(x, "the vector")
            if array.ndim not in (1, 2) or len(array) != self.shape[1]:
                raise ValueError(
                    f"the vector must have {self.shape[1]} entries, got the shape {array.shape}"
                )
            same["columns"], same["kind of number"] = array.shape[1:], np.iscomplexobj(array)
        return array

    def _matvec(self, x: Any) -> Array:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        states = self._stepper.states
        vector, change = states.vector()
        self._linearized.product(states.readable(x.ravel(), "the vector"), change)()
        return vector

    def _rmatvec(self, x: Any) -> Array:
        return self._transposed @ x

    @lazy
    def _transposed(self) -> Any:
        return self.tosparse().T

    def tosparse(self) -> Any:
        """The derivative's matrix, as a `scipy.sparse.csc_array`."""
        stepper = self._stepper
        if stepper.grid.comm is not None and stepper.grid.comm.size > 1:
            raise ValueError("the matrix and its transpose need a whole mesh: use the products")
        reach = 1 + stepper.physics.sends
        graph = Graph(stepper.grid)
        prober = Prober(graph, stepper.states.sizes(), reach, reach)
        pairs = graph.pairs(reach)
        check_fits(None, 28 * prober.nentries(*pairs))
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
