"""Each operator as a plan: mass matrices, changes of degree, fits, maps, norms and bounds."""
