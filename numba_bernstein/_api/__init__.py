"""The public functions and classes of the top level, with their docstrings, and nothing else."""
