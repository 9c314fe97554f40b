"""A conservation law on a mesh: the user's functions and data, the geometry, and the passes."""
