"""Low-rank Gaussian-process regression, in float64, for the finite-horizon solver and the paper's estimators."""
