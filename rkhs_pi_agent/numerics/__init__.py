"""Kernel regression of two kinds, `gp/` and `expansion/`, and the algebra that they share: arrays in, arrays out."""
