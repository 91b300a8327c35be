"""A table whose cells have been read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.columns import MissingColumnError


@dataclass(frozen=True)
class Table:
    """Each array has an entry for each row."""

    sources: tuple[str, ...]  # files or sheets, as messages name them
    files: Array  # indices of `sources`
    rows: Array  # their numbers in the source
    after_break: Array  # whether a row that is not data comes just before
    values: dict[str, Array]  # by name: NaN for no value, and infinite for a failed reading
    time: str | None = None  # the column's name
    times: Array | None = None  # counted from `epoch`
    epoch: float = 0.0
    lacks: MissingColumnError | None = None  # the error, unless other tables hold the columns that this one does not

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, indices: Any) -> "Table":
        return replace(
            self,
            files=self.files[indices],
            rows=self.rows[indices],
            after_break=self.after_break[indices],
            values={name: column[indices] for name, column in self.values.items()},
            times=None if self.times is None else self.times[indices],
        )

    def place(self, column: str | None, index: int | np.integer = 0) -> str:
        """A column of the source that holds the row at `index`."""
        return f"{self.sources[self.files[index]]}, column {column!r}"

    def cell(self, column: str | None, index: int | np.integer) -> str:
        return f"{self.place(column, index)}, row {self.rows[index]}"

    @classmethod
    def concatenate(cls, tables: Sequence["Table"]) -> "Table":
        """With the columns that all have."""
        first = tables[0]
        if len(tables) == 1:
            return first
        sources = tuple(dict.fromkeys(source for table in tables for source in table.sources))
        names = [name for name in first.values if all(name in table.values for table in tables)]
        times = [table.times + (table.epoch - first.epoch) for table in tables if table.times is not None]
        return replace(
            first,
            sources=sources,
            files=np.concatenate([np.array(list(map(sources.index, table.sources)))[table.files] for table in tables]),
            rows=np.concatenate([table.rows for table in tables]),
            after_break=np.concatenate([table.after_break for table in tables]),
            values={name: np.concatenate([table.values[name] for table in tables]) for name in names},
            times=np.concatenate(times) if len(times) == len(tables) else None,
        )

    def episodes(self, column: str | None) -> Array:
        """Each row's episode, numbered in order of appearance. A row with no label is in that of the row above."""
        if column is None:
            return np.zeros(len(self), dtype=np.int32)
        labels = self.values[column]
        labels = np.nan_to_num(labels[np.maximum.accumulate(np.where(np.isnan(labels), 0, np.arange(len(self))))])
        starts = np.flatnonzero(np.diff(labels, prepend=np.nan))
        _, firsts, inverse = np.unique(labels[starts], return_index=True, return_inverse=True)
        return np.repeat(firsts[inverse].astype(np.int32), np.diff(starts, append=len(self)))


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
