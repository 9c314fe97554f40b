"""From the arguments of `dg.ConservationLaw` to all that its methods need."""

import copy
from collections.abc import Iterable
from typing import Any

from .. import _checks
from .._arguments import cells, methods
from .._compiler.plan import Formula
from .._mesh.grid import Grid
from .._mesh.ranks import digest, gathered, together
from .boundary import Boundary
from .conservation import Conservation
from .functions.data import Data
from .functions.forcing import Forcing
from .functions.inputs import Coordinate, Input, Inset, Number, Stored, Time, reads_time
from .functions.tables import Tabulated
from .functions.tracer import Tracer
from .geometry import MeshAtPoints
from .layout import blocks
from .layout.runner import Runner
from .stage.physics import Physics
from .states import States
from .stepper import Stepper
from .terms import TERMS

_ALWAYS_STORED = {
    "mesh", "degree", "nfields", "flux", "speed", "riemann", "source", "positive", "npoints",
    "boundaries", "boundary_fluxes", "data",
}  # fmt: skip
"""A pickle holds other arguments only if they are set, so that older versions open it if not."""


class Law:
    """A law, traced and laid out. On a distributed mesh, making one is collective."""

    def __init__(self, grid: Grid, given: dict[str, Any]) -> None:
        self.grid = grid = grid.straightened
        with together(grid.halo, "ConservationLaw") as same:
            given = _checked(grid, given)
            self._data = Data.checked({} if given["data"] is None else given["data"], grid)
            data = None if given["data"] is None else self._data
            given["data"] = data and data.given
            self.tracer = Tracer(given["nfields"], grid, data)
            physics = _physics(given, self.tracer)
            by_face = {
                name: grid.topology.by_cell(column)
                for term in physics.terms
                for name, column in term.columns(grid, given).items()
            }
            self.arguments = {k: v for k, v in given.items() if k in _ALWAYS_STORED or v}
            if given["positive"] is not None and not given["shock_capturing"]:
                self.arguments["shock_capturing"] = False  # it is not the default there
            self._inputs = physics.inside + physics.on_faces
            same |= {name: given[name] for name in ("degree", "nfields", "npoints")}
            same["functions"] = [k for k, value in self.arguments.items() if value is not None]
            same |= physics.parameters
            same["terms"] = [type(term).__name__ for term in physics.terms]
            same["data"] = self._data.summary()
            same["data that are read"] = [x for x in self._inputs if isinstance(x, Stored | Inset)]
        self.identity = digest(same)
        self.is_timed = any(gathered(grid.comm, reads_time(self._inputs)))
        self._conservation = Conservation(grid, physics)
        self._conservation.check(self._data)
        data_degree = self._data.degree(self._inputs)
        mesh = MeshAtPoints(grid, given["degree"], given["npoints"], data_degree)
        counts = grid.topology.counts
        self.states = States(
            {c: (counts[c], physics.nfields, at.space.ndofs) for c, at in mesh.rules.items()}
        )
        self._boundaries: dict[str, Boundary] = {}
        self._set_up(mesh, physics, blocks.blocks_of(mesh, physics, self._data, by_face))
        self._check_jumps(list(self._data.items))

    def _set_up(self, mesh: MeshAtPoints, physics: Physics, parts: list[blocks.Block]) -> None:
        self.runner = Runner(mesh, physics, parts, self._data.numbers)
        self.stepper = Stepper(self.runner, self.states)
        self._forcing: Forcing | None = None
        self._deriving: tuple[tuple[Input, ...], Runner] | None = None

    def forcing(self) -> Forcing | None:
        """Collective. None if no function of any rank uses the time."""
        if self.is_timed and not self._forcing:
            reads = (term.reads() for term in self.runner.physics.terms)
            formulas = (f for read in reads for f in (*read.inside, *read.on_faces) if f)
            self._forcing = Forcing(formulas, self.grid, self._data)
        return self._forcing

    def boundary(self, name: str) -> Boundary:
        if name not in self._boundaries:
            self._boundaries[name] = Boundary(self.runner.mesh, name)
        return self._boundaries[name]

    def with_data(self, changes: dict[str, Any]) -> "Law":
        law = copy.copy(self)
        mesh, physics = self.runner.mesh, self.runner.physics
        with together(self.grid.halo, "with_data", self.identity) as same:
            law._data = data = self._data.changed(changes, self.grid)
            same["names"] = sorted(changes)
            same["data"] = data.summary()
        law.identity = digest(same)
        self._conservation.check(data)
        law.arguments = self.arguments | ({"data": data.given} if changes else {})
        if mesh.default_npoints(data.degree(self._inputs)) != mesh.npoints:
            law.arguments["npoints"] = mesh.npoints  # so that its pickle gives the same law
        stored = [name for name in changes if data.items[name].kind != "number"]
        parts = self.runner.blocks
        law._set_up(
            mesh, physics, blocks.with_data(parts, mesh, physics, data) if stored else parts
        )
        law._check_jumps(stored)
        return law

    def deriving(self, formula: Formula) -> Runner:
        """A runner for fields of this formula. One is kept, and grows when a formula reads more."""
        known = self._deriving
        stored = {label for label in formula.labels if isinstance(label, Stored | Tabulated)}
        if known is None or not stored.issubset(known[0]):
            coordinates = map(Coordinate, range(self.grid.ncoordinates))
            numbers = map(Number, range(len(self._data.numbers)))
            wanted = {Time(), *coordinates, *numbers, *stored, *(known[0] if known else ())}
            inputs = tuple(sorted(wanted, key=repr))
            mesh = self.runner.mesh
            parts = blocks.for_deriving(self.runner.blocks, mesh, self._data, inputs)
            self._deriving = known = (
                inputs,
                Runner(mesh, self.runner.physics, parts, self._data.numbers),
            )
        return known[1]

    def time(self, t: Any, formula: Formula | None = None) -> float:
        """The argument, which the law's functions may need, or else this formula."""
        if t is None and reads_time(self._inputs if formula is None else formula.labels):
            subject = "one of the law's functions" if formula is None else "f"
            raise ValueError(f"{subject} uses the time, so t must be given")
        return 0.0 if t is None else _checks.real_scalar(t, "t")

    def _check_jumps(self, names: list[str]) -> None:
        """All ranks find the same jumps, and so raise the same error."""

        def jumping(labels: Iterable[Input]) -> str | None:
            read = {x: self._data.name_of(x) for x in labels if isinstance(x, Stored)}
            mesh = self.runner.mesh
            return next(
                (name for x, name in read.items() if name in names and self._data.jumps(x, mesh)),
                None,
            )

        for term in self.runner.physics.terms:
            term.check_data(jumping)


def _physics(given: dict[str, Any], tracer: Tracer) -> Physics:
    physics = Physics(given["nfields"])
    for kind in TERMS:
        if term := kind.of(given, tracer, physics):
            physics = Physics(physics.nfields, (*physics.terms, term))
    assert sum(term.sends for term in physics.terms) <= 1, "one array goes between the passes"
    return physics


def _checked(grid: Grid, given: dict[str, Any]) -> dict[str, Any]:
    """A copy, in which the arguments that belong to no term are checked."""
    arguments = dict(given)
    arguments["degree"] = degree = _checks.integer(given["degree"], "degree")
    arguments["nfields"] = _checks.integer_between(given["nfields"], "nfields", 1, 1024)
    if given["shock_capturing"] is None:  # the limiter would flatten what nothing has damped
        arguments["shock_capturing"] = given["positive"] is not None
    for cell in map(cells.named, grid.corners):
        if complaint := methods.complaint("cholesky", cell, cells.space(degree, cell)):
            _checks.warn_inaccurate(complaint)
        if given["npoints"] is not None:
            arguments["npoints"] = _checks.integer_between(
                given["npoints"], "npoints", degree + 1, cell.max_points, " at this degree"
            )
    return arguments
