"""Whole runs: methods, the choice of each step, and what is wrong if none will do."""
