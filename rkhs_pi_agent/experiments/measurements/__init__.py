"""The published measurements, apart from the suite: `rkhs-pi score` and `rkhs-pi benchmark`."""
