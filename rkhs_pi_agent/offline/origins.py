"""Where in the user's files each transition stands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Origins:
    """The arrays have a row for each transition: (n, 2), of its observation and of its next observation."""

    sources: tuple[str, ...]  # files or sheets, quoted as messages name them
    files: Array  # indices of `sources`
    rows: Array  # as an editor numbers them; a data frame's first is 1

    def describe(self, transitions: ArrayLike, most: int = 10) -> str:
        """The rows that these transitions span, such as "rows 4-6, 9-10 of 'log.csv'"."""
        files, rows = self.files[np.asarray(transitions, int)], self.rows[np.asarray(transitions, int)]
        parts = []
        for file in np.unique(files):
            numbers = np.unique(rows[files == file])
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
            named = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:most]]
            listed = ", ".join(named + ["..."] * (len(runs) > most))
            parts.append(f"row{'s' * (len(numbers) > 1)} {listed} of {self.sources[file]}")
        return "; ".join(parts)

    @classmethod
    def join(cls, parts: Sequence["Origins"]) -> "Origins":
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.sources) for part in parts[:-1])], dtype=np.int32)
        return cls(
            tuple(source for part in parts for source in part.sources),
            np.concatenate([part.files + offset for part, offset in zip(parts, offsets, strict=True)]),
            np.concatenate([part.rows for part in parts]),
        )
