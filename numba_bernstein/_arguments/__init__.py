"""From a user's argument to an object of ours: cells, rules, weights, limits, and "auto"."""
