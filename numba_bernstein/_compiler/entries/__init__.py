"""The ways in from users' ``@njit`` functions."""
