"""The terms of the DG scheme, each as a part of a plan for one element."""
