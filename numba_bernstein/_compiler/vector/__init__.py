"""The only code that speaks LLVM. It compiles plans, and knows nothing of polynomials.

A *tile* is as many elements as a vector has lanes, with one element in each lane.
"""
