"""`Faces`: who lies across each face of a mesh."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.public import Rebuilt, public
from .._compiler.engine import threads
from .._compiler.engine.gather import gather
from .._compiler.entries import entry, traces
from .._mesh import adjacency
from .._types import Array
from . import _evaluator
from ._evaluator import Evaluator

_THREAD_SHARE = 2**18
"""Numbers that a thread must get to be worth waking."""


@public
class Faces(Rebuilt):
    """The neighbours of each element of a conforming mesh, in any numbering and orientation.

    It is immutable, can be pickled, and can be shared between threads.

    Parameters
    ----------
    elements : array_like of int, shape (elements, corners)
        The numbers of each element's corners, in the order of its `vertices`. To make a mesh
        periodic, give identified corners one number; it then needs three elements across.
    evaluator : Evaluator

    Raises
    ------
    ValueError
        If three elements share a face, or the corners of a face cannot be matched.

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> faces = dg.Faces([[0, 1], [1, 2]], dg.Evaluator(1))
    >>> faces.outer([[1, 2], [3, 4]])
    array([[1., 3.],
           [2., 4.]])
    >>> faces.boundary
    array([[ True, False],
           [False,  True]])
    """

    __slots__ = (
        "__weakref__",
        "_adjacency",
        "_arguments",
        "_boundary",
        "_elements",
        "_evaluator",
        "_facing",
    )

    def __init__(self, elements: ArrayLike, evaluator: Evaluator) -> None:
        on_faces, self._evaluator = _evaluator.rules_of(evaluator)[1], evaluator
        array, ncorners = (
            _checks.numbers(elements, "elements"),
            cells.named(evaluator.cell).space(1).ndofs,
        )
        if array.dtype.kind not in "iu":
            raise TypeError(
                f"elements must hold the integer numbers of corners, got dtype {array.dtype}"
            )
        if array.shape[1:] != (ncorners,) or len(array) >= 2**32:
            raise ValueError(
                f"elements on the {evaluator.cell} must have shape (elements, {ncorners}), got "
                f"{array.shape}. Of a curved element, give the corners alone"
            )
        self._elements = array.copy()
        self._arguments = {"elements": self._elements, "evaluator": evaluator}
        self._adjacency, self._facing = adjacency.connect(on_faces.space, self._elements)
        codes = self._adjacency.codes
        self._boundary = np.repeat(codes < codes.shape[1], on_faces.sizes, axis=1)
        self._boundary.flags.writeable = False

    @property
    def boundary(self) -> Array:
        """``(elements, face points)``: whether the point's face has no neighbour."""
        return self._boundary

    @property
    def neighbours(self) -> Array:
        """``(elements, faces)``: the element across each face, and -1 at the boundary."""
        return np.where(self.neighbour_faces < 0, -1, self._adjacency.neighbours.astype(np.intp))

    @property
    def neighbour_faces(self) -> Array:
        """``(elements, faces)``: the number that the face has there, and -1 at the boundary."""
        return self._facing[self._adjacency.codes]

    def outer(
        self, c: ArrayLike, *, axis: int = -1, out: Array | None = None, workers: int | None = 1
    ) -> Array:
        """The neighbours' traces, ordered like one's own `face_dofs`; at the boundary, one's own.

        Parameters
        ----------
        c : array_like
            Coefficients along `axis`. The first other axis counts the elements, and further ones
            are fields.
        axis, out, workers
            As for `MassSolver.solve`.

        Returns
        -------
        ndarray
            With as many numbers along `axis` as there are `face_dofs`.
        """
        c, axis = _checks.batch(c, "c", axis)
        ndofs, ntrace = self._evaluator.ndofs, int(self._adjacency.starts[-1])
        if c.shape[axis] != ndofs:
            raise _checks.wrong_size(c, "c", axis, f"{ndofs} coefficients", [ndofs])
        _checks.elements_first(c, "c", axis, len(self._elements))
        shape, dtype = (*c.shape[:axis], ntrace, *c.shape[axis + 1 :]), _checks.result_dtype(c)
        result = np.empty(shape, dtype) if out is None else _checks.output(out, shape, dtype)
        count = min(_checks.worker_count(workers), max(1, result.size // _THREAD_SHARE))

        source, target = np.moveaxis(c, axis, -1), np.moveaxis(result, axis, -1)
        batch = len(source), math.prod(source.shape[1:-1])
        source = source.astype(dtype, copy=np.may_share_memory(c, result)).reshape(*batch, ndofs)
        rows = target.astype(dtype, copy=False).reshape(*batch, ntrace)

        def run_share(index: int) -> None:
            first, stop = (len(rows) * i // count for i in (index, index + 1))
            gather(source, rows[first:stop], first, *self._adjacency)

        threads.share(run_share, count)
        if not np.may_share_memory(rows, target):  # it has another byte order, or odd strides
            target[...] = rows.reshape(target.shape)
        return result if out is None else out

    def _kernel(self, name: str) -> entry.Kernel:
        """For `compiled`."""
        return traces.kernel(self._adjacency, self._evaluator.ndofs)

    def __repr__(self) -> str:
        return f"<Faces of {len(self._elements)} elements, for {self._evaluator!r}>"
