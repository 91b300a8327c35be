"""Which of the buffer's transitions the fits use. The buffer itself keeps them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.screening.change import find_change
from rkhs_pi_agent.screening.far_values import overloaded
from rkhs_pi_agent.screening.outliers import bad_readings
from rkhs_pi_agent.screening.reward_outliers import wild_rewards
from rkhs_pi_agent.screening.scaling import hashed, robustly_scaled


@dataclass(frozen=True)
class Screened:
    """Rows are numbered from 0, in the buffer's order."""

    sample: Sample
    bad_readings: Array  # left out
    wild_rewards: Array  # left out
    change: int  # the first row of the present plant; earlier ones are left out

    def warning(self, name_rows: Callable[[Array], str] | None = None) -> str | None:
        """`name_rows` says where rows of the buffer came from, for a user who knows them by other numbers."""
        parts = [
            f"{len(rows):,} with {fault} ({(name_rows or _ranges)(rows)})"
            for rows, fault in ((self.bad_readings, "a bad reading"), (self.wild_rewards, "a wild reward"))
            if len(rows)
        ]
        return f"Transitions were left out as outliers: {' and '.join(parts)}. Check the sensors." if parts else None


def screen(sample: Sample, has_exact_rewards: bool = False) -> Screened:
    if not len(sample):
        return Screened(sample, np.arange(0), np.arange(0), 0)
    following = successors(hashed(sample))
    scaled = robustly_scaled(sample, following)
    bad = bad_readings(scaled, following, overloaded(sample.states) | overloaded(sample.next_states))
    doubted = np.where(bad | has_exact_rewards, np.nan, sample.costs)
    wild = wild_rewards(replace(scaled, costs=doubted), following)
    rows = np.flatnonzero(~(bad | wild) | (bad | wild).all())
    start = find_change(scaled[rows])
    kept = sample if len(rows[start:]) == len(sample) else sample[rows[start:]]
    return Screened(kept, np.flatnonzero(bad), np.flatnonzero(wild), int(rows[start]) if start else 0)


def _ranges(rows: Array, most: int = 40) -> str:
    """Such as "rows 4-6, 9"."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    named = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:most])
    return f"row{'s' * (len(rows) > 1)} {named}{', …' * (len(runs) > most)}"
