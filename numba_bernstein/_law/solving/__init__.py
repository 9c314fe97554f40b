"""Steady states and implicit stages. The parts know each other only as operators."""
