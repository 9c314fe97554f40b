"""A small compiler from plans to machine code. It knows nothing of polynomials."""
