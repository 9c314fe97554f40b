"""The mathematics. It knows nothing of arrays in memory or of LLVM, and hands over plans."""
