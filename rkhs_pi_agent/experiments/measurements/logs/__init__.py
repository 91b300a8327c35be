"""Measurements of `rkhs-pi fit` and `rkhs-pi export`."""
