"""Arguments, docstrings, limits, what "auto" takes, and when to warn."""
