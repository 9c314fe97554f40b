"""Building blocks for the right-hand side of a DG method.

They are linear and local to elements. Fluxes, boundary conditions and time stepping are yours.
For a flux F, with the dot summing over the coordinates,

    gradient_moments(metrics·F) − face_moments(normals·F) = −moments(jacobians div F).
"""

from ._evaluator import Evaluator
from ._faces import Faces
from ._geometry import Geometry
from ._mesh import Mesh

__all__ = ["Evaluator", "Faces", "Geometry", "Mesh"]
