"""From a table's rows to transitions: none crosses an episode's end, a gap in time or an empty cell."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.ordering import Ordered
from rkhs_pi_agent.offline.origins import Origins
from rkhs_pi_agent.offline.sampling import ON_CHANGE
from rkhs_pi_agent.offline.set_points import SetPoints
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.parsed import Table, counted
from rkhs_pi_agent.offline.tables.sheet import EmptyTableError


@dataclass(frozen=True)
class LoggedTransitions:
    """In the plant's units, and in the order of `RKHSPI.observe`. Each unbroken stretch ends with one of the flags."""

    observations: Array
    actions: Array
    rewards: Array
    next_observations: Array
    terminated: Array
    truncated: Array

    def __len__(self) -> int:
        return len(self.rewards)

    def __getitem__(self, rows: Any) -> "LoggedTransitions":
        return LoggedTransitions(*(array[rows] for array in self.arrays()))

    def arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def episodes(self) -> list[range]:
        """The rows of each unbroken stretch."""
        stops = (np.flatnonzero(self.terminated | self.truncated) + 1).tolist()
        return list(map(range, [0, *stops], stops))

    @classmethod
    def join(cls, parts: Sequence["LoggedTransitions"]) -> "LoggedTransitions":
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))


def link_rows(ordered: Ordered, columns: Columns, set_points: SetPoints | None) -> tuple[LoggedTransitions, Origins]:
    table, follows = ordered.table, ordered.follows
    values = table.values
    observations, actions = (
        np.column_stack([values[name] for name in names]) for names in (columns.observations, columns.actions)
    )
    rewards = set_points.rewards(observations, actions) if set_points else values[str(columns.reward)]
    ends = values[columns.terminated] == 1 if columns.terminated else np.zeros(len(table), dtype=bool)

    observed = np.isfinite(observations).all(axis=1)
    if columns.episode:
        observed &= np.isfinite(values[columns.episode])
    acted = np.isfinite(actions).all(axis=1) & np.isfinite(rewards)
    # After an ending, the next row is its final observation only if nothing was done there.
    is_final = ~np.isfinite(actions).any(axis=1)
    linked = follows & observed & acted & np.roll(observed, -1) & (~ends | np.roll(is_final, -1))
    # An ending with no final observation moves to the step before, with its reward, so that no state is made up.
    moved = linked & ~ends & np.roll(ends & ~linked, -1)
    rewards = rewards + np.where(moved, np.nan_to_num(np.roll(rewards, -1), posinf=0, neginf=0), 0)
    terminated = ends | moved
    truncated = ~terminated & ~np.roll(linked, -1)
    rows = np.flatnonzero(linked)
    if not len(rows):
        raise EmptyTableError(_why_no_transitions(table, columns))
    _warn_of_empty_cells(table, columns, ends | ~follows)
    _warn_of_outliers(table, columns)
    parts = observations[rows], actions[rows], rewards[rows], observations[rows + 1], terminated[rows], truncated[rows]
    places = (np.column_stack([each[rows], each[rows + 1]]) for each in (table.files, table.rows))
    return LoggedTransitions(*parts), Origins(table.sources, *places)


def _warn_of_empty_cells(table: Table, columns: Columns, last: Array) -> None:
    """An episode's last row needs no action and no reward, and an empty flag means no ending."""
    empty = {name: ~np.isfinite(values) for name, values in table.values.items() if name != columns.terminated}
    for name in columns.numeric[len(columns.observations) :]:
        empty[name] &= ~last
    if firsts := {name: np.flatnonzero(at)[table.rows[at].argmin()] for name, at in empty.items() if at.any()}:
        name = min(firsts, key=lambda each: table.rows[firsts[each]])
        may_be_held = table.times is not None and np.isnan(table.values[name][firsts[name]])
        warnings.warn(
            f"{table.sources[table.files[firsts[name]]]}: {counted(sum(map(np.sum, empty.values())), 'cell')} with no "
            f"value, the first in row {table.rows[firsts[name]]}, column {name!r}. The episode breaks at each"
            + f". {ON_CHANGE}"
            * bool(may_be_held),
            stacklevel=2,
        )


def _warn_of_outliers(table: Table, columns: Columns) -> None:
    for name in columns.observations:
        values, known = table.values[name], np.isfinite(table.values[name])
        if known.sum() >= 100:
            low, middle, high = np.quantile(values[known], [0.02, 0.5, 0.98])
            for index in np.flatnonzero(known & (np.abs(values - middle) > 100 * (high - low)) & (high > low))[:1]:
                warnings.warn(
                    f"{table.cell(name, index)}: {values[index]:g} lies far from the usual {low:g} to {high:g}. "
                    "If it stands for a failed reading, name it with --missing",
                    stacklevel=2,
                )


def _why_no_transitions(table: Table, columns: Columns) -> str:
    empty = {name: (~np.isfinite(each)).sum() for name, each in table.values.items() if name != columns.terminated}
    emptiest = max(empty, key=empty.__getitem__)
    if empty[emptiest]:
        fix = "fill them in" if table.times is None else f"fill them in. {ON_CHANGE}"
        return f"{table.place(emptiest)}: {empty[emptiest]:,} of {len(table):,} cells have no value: {fix}"
    return f"{table.sources[0]}: no row is followed by another of its episode: check --episode and --terminated"
