"""The user's functions: what they can read, and how they become formulas."""
