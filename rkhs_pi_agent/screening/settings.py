"""The tuning constants of the tests for bad readings and wild rewards."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Screening:
    min_rows: int = 50
    max_burst: int = 12  # bad readings in a row
    bulk: float = 0.03  # the quantile, from either end, that bad values are too few to move
    surprise: float = 3.0  # the factor by which a bad value must stand out
    overload: float = 1e30  # no quantity is this large in any unit, but instruments' codes are, such as 9.9e37
    smooth_gap: float = 30.0  # times further out than all the rest: no entry that moves smoothly gets there
    gap: float = 1e4  # the same for any entry, such as a contact's force over its sensor's noise
    rounding: float = 1e-5  # of an entry's scale: a smaller miss may be float32's doing
    runaway: float = 100.0  # times an entry's slower moves: faster ones do not set its scale
    action_lags: int = 8  # the latest actions that the readings are predicted from, since they may arrive late
    rows_per_gain: int = 25  # a short sample affords fewer of them
    precise_within: float = 20.0  # median distances from the centre; further out, the model's errors pass the noise


SCREENING = Screening()
