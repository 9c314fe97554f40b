"""An ideal gas in the plane, for the examples beside it.

The fields are the density, two components of momentum, and the energy.
"""

import numpy as np

from numba_bernstein import dg

GAMMA, PRANDTL = 1.4, 0.72


def pressure(u):
    return (GAMMA - 1) * (u[3] - u[1:3] @ u[1:3] / (2 * u[0]))


def flux(u, n, x, t):
    v, p = u[1:3] @ n / u[0], pressure(u)
    return [u[0] * v, *(u[1:3] * v + p * n), (u[3] + p) * v]


def speed(u, n, x, t):
    return abs(u[1:3] @ n / u[0]) + np.sqrt(GAMMA * pressure(u) / u[0])


def positive(u):
    return u[0], pressure(u)


def wall(u, n, x, t):
    """The mirror image, along which the gas slips."""
    return [u[0], *(u[1:3] - 2 * (u[1:3] @ n) * n), u[3]]


def outlet(u, n, x, t):
    """For a supersonic stream, which takes nothing from outside."""
    return u


def state(density, vx, vy, p):
    energy = p / (GAMMA - 1) + density * (vx**2 + vy**2) / 2
    return np.stack(np.broadcast_arrays(density, density * vx, density * vy, energy), axis=-1)


def velocity_gradient(u, du):
    return (du[1:3] - np.outer(u[1:3], du[0]) / u[0]) / u[0]


def viscosity(mu, **conditions):
    """What Navier and Stokes add to Euler's equations."""
    conduction = mu * GAMMA / PRANDTL

    def viscous_flux(u, du, n, x, t):
        v, dv = u[1:3] / u[0], velocity_gradient(u, du)
        stress = mu * (dv + dv.T - 2 / 3 * np.trace(dv) * np.eye(2))
        warming = (du[3] - u[3] / u[0] * du[0]) / u[0] - v @ dv  # of the internal energy
        return [0, *(stress @ n), (v @ stress + conduction * warming) @ n]

    return dg.Diffusion(viscous_flux, lambda u, x, t: conduction / u[0], **conditions)
