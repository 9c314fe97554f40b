"""Mesh files: a reader for each format, and what those share. `reading` chooses among them."""
