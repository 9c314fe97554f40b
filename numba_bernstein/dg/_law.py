"""`ConservationLaw`: a user's flux, compiled into one pass with the mass solve."""

from __future__ import annotations  # or help() spells ArrayLike out

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells, methods
from .._arguments.public import Rebuilt, public
from .._laws import blocks, functions, geometry, states
from .._laws.data import Data
from .._laws.passes import Passes
from .._mesh.ranks import together
from .._types import Floats
from ._mesh import Mesh, grid_of


@public
class ConservationLaw(Rebuilt):
    r"""The DG scheme for a conservation law whose flux you write in NumPy.

    .. math:: \partial_t u + \nabla \cdot F(u, x, t) = S(u, x, t)

    Each function is written for one point: `u` has shape ``(nfields,)``, `n` and `x` have an entry
    for each coordinate, and `t` is a number. They take indexing, arithmetic, ``@``, comparisons,
    ``np.where`` and NumPy's usual ufuncs. A function is called once, here, and whatever else it
    reads is fixed then. It is compiled into the same pass over memory as the quadrature, the
    faces, the exact mass solve and the update. The time loop is yours.

    A *state* is a field of float64, ``(elements, nfields, ndofs)``, or its flat vector. A law is
    immutable and can be shared between threads. It can be pickled if its functions can. On a
    distributed mesh, making it and all its methods but `pack` and `unpack` are collective.

    Parameters
    ----------
    mesh : Mesh
    degree, nfields : int
    flux : callable
        ``flux(u, n, x, t)`` gives ``F·n``. It is linear in `n`, which need not be a unit vector.
    speed : callable
        ``speed(u, n, x, t)`` gives the magnitude of the fastest wave along the unit vector `n`.
    riemann : callable, optional
        ``riemann(inner, outer, n, x, t)`` gives the flux out through a face with the unit normal
        `n`; by default Rusanov's. It is called from each side, and conserves if it is
        antisymmetric.
    source : callable, optional
        ``source(u, x, t)`` gives S.
    boundaries : dict of callable, optional
        For the name of a boundary, a function ``(u, n, x, t)`` that gives the state outside.
    boundary_fluxes : dict of callable, optional
        Or the outward flux itself. Every boundary face needs exactly one condition.
    positive : callable, optional
        ``positive(u)`` gives quantities that must not be negative, which the limiter then keeps so.
        Each is concave where those before it are positive: density, and then pressure.
    data : dict, optional
        What is not evolved: numbers, a value for each element, or fields. If it is given, every
        function but `positive` takes one more argument, a dict of their values at the point.
        `riemann` takes two, for the two sides.
    npoints : int, optional
        Quadrature points per direction. By default the least, from ``degree + 1`` on, that keeps a
        uniform flow uniform on this mesh. On a surface, where none does, it is ``degree + 1``.

    Raises
    ------
    TypeError
        If a function does what cannot be traced, such as an ``if`` on a value.
    ValueError
        If one has the wrong number of results, the flux is not linear in `n`, or the conditions do
        not match the boundaries.

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> ring = dg.Mesh.box("interval", 20).periodic(("xmin", "xmax"))
    >>> law = dg.ConservationLaw(ring, 3, 1, lambda u, n, x, t: u * n, lambda u, n, x, t: 1)
    >>> u = law.project(lambda x: 1 + np.sin(2 * np.pi * x))
    >>> for _ in range(100):
    ...     u = law.step(u, 0.0025, out=u)
    >>> ring.sample(u, 0.5).round(4), law.total(u).round(12)
    (array([2.]), array([1.]))
    """

    __slots__ = ("__weakref__", "_arguments", "_comm", "_data", "_passes", "_states", "_timed")

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        nfields: int,
        flux: Callable[..., Any],
        speed: Callable[..., Any],
        *,
        riemann: Callable[..., Any] | None = None,
        source: Callable[..., Any] | None = None,
        boundaries: Mapping[str, Callable[..., Any]] | None = None,
        boundary_fluxes: Mapping[str, Callable[..., Any]] | None = None,
        positive: Callable[..., Any] | None = None,
        data: Mapping[str, Any] | None = None,
        npoints: int | None = None,
    ) -> None:
        grid = grid_of(mesh)
        self._comm = grid.halo
        with together(grid.halo, "law"):
            degree, nfields = (
                _checks.integer(degree, "degree"),
                _checks.integer_between(nfields, "nfields", 1, 1024),
            )
            spaces = {cell: cells.space(degree, cells.named(cell)) for cell in mesh.cells}
            if npoints is not None:
                most = min(cells.named(cell).max_points for cell in spaces)
                npoints = _checks.integer_between(
                    npoints, "npoints", degree + 1, most, " at this degree"
                )
            conditions = geometry.conditions(grid, boundaries, boundary_fluxes)
            self._data = Data({}) if data is None else Data.checked(data, grid)
            self._arguments = {
                "mesh": mesh, "degree": degree, "nfields": nfields, "flux": flux, "speed": speed,
                "riemann": riemann, "source": source, "positive": positive, "npoints": npoints,
                "boundaries": boundaries and dict(boundaries),
                "boundary_fluxes": boundary_fluxes and dict(boundary_fluxes),
                "data": None if data is None else self._data.given,
            }  # fmt: skip
            physics = functions.traced(
                self._arguments, grid.ncoordinates, None if data is None else self._data
            )
            for cell, space in spaces.items():
                if complaint := methods.complaint("cholesky", cells.named(cell), space):
                    _checks.warn_inaccurate(complaint)
        at_points = geometry.MeshAtPoints(grid, degree, npoints)
        parts = blocks.with_data(
            blocks.blocks_of(at_points, physics, conditions),
            at_points,
            physics,
            self._data,
            copy=False,
        )
        self._passes = Passes(at_points, physics, parts, self._data.numbers)
        self._states = states.States(
            {c: (len(mesh.corners[c]), nfields, s.ndofs) for c, s in spaces.items()}
        )
        self._timed = ("t", 0) in physics.inside() | physics.on_faces()

    @property
    def mesh(self) -> Mesh:
        """The mesh that it was given."""
        return self._arguments["mesh"]

    @property
    def degree(self) -> int:
        """The degree of the solution."""
        return self._arguments["degree"]

    @property
    def nfields(self) -> int:
        """The number of fields."""
        return self._arguments["nfields"]

    @property
    def npoints(self) -> int:
        """The quadrature points per direction that are in use."""
        return self._passes.mesh.npoints

    def project(self, f: Callable[[Floats], ArrayLike]) -> Any:
        """The limited L² projection of `f`, which is as for `project`, with the fields last."""
        u = self._states.empty()
        with together(self._comm, "law"):
            self._passes.project(f, u)
        if self._passes.physics.positive:
            self._passes.run("limit", u, u, None, 1)
        return u if len(u) > 1 else next(iter(u.values()))

    def rate(
        self, u: Any, *, t: float | None = None, out: Any = None, workers: int | None = 1
    ) -> Any:
        """``du/dt``, for any integrator. It never limits, and passes a NaN on.

        Parameters
        ----------
        u : state
        t : float, optional
            It may be left out only if no function uses it.
        out : state, optional
            Takes the result. It may be `u`, at the price of a copy.
        workers : int
            The most threads to use; -1 for all cores. The result does not depend on it.

        Returns
        -------
        state
            In the form of `u`: a flat vector comes back flat.
        """
        return self.update(u, 1.0, 0.0, t=t, out=out, workers=workers)

    def update(
        self,
        u: Any,
        dt: float,
        alpha: float = 1.0,
        y: Any = None,
        beta: float = 0.0,
        *,
        t: float | None = None,
        out: Any = None,
        workers: int | None = 1,
    ) -> Any:
        """A Runge–Kutta stage, ``alpha u + beta y + dt rate(u)``, in one pass over memory.

        Parameters
        ----------
        u, t, out, workers
            As for `rate`. `out` may also be `y`, at no cost.
        y : state, optional
            With ``beta=0`` it is not read.
        dt, alpha, beta : float
        """
        with together(self._comm, "law"):
            given = {"dt": dt, "alpha": alpha, "beta": beta}
            scalars = {name: _checks.real_scalar(x, name) for name, x in given.items()} | {
                "t": self._time(t)
            }
            if y is None and beta:
                raise ValueError(f"beta must be 0 without y, got {beta}")
            source, count = self._states.readable(u, "u"), _checks.worker_count(workers)
            other = self._states.readable(y, "y") if beta else source
            out, target = self._states.result(u, out)
        if states.can_take(target, source, other):
            self._passes.run("stage", source, target, other, count, **scalars)
            return out
        with self._states.borrowed() as work:
            self._passes.run("stage", source, work, other, count, **scalars)
            states.copy(work, target, count)
        return out

    def step(
        self, u: Any, dt: float, *, t: float | None = None, out: Any = None, workers: int | None = 1
    ) -> Any:
        """One step of the three-stage SSP Runge–Kutta method, limited after each stage.

        Parameters
        ----------
        u, t, out, workers
            As for `rate`.
        dt : float

        Raises
        ------
        ValueError
            If a mean is not admissible, or the state not finite. It names the element and its
            place. `u` is then whole, even as `out`, so a smaller step can be tried.
        """
        with together(self._comm, "law"):
            dt, t, count = (
                _checks.real_scalar(dt, "dt"),
                self._time(t),
                _checks.worker_count(workers),
            )
            start = self._states.readable(u, "u")
            out, target = self._states.result(u, out)

        def stage(source: states.State, written: states.State, share: float, ahead: float) -> None:
            # The two weights sum to exactly 1, or mass would drift.
            weights = {"alpha": share, "beta": 1 - share, "dt": share * dt, "t": t + ahead * dt}
            self._passes.run("stage", source, written, start, count, limited=1.0, **weights)

        with self._states.borrowed() as first, self._states.borrowed() as second:
            direct = states.can_take(target, start)
            stage(start, first, 1.0, 0.0)
            stage(first, second, 1 / 4, 1.0)
            stage(second, target if direct else first, 2 / 3, 1 / 2)
            if not direct:
                states.copy(first, target, count)
        return out

    def limit(self, u: Any, *, out: Any = None, workers: int | None = 1) -> Any:
        """Scale each element towards its mean, until `positive` holds for its coefficients.

        It then holds everywhere. Elements for which it does already keep their bits.

        Parameters
        ----------
        u, out, workers
            As for `rate`.

        Raises
        ------
        ValueError
            As for `step`.
        """
        with together(self._comm, "law"):
            source, count = self._states.readable(u, "u"), _checks.worker_count(workers)
            out, target = self._states.result(u, out)
        with self._states.borrowed() as work:
            self._passes.run("limit", source, work, None, count)
            states.copy(work, target, count)
        return out

    def time_step(self, u: Any, *, t: float | None = None) -> float:
        """A stable `dt` for `step`, from the waves of the elements and of the boundary states.

        With `positive` and Rusanov's flux, it also keeps the means admissible through one Euler
        stage. It ignores the source, and is infinite if nothing moves.
        """
        with together(self._comm, "law"):
            state, t = self._states.readable(u, "u"), self._time(t)
        return self._passes.time_step(state, t)

    def total(self, u: Any) -> Floats:
        """The integral of each field over the whole mesh, ``(nfields,)``."""
        with together(self._comm, "law"):
            state = self._states.readable(u, "u")
        return self._passes.total(state)

    def norm(self, u: Any) -> Floats:
        """The L² norm of each field over the whole mesh, ``(nfields,)``."""
        with together(self._comm, "law"):
            state = self._states.readable(u, "u")
        return self._passes.norm(state)

    def pack(self, u: Any) -> Floats:
        """A state as a new flat vector, for SciPy's integrators."""
        return np.concatenate([array.ravel() for array in self._states.readable(u, "u").values()])

    def unpack(self, vector: ArrayLike) -> Any:
        """A flat vector as a state, which shares its memory where it can."""
        u = self._states.readable(vector, "vector")
        return u if len(u) > 1 else next(iter(u.values()))

    def with_data(self, **changes: Any) -> ConservationLaw:
        """A law with other data of the same kinds. Nothing is traced or compiled again."""
        passes, law = self._passes, object.__new__(type(self))
        with together(self._comm, "law"):
            law._data = data = self._data.changed(changes, passes.mesh.grid)
        parts = passes.blocks
        if any(data.items[name].kind != "number" for name in changes):
            parts = blocks.with_data(parts, passes.mesh, passes.physics, data, copy=True)
        law._passes = replace(passes, blocks=parts, numbers=data.numbers)
        law._arguments = self._arguments | ({"data": data.given} if changes else {})
        law._comm, law._states, law._timed = self._comm, self._states, self._timed
        return law

    def _time(self, t: Any) -> float:
        if t is None and self._timed:
            raise ValueError("one of the law's functions uses the time, so t must be given")
        return 0.0 if t is None else _checks.real_scalar(t, "t")

    def __copy__(self) -> ConservationLaw:
        return self  # it is immutable, and tracing again could see a constant that has changed

    def __deepcopy__(self, memo: Any) -> ConservationLaw:
        return self

    def __repr__(self) -> str:
        return (
            f"<ConservationLaw of {self.nfields} fields at degree {self.degree}, on {self.mesh!r}>"
        )
