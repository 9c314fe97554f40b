"""The rest of a DG method: meshes, conservation laws, and building blocks for any other scheme.

`Evaluator`, `Geometry` and `Faces` are the building blocks. They are linear and local to elements.
For a flux F, with the dot summing over the coordinates,

    gradient_moments(metrics·F) − face_moments(normals·F) = −moments(jacobians div F).
"""

from .._law.faults import StepError
from ._diffusion import Diffusion
from ._evaluator import Evaluator
from ._faces import Faces
from ._geometry import Geometry
from ._law import ConservationLaw
from ._mesh import Mesh

__all__ = ["ConservationLaw", "Diffusion", "Evaluator", "Faces", "Geometry", "Mesh", "StepError"]
