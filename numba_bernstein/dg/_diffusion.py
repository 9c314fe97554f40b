"""`Diffusion`: the functions of a law's diffusive part."""

from __future__ import annotations  # or help() spells ArrayLike out

from collections.abc import Callable, Mapping
from typing import Any

from .._arguments.public import Rebuilt, public
from .._law.functions.conditions import checked_functions


@public
class Diffusion(Rebuilt):
    r"""The flux G of a `ConservationLaw` that depends on the gradient, and its boundary conditions.

    .. math:: \partial_t u + \nabla \cdot F = \nabla \cdot G(u, \nabla u, x, t) + S

    It only holds the functions, which the law traces like its own. Every boundary needs a value or
    a flux, and may have both. It can be pickled if its functions can.

    Parameters
    ----------
    flux : callable
        ``flux(u, du, n, x, t)`` gives ``G·n``, with `du` of shape ``(nfields, coordinates)``. It is
        linear in `n` and in `du`.
    diffusivity : callable
        ``diffusivity(u, x, t)`` gives the largest diffusion coefficient, which may be 0.
    boundary_values : dict of callable, optional
        For the name of a boundary, a function ``(u, n, x, t)`` that gives the value on it. An entry
        of `u` leaves that field free, with no change along the normal.
    boundary_fluxes : dict of callable, optional
        A function ``(u, g, n, x, t)`` that gives ``G·n`` there, from the value on the boundary and
        from `g`, which the scheme would use otherwise.

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> heat = dg.Diffusion(lambda u, du, n, x, t: du @ n, lambda u, x, t: 1,
    ...                     boundary_values={"xmin": lambda u, n, x, t: [1]},
    ...                     boundary_fluxes={"xmax": lambda u, g, n, x, t: [2]})
    >>> rod = dg.Mesh.box("interval", 2)
    >>> law = dg.ConservationLaw(rod, 1, 1, None, None, diffusion=heat)
    >>> rod.sample(law.advance(law.project(lambda x: 0), 10), [0, 1]).round(6)
    array([[1.],
           [3.]])
    """

    __slots__ = ("__weakref__", "_arguments")

    def __init__(
        self,
        flux: Callable[..., Any],
        diffusivity: Callable[..., Any],
        *,
        boundary_values: Mapping[str, Callable[..., Any]] | None = None,
        boundary_fluxes: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        self._arguments = {
            "flux": flux,
            "diffusivity": diffusivity,
            "boundary_values": checked_functions(boundary_values, "boundary_values"),
            "boundary_fluxes": checked_functions(boundary_fluxes, "boundary_fluxes"),
        }
        for name in ("flux", "diffusivity"):
            if not callable(function := self._arguments[name]):
                raise TypeError(f"{name} must be a function, got {type(function).__name__}")

    def __repr__(self) -> str:
        values, fluxes = (
            list(self._arguments[f"boundary_{k}"] or ()) for k in ("values", "fluxes")
        )
        return f"<Diffusion with values on {values} and fluxes on {fluxes}>"
