"""One Runge–Kutta stage of ``u_t + div (u² / 2, …, u² / 2) = 0`` on straight elements, three ways.

All use ``degree + 2`` points per direction and the Lax–Friedrichs flux, on a periodic mesh. The
two compiled ways share their loops over points.
"""

import numba
import numpy as np

import numba_bernstein as nbb
from numba_bernstein import dg

from .common import Steady
from .meshes import glued, side_for

BLOCKS = {"triangle": 128, "hexahedron": 32}
"""Elements at a time: of 16, 32, 64 and 128, the best for both compiled ways."""
DT, ALPHA, BETA = 1e-6, 0.25, 0.75


@numba.njit(fastmath=True)
def volume_flux(values, speeds, flux):
    for e in range(len(values)):
        for r in range(speeds.shape[1]):
            speed = speeds[e, r] / 2
            for q in range(values.shape[1]):
                flux[e, r, q] = speed * values[e, q] ** 2


@numba.njit(fastmath=True)
def face_flux(inner, outer, speeds, flux):
    """The flux that enters, on flat arrays."""
    for i in range(len(flux)):
        a, b, speed = inner[i], outer[i], speeds[i]
        flux[i] = (abs(speed) * max(abs(a), abs(b)) * (b - a) - speed * (a * a + b * b) / 2) / 2


@numba.njit
def pick(source, indices, out):
    """``out = source[:, indices]``."""
    for e in range(len(out)):
        for k in range(len(indices)):
            out[e, k] = source[e, indices[k]]


@numba.njit
def our_blocks(operations, face_dofs, speeds, face_speeds, sizes, u, old, new, start, stop):
    values, gradient_moments, outer, face_values, face_moments, update = operations
    npoints, size = sizes
    at_points, flux = np.empty((size, npoints)), np.empty((size, speeds.shape[1], npoints))
    b, trace = np.empty((size, u.shape[1])), np.empty((size, len(face_dofs)))
    own, other = np.empty((size, face_speeds.shape[1])), np.empty((size, face_speeds.shape[1]))
    entering = np.empty_like(own)
    for first in range(start, stop, size):
        n = min(size, stop - first)
        block = slice(first, first + n)
        values(u[block], at_points[:n])
        volume_flux(at_points[:n], speeds[block], flux)
        gradient_moments(flux[:n], b[:n])
        pick(u[block], face_dofs, trace[:n])
        face_values(trace[:n], own[:n])
        outer(u, trace[:n], first)
        face_values(trace[:n], other[:n])
        face_flux(own.ravel(), other.ravel(), face_speeds[block].ravel(), entering[:n].ravel())
        face_moments(entering[:n], b[:n])
        update(b[:n], DT, u[block], ALPHA, old[block], BETA, new[block], first)


@numba.njit(parallel=True)
def our_threads(operations, face_dofs, speeds, face_speeds, sizes, u, old, new, nthreads):
    share = -(-len(u) // (nthreads * sizes[1])) * sizes[1]
    for i in numba.prange(nthreads):
        start, stop = np.int64(i * share), min(np.int64((i + 1) * share), len(u))
        our_blocks(operations, face_dofs, speeds, face_speeds, sizes, u, old, new, start, stop)


@numba.njit
def blas_blocks(matrices, face_dofs, across, speeds, face_speeds, jacobians, size, u, old, new):
    """The inverse of the mass matrix is folded into the others, and all faces share one matrix."""
    to_values, from_flux, to_face, from_faces = matrices
    npoints, (ntrace, nface) = to_values.shape[1], to_face.shape
    at_points, flux = np.empty((size, npoints)), np.empty((size, speeds.shape[1], npoints))
    b, lifted = np.empty((size, u.shape[1])), np.empty((size, u.shape[1]))
    trace, own = np.empty((size, len(face_dofs))), np.empty((size, face_speeds.shape[1]))
    other, entering, flat = np.empty_like(own), np.empty_like(own), u.ravel()
    for first in range(0, len(u), size):
        n = min(size, len(u) - first)
        block = slice(first, first + n)
        np.dot(u[block], to_values, at_points[:n])
        volume_flux(at_points[:n], speeds[block], flux)
        np.dot(flux[:n].reshape(n, -1), from_flux, b[:n])
        pick(u[block], face_dofs, trace[:n])
        np.dot(trace[:n].reshape(-1, ntrace), to_face, own[:n].reshape(-1, nface))
        indices, traces = across[block].ravel(), trace.ravel()
        for k in range(len(indices)):
            traces[k] = flat[indices[k]]
        np.dot(trace[:n].reshape(-1, ntrace), to_face, other[:n].reshape(-1, nface))
        face_flux(own.ravel(), other.ravel(), face_speeds[block].ravel(), entering[:n].ravel())
        np.dot(entering[:n], from_faces, lifted[:n])
        stage, kept, result = u[block], old[block], new[block]
        for e in range(n):
            step = DT / jacobians[first + e]
            for i in range(u.shape[1]):
                result[e, i] = (
                    ALPHA * stage[e, i] + BETA * kept[e, i] + step * (b[e, i] + lifted[e, i])
                )


class Problem:
    def __init__(self, cell: str, degree: int, nelements: int = 20_000) -> None:
        self.mesh = glued(dg.Mesh.box(cell, side_for(cell, nelements)))
        vertices = self.mesh.vertices[cell]
        evaluator = dg.Evaluator(degree, cell, npoints=degree + 2)
        geometry, faces = dg.Geometry(vertices, evaluator), dg.Faces(self.mesh, evaluator)
        self.jacobians, self.npoints = geometry.jacobians[:, 0].copy(), len(evaluator.weights)
        self.speeds, self.face_speeds = (
            geometry.metrics[..., 0].sum(axis=2),
            geometry.normals.sum(axis=1),
        )
        self.face_dofs = evaluator.face_dofs.astype(np.uint32)
        self.u, self.old = np.random.default_rng(0).random((2, len(vertices), evaluator.ndofs))
        self.new, self.size = np.zeros_like(self.u), BLOCKS[cell]

        mass = nbb.MeshMass(degree, cell, jacobian=self.jacobians)
        plain = evaluator.values, evaluator.gradient_moments, faces.outer, evaluator.face_values
        adding = nbb.compiled(evaluator.face_moments, add=True)
        self.operations = (*map(nbb.compiled, plain), adding, nbb.compiled(mass.update))

        inverse, nfaces = (
            np.linalg.inv(nbb.mass_matrix(degree, cell)),
            3 if cell == "triangle" else 6,
        )
        gradients = nbb.basis(degree, evaluator.points, cell, gradient=True).transpose(2, 0, 1)
        on_faces = nbb.basis(degree, evaluator.face_points, cell)
        first_face = on_faces[
            : len(on_faces) // nfaces, self.face_dofs[: len(self.face_dofs) // nfaces]
        ]
        matrices = (
            nbb.basis(degree, evaluator.points, cell).T,
            np.vstack(gradients * evaluator.weights[:, None]) @ inverse,
            first_face.T,
            evaluator.face_moments(np.eye(len(on_faces))) @ inverse,
        )
        self.matrices = tuple(map(np.ascontiguousarray, matrices))
        self.across = faces.outer(np.arange(self.u.size).reshape(self.u.shape)).astype(np.uint32)
        self.wide_across = self.across.astype(np.intp)

    def ours(self, nthreads: int = 1) -> np.ndarray:
        geometry = self.face_dofs, self.speeds, self.face_speeds, (self.npoints, self.size)
        arguments = self.operations, *geometry, self.u, self.old, self.new
        if nthreads == 1:
            our_blocks(*arguments, 0, len(self.u))
        else:
            our_threads(*arguments, nthreads)
        return self.new

    def blas(self) -> np.ndarray:
        geometry = self.face_dofs, self.across, self.speeds, self.face_speeds, self.jacobians
        blas_blocks(self.matrices, *geometry, self.size, self.u, self.old, self.new)
        return self.new

    def numpy(self) -> np.ndarray:
        to_values, from_flux, to_face, from_faces = self.matrices
        u, speeds = self.u, self.face_speeds
        squares = np.square(u @ to_values)
        rate = (self.speeds[:, :, None] / 2 * squares[:, None]).reshape(len(u), -1) @ from_flux
        traces = u.take(self.face_dofs, axis=1), u.take(self.wide_across)
        a, b = (
            (trace.reshape(-1, len(to_face)) @ to_face).reshape(speeds.shape) for trace in traces
        )
        jump = np.abs(speeds) * np.maximum(np.abs(a), np.abs(b)) * (b - a)
        rate += (jump - speeds * (a * a + b * b) / 2) @ (from_faces / 2)
        rate *= (DT / self.jacobians)[:, None]
        return np.add(ALPHA * u + BETA * self.old, rate, out=self.new)


CASES = {
    "triangle 3": ("triangle", 3),
    "triangle 5": ("triangle", 5),
    "hexahedron 3": ("hexahedron", 3),
}


class Stage(Steady):
    params = (list(CASES), ["ours", "blas", "numpy"])
    param_names = ("case", "way")

    def setup(self, case, way):
        self.call = getattr(Problem(*CASES[case]), way)
        self.call()

    def time_stage(self, *params):
        self.call()
