"""From any array to a compiled plan: layouts, loops, threads, and the entry from ``@njit``."""
