"""Standard errors of a fit's kernels, from refits to reweighted data."""
