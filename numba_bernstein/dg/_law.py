"""`ConservationLaw`: a user's flux, compiled into one pass with the mass solve."""

from __future__ import annotations  # or help() spells ArrayLike out

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments.public import Rebuilt, public
from .._law import diagnostics, states
from .._law.faults import StepError
from .._law.law import Law
from .._law.steady import Steady
from .._law.stepping.run import Options, Run
from .._locks import imported
from .._mesh.ranks import gathered, is_first, together
from .._types import Floats
from ._diffusion import Diffusion
from ._mesh import Mesh, grid_of

_LEAST_TICKS = 1e4
"""A run is at least so many times as long as the rounding of its start, if it reads the time."""


@public
class ConservationLaw(Rebuilt):
    r"""The DG scheme for a conservation law whose flux you write in NumPy.

    .. math:: \partial_t u + \nabla \cdot F(u, x, t) = S(u, x, t)

    Each function is written for one point: `u` has shape ``(nfields,)``, `n` and `x` have an entry
    for each coordinate, and `t` is a number. They take indexing, arithmetic, ``@``, comparisons,
    ``np.where`` and NumPy's usual ufuncs. A function is called here alone, to be traced and
    checked, and whatever else it reads is fixed then. It is compiled into the same pass over memory
    as the quadrature, the faces, the mass solve and the update. `advance` runs it to a given time.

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
        It may be that of this state alone, or a bound. A loose one costs steps and accuracy.
    riemann : callable, optional
        ``riemann(inner, outer, n, x, t)`` gives the flux out through a face with the unit normal
        `n`. It is called from each side, and conserves if it is antisymmetric. By default an upwind
        flux is derived from `flux` and `speed`, which also balances jumps in `data`.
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
        function but `positive` and `sensor` takes one more argument, a dict of their values at the
        point. `riemann` takes one for each side. The dict's ``gradient(name)`` gives a field's
        gradient.
    npoints : int, optional
        Quadrature points per direction. By default the least, from ``degree + 1`` on, that keeps a
        uniform flow uniform on this mesh, and a lake at rest over a field in `data`. On a surface,
        where none does, the mesh counts as flat.
    shock_capturing : bool or float, optional
        Whether `step` and `advance` damp the oscillations at shocks; by default, if `positive` is
        given. A number scales the damping.
        After such a step `positive` holds at every point, but need not for the coefficients.
    diffusion : Diffusion, optional
        Adds the divergence of a flux that depends on the gradient. `flux` and `speed` may then both
        be None.
    nonconservative : callable, optional
        ``nonconservative(u, du, x, t)`` gives a product N that is added to the left side. It is
        linear in the gradient `du`. `flux` may then be None, and `speed` covers the waves of both.
    sensor : callable, optional
        ``sensor(u)`` gives the quantities whose jumps mark a shock or a contact, such as a gas's
        density and pressure. It needs `shock_capturing`, which still damps all fields.

    Raises
    ------
    TypeError
        If a function does what cannot be traced, such as an ``if`` on a value.
    ValueError
        If one has the wrong number of results, the flux is not linear in `n`, the conditions do not
        match the boundaries, or `data` has a jump that the default flux cannot balance.

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> ring = dg.Mesh.box("interval", 20).periodic(("xmin", "xmax"))
    >>> law = dg.ConservationLaw(ring, 3, 1, lambda u, n, x, t: u * n, lambda u, n, x, t: 1)
    >>> u = law.project(lambda x: 1 + np.sin(2 * np.pi * x))
    >>> u = law.advance(u, 0.25)
    >>> ring.sample(u, 0.5).round(4), law.total(u).round(12)
    (array([2.]), array([1.]))
    """

    __slots__ = ("__weakref__", "_law")

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        nfields: int,
        flux: Callable[..., Any] | None,
        speed: Callable[..., Any] | None,
        *,
        riemann: Callable[..., Any] | None = None,
        source: Callable[..., Any] | None = None,
        boundaries: Mapping[str, Callable[..., Any]] | None = None,
        boundary_fluxes: Mapping[str, Callable[..., Any]] | None = None,
        positive: Callable[..., Any] | None = None,
        data: Mapping[str, Any] | None = None,
        npoints: int | None = None,
        shock_capturing: bool | float | None = None,
        diffusion: Diffusion | None = None,
        nonconservative: Callable[..., Any] | None = None,
        sensor: Callable[..., Any] | None = None,
    ) -> None:
        arguments = {
            "mesh": mesh, "degree": degree, "nfields": nfields, "flux": flux, "speed": speed,
            "riemann": riemann, "source": source, "positive": positive, "npoints": npoints,
            "boundaries": boundaries, "boundary_fluxes": boundary_fluxes, "data": data,
            "shock_capturing": shock_capturing, "diffusion": diffusion,
            "nonconservative": nonconservative, "sensor": sensor,
        }  # fmt: skip
        grid = grid_of(mesh)
        with together(grid.halo, "ConservationLaw"):
            if not isinstance(diffusion, Diffusion | None):
                raise TypeError(f"diffusion must be a dg.Diffusion, got {type(diffusion).__name__}")
        self._law = Law(grid, arguments)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if isinstance(self._law, Law) and (name := self._law.tracer.changed()):
            raise ValueError(
                f"this law cannot be pickled: something that {name} reads, such as a global, has "
                "changed since the law was made, so it would load as another law. Put such a value "
                "in data, or bind it with functools.partial"
            )
        return super().__reduce_ex__(protocol)

    def __setstate__(self, state: dict[str, Any]) -> None:
        try:
            super().__setstate__(state)
        except ValueError as error:
            self._law = cast(Law, _Refused(state, error))

    @property
    def _arguments(self) -> dict[str, Any]:  # type: ignore[override]
        return self._law.arguments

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
        return self._law.runner.mesh.npoints

    def project(self, f: Callable[[Floats], ArrayLike]) -> Any:
        """The limited L² projection of `f`, which is as for `project`, with the fields last."""
        law = self._law
        u = law.states.empty()
        with self._together("project"):
            diagnostics.project(law.runner, f, u)
        if law.stepper.physics.limits:
            law.stepper.limit(u, u, 1)
        return states.as_field(u)

    def advance(
        self,
        u: Any,
        duration: float,
        *,
        t: float | None = None,
        tolerance: float | None = None,
        implicit: bool = False,
        max_step: float | None = None,
        progress: bool = False,
        out: Any = None,
        workers: int | str | None = "auto",
    ) -> Any:
        """The state after exactly that long, by steps that are each checked for their error.

        It damps and limits as `step` does, and tries again with a shorter step where one fails.

        Parameters
        ----------
        u, out
            As for `rate`. If the run fails or is interrupted, they are untouched.
        duration : float
        t : float, optional
            The time at the start. It may be left out only if no function uses it.
        tolerance : float, optional
            Each step's error in time is kept near this part of each field's variation, or of its
            size in the element if that is less. By default it may also reach the error in space.
        implicit : bool
            Whether to take an L-stable method, whose steps are limited by accuracy alone.
        max_step : float, optional
            No step is longer.
        progress : bool
            Whether to show tqdm's bar, on the first rank.
        workers : int or "auto"
            The most threads to use. By default these are all of the process's cores, but one under
            MPI, and no more than ``NUMBA_NUM_THREADS`` or ``OMP_NUM_THREADS``. Fewer are taken
            where more would not gain. The result does not depend on it.

        Raises
        ------
        StepError
            If the run cannot end. It has the cause, and the last good time and state.
        """
        law = self._law
        with contextlib.ExitStack() as stack:
            with self._together("advance") as same:
                options = self._options(same, duration, t, tolerance, implicit, max_step, workers)
                start = law.states.readable(u, "u")
                result, target = law.states.result(u, out)
                bar = stack.enter_context(self._bar(progress, options.duration))
            unused = [target] if out is None else []  # a new result serves as work space first
            run = self._run(start, options, unused, stack)
            for _ in self._steps(run, u, bar):
                pass
            states.copy(run.state, target, options.workers)
        return result

    def steps(
        self,
        u: Any,
        duration: float,
        *,
        t: float | None = None,
        tolerance: float | None = None,
        implicit: bool = False,
        max_step: float | None = None,
        progress: bool = False,
        workers: int | str | None = "auto",
    ) -> Iterator[tuple[float, Any]]:
        """The time and the state after each step of `advance`, whose arguments it takes.

        The last is that method's result, to the bit. Each state is a new array. The loop may
        be left at any time; under MPI, by all ranks at the same step.
        """
        law = self._law
        with self._together("steps") as same:
            options = self._options(same, duration, t, tolerance, implicit, max_step, workers)
            start = law.states.split(law.states.flat(law.states.readable(u, "u")))
            with self._bar(progress, 0, shown=False):
                pass

        def iterate() -> Iterator[tuple[float, Any]]:
            with contextlib.ExitStack() as stack:
                run = self._run(start, options._replace(must_end=False), [], stack)
                bar = stack.enter_context(self._bar(progress, options.duration))
                for _ in self._steps(run, u, bar):
                    yield run.t, self._copy(run.state, u)

        return iterate()

    def _options(
        self, same: dict[str, Any], duration: Any, t: Any, tolerance: Any, implicit: Any,
        max_step: Any, workers: Any,
    ) -> Options:  # fmt: skip
        same["duration"] = duration = _checks.real_scalar(duration, "duration")
        if duration < 0:
            raise ValueError(f"duration must not be negative, got {duration}")
        same["t"] = t = self._law.time(t)
        same["max_step"] = max_step = _longest_step(max_step)
        same["tolerance"] = tolerance = None if tolerance is None else _tolerance(tolerance)
        same["implicit"] = implicit = _checks.flag(implicit, "implicit")
        count = _checks.default_worker_count(workers)
        if self._law.is_timed and 0 < duration < _LEAST_TICKS * math.ulp(t):
            raise ValueError(
                f"t = {t:g} is too large for a duration of {duration:g}, since a float64 holds it "
                f"only to {math.ulp(t):.2g}. Count the time from nearer the start"
            )
        return Options(duration, t, max_step, tolerance, implicit, count, True)

    def _run(
        self, start: states.State, options: Options, unused: list[Any], stack: contextlib.ExitStack
    ) -> Run:
        def new_state() -> states.State:
            return unused.pop() if unused else stack.enter_context(self._law.states.borrowed())

        return Run(self._law.stepper, self._law.forcing(), start, options, new_state)

    def _steps(self, run: Run, u: Any, bar: Any) -> Iterator[None]:
        try:
            for elapsed in run.steps():
                if bar is not None:
                    bar.update(min(elapsed, bar.total * (1 - 1e-15)) - bar.n)
                yield
        except StepError as error:
            error.state = self._copy(run.state, u)
            raise

    def _copy(self, state: states.State, like: Any) -> Any:
        result, target = self._law.states.result(like, None)
        states.copy(state, target, 1)
        return result

    def _bar(
        self, progress: Any, total: float | None, shown: bool = True
    ) -> contextlib.AbstractContextManager[Any]:
        """tqdm's, or None."""
        if not _checks.flag(progress, "progress"):
            return contextlib.nullcontext()
        tqdm = _checks.optional("tqdm", "plots", "to show progress").tqdm
        if not (shown and is_first(self._law.grid.comm)):
            return contextlib.nullcontext()
        form = "{l_bar}{bar}| {n:.4g}/{total:.4g} [{elapsed}<{remaining}]" if total else None
        return tqdm(total=total, bar_format=form)

    def steady(
        self,
        u: Any,
        *,
        t: float | None = None,
        tolerance: float = 1e-10,
        progress: bool = False,
        out: Any = None,
        workers: int | str | None = "auto",
    ) -> Any:
        """The steady state that is reached from `u`, which may be as poor as a uniform stream.

        A total that the law conserves, such as the mass between walls, is kept. `positive` holds,
        and the damping of shocks counts as part of the rate.

        Parameters
        ----------
        u, t, out
            As for `rate`. If it fails or is interrupted, they are untouched.
        tolerance : float
            The error of each field, as a part of its variation; or else that of rounding.
        progress : bool
            Whether to show Newton's correction with tqdm, on the first rank.
        workers
            As for `advance`.

        Raises
        ------
        StepError
            If there is no such state, or it is not found. It has the best state.
        MemoryError
            At once, if the blocks of the derivative would not fit.
        """
        law = self._law
        with contextlib.ExitStack() as stack:
            with self._together("steady") as same:
                same["t"] = t = law.time(t)
                same["tolerance"] = tolerance = _tolerance(tolerance)
                count = _checks.default_worker_count(workers)
                start = law.states.readable(u, "u")
                result, target = law.states.result(u, out)
                bar = stack.enter_context(self._bar(progress, None))

            def show(correction: float) -> None:
                if bar is not None:
                    bar.set_postfix_str(f"correction {correction:.1e}", refresh=False)
                    bar.update()

            solver = Steady(law.stepper, t, tolerance, count)
            try:
                found = solver.solve(start, show)
            except StepError as error:
                best = start if solver.best is None else law.states.split(solver.best)
                error.state = self._copy(best, u)
                raise
        states.copy(law.states.split(found), target, count)
        return result

    def linearized(self, u: Any, *, t: float | None = None) -> Any:
        """The derivative of `rate` at `u`, as a SciPy `LinearOperator` on flat vectors.

        It is exact, and at a kink it takes one side. A product needs no matrix, and is collective
        under MPI. On a whole mesh, its method ``tosparse()`` gives the matrix, through which the
        transpose goes too.
        """
        law = self._law
        with self._together("linearized") as same:
            same["t"] = t = law.time(t)
            point = law.states.flat(law.states.readable(u, "u"))
        return imported("._law.solving.operator").Derivative(law.stepper, point, t)

    def rate(
        self, u: Any, *, t: float | None = None, out: Any = None, workers: int | None = 1
    ) -> Any:
        """``du/dt``, for any integrator. It never damps, limits or refuses a state.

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
        law = self._law
        with self._together("update") as parameters:
            for name, number in ("dt", dt), ("alpha", alpha), ("beta", beta):
                parameters[name] = _checks.real_scalar(number, name)
            parameters["t"] = law.time(t)
            if y is None and beta:
                raise ValueError(f"beta must be 0 without y, got {beta}")
            count = _checks.worker_count(workers)
            source = law.states.readable(u, "u")
            other = law.states.readable(y, "y") if beta else source
            out, target = law.states.result(u, out)
        directly = states.can_take(target, source, other)
        if law.stepper.physics.sends:  # its first pass writes the target before y is read
            directly = directly and states.can_take(target, other)
        with law.states.writing(target, directly, count) as result:
            arrays = {"u": source, "y": other, "result": result}
            law.stepper.stage(arrays, parameters, count, is_trial=True)
        return out

    def step(
        self, u: Any, dt: float, *, t: float | None = None, out: Any = None, workers: int | None = 1
    ) -> Any:
        """One step of the three-stage SSP Runge–Kutta method, damped and limited in each stage.

        Parameters
        ----------
        u, t, out, workers
            As for `rate`.
        dt : float

        Raises
        ------
        StepError
            If a mean is not admissible, or the state not finite. It names the element and its
            place. `u` is then whole, even as `out`, so a smaller step can be tried.
        """
        law = self._law
        with self._together("step") as same:
            same["dt"] = dt = _checks.real_scalar(dt, "dt")
            same["t"] = t = law.time(t)
            count = _checks.worker_count(workers)
            start = law.states.readable(u, "u")
            out, target = law.states.result(u, out)
        with law.states.borrowed() as first, law.states.borrowed() as second:
            last = target if states.can_take(target, start) else first
            law.stepper.step(start, [first, second, last], t, dt, count)
            states.copy(last, target, count)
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
        StepError
            As for `step`.
        """
        law = self._law
        with self._together("limit"):
            count = _checks.worker_count(workers)
            source = law.states.readable(u, "u")
            out, target = law.states.result(u, out)
        with law.states.writing(target, False, count) as result:
            law.stepper.limit(source, result, count)
        return out

    def damp(
        self, u: Any, dt: float, *, t: float | None = None, out: Any = None, workers: int | None = 1
    ) -> Any:
        """The damping that `shock_capturing` gives a step of this length, for any integrator.

        It keeps every element's mass. Without that switch it changes nothing.

        Parameters
        ----------
        u, t, out, workers
            As for `rate`.
        dt : float
        """
        law = self._law
        with self._together("damp") as same:
            same["dt"] = dt = _checks.real_scalar(dt, "dt")
            if dt < 0:
                raise ValueError(f"dt must not be negative, got {dt}")
            same["t"] = t = law.time(t)
            count = _checks.worker_count(workers)
            source = law.states.readable(u, "u")
            out, target = law.states.result(u, out)
        with law.states.writing(target, states.can_take(target, source), count) as result:
            law.stepper.correct(source, result, t, dt, count)
        return out

    def time_step(self, u: Any, *, t: float | None = None) -> float:
        """A stable `dt` for `step`, from the waves, the diffusion, the source and the boundaries.

        With `positive` and no `riemann`, it also keeps the means admissible through one Euler
        stage of the flux. It is infinite if no change of the state would change the rate. It does
        not see a `riemann` that damps more than Rusanov's, or what comes later in time.
        """
        with self._together("time_step") as same:
            state = self._law.states.readable(u, "u")
            same["t"] = t = self._law.time(t)
        return self._law.stepper.time_step(state, t)

    def derive(self, f: Callable[..., Any], u: Any, *, t: float | None = None) -> Any:
        """The L² projection of a formula, such as the pressure or the vorticity. It is not limited.

        Parameters
        ----------
        f : callable
            ``f(u, du, x, t)``, traced like the law's own functions. `du` is the element's own
            gradient, ``(nfields, coordinates)``. The same formula is compiled once.
        u, t
            As for `rate`.

        Returns
        -------
        field
            ``(elements, ndofs)`` for a number, and else ``(elements, components, ndofs)``.
        """
        law = self._law
        with self._together("derive") as same:
            formula, is_number = law.tracer.derived(f)
            state = law.states.readable(u, "u")
            same["t"] = t = law.time(t, formula)
            same["number of results"] = len(formula.results)
        field = diagnostics.derive(law.deriving(formula), formula, state, t)
        return states.as_field({cell: a[:, 0] if is_number else a for cell, a in field.items()})

    def total(self, u: Any) -> Any:
        """The integral of each component of a state, or of any field of this degree."""
        with self._together("total") as same:
            field, same["components"] = self._law.states.any_field(u, "u")
        return diagnostics.total(self._law.runner, field).reshape(same["components"])[()]

    def norm(self, u: Any, exact: Callable[[Floats], ArrayLike] | None = None) -> Any:
        """The L² norm of each component of a state, or of any field of this degree.

        Parameters
        ----------
        u : state or field
        exact : callable, optional
            A function as for `project`. The norms are then those of the error against it.
        """
        with self._together("norm") as same:
            field, same["components"] = self._law.states.any_field(u, "u")
            own = diagnostics.own_norms(self._law.runner, field, exact)
        norms = np.hypot.reduce(gathered(self._law.grid.comm, own), axis=0)
        return norms.reshape(same["components"])[()]

    def outflow(self, u: Any, name: str, *, t: float | None = None) -> Floats:
        """The integral of the scheme's flux out through a boundary, ``(nfields,)``.

        For the momentum on a wall, that is the force on it. Without a source, with a conservative
        `riemann` and boundaries that do not overlap, the outflows sum to ``-total(rate(u))``.
        """
        found = self._on_boundary("outflow", u, name, t)
        return diagnostics.sum_of_rows(self._law.runner, found.weights[:, None] * found.fluxes)

    def on_boundary(self, u: Any, name: str, *, t: float | None = None) -> Any:
        """The values along a boundary, such as a wall's pressure, friction and heat flux.

        Returns
        -------
        points, normals, weights, states, fluxes : ndarray
            A named tuple, with a row for each quadrature point; under MPI, for this rank's. The
            normals and the scheme's fluxes point outwards, and ``weights @ fluxes`` is `outflow`.
            The states are the elements' own.
        """
        return self._on_boundary("on_boundary", u, name, t)

    def _on_boundary(self, call: str, u: Any, name: str, t: float | None) -> Any:
        law = self._law
        with self._together(call) as same:
            if not law.grid.boundaries:
                raise ValueError(f"the mesh has no boundary, and so none called {name!r}")
            same["boundary"] = _checks.choice(name, "the boundary's name", law.grid.boundaries)
            same["t"] = t = law.time(t)
            state = law.states.readable(u, "u")
        return law.boundary(name).of(law.stepper, state, t)

    def pack(self, u: Any) -> Floats:
        """A state as a new flat vector, for SciPy's integrators."""
        return self._law.states.flat(self._law.states.readable(u, "u"))

    def unpack(self, vector: ArrayLike) -> Any:
        """A flat vector as a state, which shares its memory where it can."""
        return states.as_field(self._law.states.readable(vector, "vector"))

    def with_data(self, **changes: Any) -> ConservationLaw:
        """A law with other data of the same kinds. Nothing is traced or compiled again."""
        law = object.__new__(type(self))
        law._law = self._law.with_data(changes)
        return law

    def _together(self, call: str) -> contextlib.AbstractContextManager[dict[str, Any]]:
        return together(self._law.grid.halo, call, self._law.identity)

    def __copy__(self) -> ConservationLaw:
        return self  # it is immutable, and tracing again could see a constant that has changed

    def __deepcopy__(self, memo: Any) -> ConservationLaw:
        return self

    def __repr__(self) -> str:
        return (
            f"<ConservationLaw of {self.nfields} fields at degree {self.degree}, on {self.mesh!r}>"
        )


class _Refused:
    """A stored law that fails a check which is newer than it. It opens, but does not compute."""

    def __init__(self, arguments: dict[str, Any], error: ValueError) -> None:
        self.arguments, self._message = arguments, str(error)

    def __getattr__(self, name: str) -> Any:
        raise ValueError(
            f"this stored law cannot be used: {self._message}. Its __getstate__() has all its "
            "arguments, from which to make a sound one"
        )


def _longest_step(max_step: Any) -> float:
    if max_step is None or (isinstance(max_step, float) and max_step == math.inf):
        return math.inf
    if (step := _checks.real_scalar(max_step, "max_step")) <= 0:
        raise ValueError(f"max_step must be positive, got {step}")
    return step


def _tolerance(tolerance: Any) -> float:
    if not 0 < (value := _checks.real_scalar(tolerance, "tolerance")) < 1:
        raise ValueError(f"tolerance must lie between 0 and 1, got {value}")
    return value
