"""The language of plans."""
