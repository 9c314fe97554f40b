"""A conservation law on a mesh. It holds no equations: those are the user's."""
