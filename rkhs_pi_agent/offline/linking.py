"""From a table's rows to transitions: none crosses an episode's end, a gap in time or an empty cell."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.set_points import SetPoints
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.table import Table
from rkhs_pi_agent.offline.tables.timestamps import is_one_period, sampling_period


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


def link_rows(table: Table, columns: Columns, set_points: SetPoints | None) -> tuple[LoggedTransitions, float]:
    """The transitions, and the sampling period: NaN without a time column."""
    order, follows, period = _sequence(table, columns)
    values = {name: column[order] for name, column in table.values.items()}
    observations, actions = (
        np.column_stack([values[name] for name in names]) for names in (columns.observations, columns.actions)
    )
    rewards = set_points.rewards(observations, actions) if set_points else values[str(columns.reward)]
    ends = values[columns.terminated] == 1 if columns.terminated else np.zeros(len(order), dtype=bool)

    observed = np.isfinite(observations).all(axis=1)
    for name in filter(None, (columns.episode, columns.time)):
        observed &= np.isfinite(values[name])
    acted = np.isfinite(actions).all(axis=1) & np.isfinite(rewards)
    # After an ending, the next row is its final observation only if nothing was done there.
    is_final = np.isnan(actions).all(axis=1)
    linked = follows & observed & acted & np.roll(observed, -1) & (~ends | np.roll(is_final, -1))
    # An ending with no final observation moves to the step before, with its reward, so that no state is made up.
    moved = linked & ~ends & np.roll(ends & ~linked, -1)
    rewards = rewards + np.where(moved, np.nan_to_num(np.roll(rewards, -1)), 0)
    terminated = ends | moved
    truncated = ~terminated & ~np.roll(linked, -1)
    rows = np.flatnonzero(linked)
    if not len(rows):
        raise ValueError(_why_no_transitions(table, columns))
    _warn_of_empty_cells(table, columns, values, table.rows[order], ends | ~follows)
    _warn_of_outliers(table, columns)
    parts = observations[rows], actions[rows], rewards[rows], observations[rows + 1], terminated[rows], truncated[rows]
    return LoggedTransitions(*parts), period


def _sequence(table: Table, columns: Columns) -> tuple[Array, Array, float]:
    """The rows episode by episode, whether each is followed by the next, and the sampling period."""
    count = len(table.rows)
    episodes = table.values[columns.episode] if columns.episode else np.zeros(count)
    # A row with no label breaks the episode above it.
    episodes = np.nan_to_num(episodes[np.maximum.accumulate(np.where(np.isnan(episodes), 0, np.arange(count)))])
    order = np.argsort(episodes, kind="stable")
    follows = np.append(np.diff(episodes[order]) == 0, False)
    if not columns.time:
        for row in table.rows[order[1:][follows[:-1] & (np.diff(order) > 1)]][:1]:
            warnings.warn(
                f"{table.place(columns.episode)}, row {row}: an earlier episode's label comes back, and is read as "
                "that episode going on. If it is a new one, give it a label of its own, or add --time",
                stacklevel=2,
            )
        return order, follows, np.nan

    def intervals(times: Array) -> Array:
        return np.where(follows[:-1], np.diff(times[order]), np.nan)

    place, rows, steps = table.place(columns.time), table.rows[order][1:], intervals(table.values[columns.time])
    if table.other_times is not None:
        _check_date_order(steps, intervals(table.other_times), rows, place)
    period = sampling_period(steps, rows, place)
    even = is_one_period(steps, period)
    if (gaps := np.isfinite(steps) & ~even).any():
        warnings.warn(
            f"{place}: {_counted(gaps.sum(), 'gap')} in time, the first before row {rows[gaps].min()}. "
            "No transition crosses one",
            stacklevel=2,
        )
    if period < 0:
        return order[::-1], np.append(even[::-1], False), -period
    return order, np.append(even, False), period


def _check_date_order(day_first: Array, month_first: Array, rows: Array, place: str) -> None:
    """The order of day and month matters only if it changes where the gaps are."""
    known = np.isfinite(day_first)
    if known.any():
        even = [is_one_period(steps, float(np.median(steps[known]))) for steps in (day_first, month_first)]
        for row in rows[even[0] != even[1]][:1]:
            raise ValueError(
                f"{place}, row {row}: the date is ambiguous, as the day or the month may come first: "
                "add --date-order day-first or --date-order month-first"
            )


def _warn_of_empty_cells(table: Table, columns: Columns, values: dict[str, Array], rows: Array, last: Array) -> None:
    """An episode's last row needs no action and no reward, and an empty flag means no ending."""
    empty = {name: np.isnan(values[name]) for name in columns.names if name != columns.terminated}
    for name in columns.numeric[len(columns.observations) :]:
        empty[name] &= ~last
    if firsts := {name: rows[cells].min() for name, cells in empty.items() if cells.any()}:
        name = min(firsts, key=lambda each: firsts[each])
        warnings.warn(
            f"{table.source}: {_counted(sum(cells.sum() for cells in empty.values()), 'cell')} with no value, the "
            f"first in row {firsts[name]}, column {name!r}. The episode breaks at each",
            stacklevel=2,
        )


def _warn_of_outliers(table: Table, columns: Columns) -> None:
    for name in columns.observations:
        values = table.values[name]
        if np.isfinite(values).sum() >= 100:
            low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
            for index in np.flatnonzero((np.abs(values - middle) > 100 * (high - low)) & (high > low))[:1]:
                warnings.warn(
                    f"{table.place(name)}, row {table.rows[index]}: {values[index]:g} lies far from the usual "
                    f"{low:g} to {high:g}. If it stands for a failed reading, empty the cell",
                    stacklevel=2,
                )


def _why_no_transitions(table: Table, columns: Columns) -> str:
    needed = [name for name in columns.names if name != columns.terminated]
    emptiest = max(needed, key=lambda name: np.isnan(table.values[name]).sum())
    if empty := np.isnan(table.values[emptiest]).sum():
        return f"{table.place(emptiest)}: {empty:,} of {len(table.rows):,} cells have no value: fill them in"
    return f"{table.source}: no row is followed by another of its episode: check --episode and --terminated"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
