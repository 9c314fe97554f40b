"""From the arguments of `dg.ConservationLaw` to all that its methods need."""

import copy
from typing import Any

from .. import _checks
from .._arguments import cells, methods
from .._compiler.plan import Formula
from .._mesh.grid import Grid
from .._mesh.ranks import digest, together
from .._mesh.topology import WALL
from .._types import Array
from . import blocks, conditions
from .data import Data
from .geometry import MeshAtPoints
from .inputs import Coordinate, Input, Stored, Time
from .physics import Physics
from .runner import Runner
from .states import States
from .stepping import Stepper
from .tracing import Tracer


class Law:
    """On a distributed mesh, making one is collective."""

    def __init__(self, grid: Grid, given: dict[str, Any], diffusion: Any) -> None:
        """``diffusion`` has the arguments of the `dg.Diffusion`, if there is one."""
        self.grid = grid = grid.straightened
        with together(grid.halo, "ConservationLaw") as same:
            self.arguments = arguments = _checked(grid, given)
            by_face = _conditions(grid, arguments, diffusion)
            self._data = Data.checked({} if given["data"] is None else given["data"], grid)
            data = None if given["data"] is None else self._data
            arguments["data"] = data and data.given
            self.tracer = Tracer(arguments["nfields"], grid.ncoordinates, data)
            physics = self.tracer.physics(arguments, diffusion)
            self._inputs = physics.inside() + physics.on_faces()
            same |= {name: arguments[name] for name in ("degree", "nfields", "npoints")}
            same["shock_capturing"] = arguments.get("shock_capturing")
            same["functions"] = [name for name, value in arguments.items() if value is not None]
            same["data"] = self._data.summary()
            same["data that are read"] = [x for x in self._inputs if isinstance(x, Stored)]
        self.identity = digest(same)
        self.timed = Time() in self._inputs
        data_degree = self._data.degree(self._inputs)
        mesh = MeshAtPoints(grid, arguments["degree"], arguments["npoints"], data_degree)
        counts = grid.topology.counts
        self.states = States(
            {c: (counts[c], physics.nfields, at.space.ndofs) for c, at in mesh.rules.items()}
        )
        self._set_up(mesh, physics, blocks.blocks_of(mesh, physics, self._data, by_face))
        self._warn_of_jumps(list(self._data.items))

    def _set_up(self, mesh: MeshAtPoints, physics: Physics, parts: list[blocks.Block]) -> None:
        self.runner = Runner(mesh, physics, parts, self._data.numbers)
        self.stepper = Stepper(
            self.runner, self.states, float(self.arguments.get("shock_capturing", 0))
        )
        self._deriving: tuple[tuple[Input, ...], Runner] | None = None

    def with_data(self, changes: dict[str, Any]) -> "Law":
        law = copy.copy(self)
        mesh, physics = self.runner.mesh, self.runner.physics
        with together(self.grid.halo, "with_data", self.identity) as same:
            law._data = data = self._data.changed(changes, self.grid)
            same["names"] = sorted(changes)
            same["data"] = data.summary()
        law.identity = digest(same)
        law.arguments = self.arguments | ({"data": data.given} if changes else {})
        if mesh.default_npoints(data.degree(self._inputs)) != mesh.npoints:
            law.arguments["npoints"] = mesh.npoints  # so that its pickle gives the same law
        stored = [name for name in changes if data.items[name].kind != "number"]
        parts = self.runner.blocks
        law._set_up(
            mesh, physics, blocks.with_data(parts, mesh, physics, data) if stored else parts
        )
        law._warn_of_jumps(stored)
        return law

    def deriving(self, formula: Formula) -> Runner:
        """For fields of this formula. One is kept, and grows when a formula reads more."""
        known = self._deriving
        stored = {label for label in formula.labels if isinstance(label, Stored)}
        if known is None or not stored.issubset(known[0]):
            coordinates = map(Coordinate, range(self.grid.ncoordinates))
            wanted = {*coordinates, *stored, *(known[0] if known else ())}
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
        if t is None and (self.timed if formula is None else Time() in formula.labels):
            subject = "one of the law's functions" if formula is None else "f"
            raise ValueError(f"{subject} uses the time, so t must be given")
        return 0.0 if t is None else _checks.real_scalar(t, "t")

    def _warn_of_jumps(self, names: list[str]) -> None:
        physics = self.runner.physics
        read = [] if physics.riemann else [x for x in physics.flux.labels if isinstance(x, Stored)]
        jumping = [
            name
            for label in read
            if (name := self._data.name_of(label)) in names
            and self._data.jumps(label, self.runner.mesh)
        ]
        with together(self.grid.halo, "ConservationLaw"):  # a warning may be an error on one rank
            if jumping:
                _checks.warn(
                    f"data[{jumping[0]!r}] jumps between elements, and flux depends on it. The "
                    "default flux takes the jump that this makes in u for a wave, so a state at "
                    "rest will not stay so. Give a riemann that knows both sides",
                    UserWarning,
                )


def _checked(grid: Grid, given: dict[str, Any]) -> dict[str, Any]:
    """As a pickle holds them."""
    arguments = dict(given)
    arguments["degree"] = degree = _checks.integer(given["degree"], "degree")
    arguments["nfields"] = _checks.integer_between(given["nfields"], "nfields", 1, 1024)
    for cell in map(cells.named, grid.corners):
        if complaint := methods.complaint("cholesky", cell, cells.space(degree, cell)):
            _checks.warn_inaccurate(complaint)
        if given["npoints"] is not None:
            arguments["npoints"] = _checks.integer_between(
                given["npoints"], "npoints", degree + 1, cell.max_points, " at this degree"
            )
    for name in ("boundaries", "boundary_fluxes"):
        arguments[name] = conditions.checked_functions(given[name], name)
    strength = given["shock_capturing"]
    if not isinstance(strength, bool):
        arguments["shock_capturing"] = strength = _checks.real_scalar(strength, "shock_capturing")
    if strength < 0:
        raise ValueError(
            f"shock_capturing must be True, False or a positive number, got {strength}"
        )
    if given["diffusion"] is not None:
        _check_with_diffusion(arguments)
    for name in ("shock_capturing", "diffusion"):  # without them, the pickle opens in 0.3.0 too
        if not arguments[name]:
            del arguments[name]
    return arguments


def _check_with_diffusion(arguments: dict[str, Any]) -> None:
    if arguments["degree"] == 0:
        raise ValueError("diffusion needs a degree of at least 1: at 0 it would not be consistent")
    for name in ("speed", "riemann", "boundaries", "boundary_fluxes"):
        if arguments["flux"] is None and arguments[name]:
            raise ValueError(
                f"{name} belongs to flux, which is None: leave it out. The conditions of diffusion "
                "go in dg.Diffusion"
            )


def _conditions(
    grid: Grid, arguments: dict[str, Any], diffusion: Any
) -> dict[str, dict[str, Array]]:
    """The columns that say which condition each face has."""
    numbers = conditions.numbered(
        grid, boundaries=arguments["boundaries"], boundary_fluxes=arguments["boundary_fluxes"]
    )
    columns = {"conditions": numbers}
    if arguments["flux"] is not None or not diffusion:
        conditions.check_covered(grid, numbers, "boundaries or in boundary_fluxes")
    if diffusion:
        for key in ("values", "fluxes"):
            columns[key] = conditions.numbered(
                grid, **{f"Diffusion's boundary_{key}": diffusion[f"boundary_{key}"]}
            )
        either = columns["values"] + columns["fluxes"]
        conditions.check_covered(grid, either, "Diffusion's boundary_values or boundary_fluxes")
        columns["shared"] = grid.topology.neighbours != WALL
    return {key: grid.topology.by_cell(flat) for key, flat in columns.items()}
