"""A table's rows in the order of time, and which of them follow each other by one sampling period."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.sampling import ON_CHANGE, count_even, is_near, is_one_period, usual_interval
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.parsed import Table, counted


@dataclass(frozen=True)
class Ordered:
    table: Table  # episode by episode, oldest first
    follows: Array  # whether each row is followed by the next
    period: float = np.nan


def order_rows(table: Table, columns: Columns) -> Ordered:
    if table.times is None:
        return _in_file_order(table, columns, warn=True)
    ordered, steps, copies = in_time_order(table, columns)
    period = usual_interval(steps)
    even = is_one_period(steps, period) if period > 0 else np.zeros(len(steps), bool)
    if (np.isfinite(steps) & ~even).sum() > np.isfinite(steps).sum() / 4:
        return _despite_time(table, columns, _why_uneven(ordered, steps, even), steps)
    warn_of_copies(table, copies)
    repeated = np.append(steps == 0, False) | np.append(False, steps == 0)
    if repeated.any():
        warnings.warn(
            f"{ordered.cell(table.time, (steps == 0).argmax() + 1)}: the time stamp is repeated with other values, as "
            f"when the clocks go back. {counted(repeated.sum(), 'row')} with such stamps are left out",
            stacklevel=2,
        )
    _warn_of_gaps(ordered, columns, steps, np.isfinite(steps) & ~even & (steps != 0))
    return Ordered(ordered, np.append(even & ~repeated[1:] & ~repeated[:-1], False), period)


def in_time_order(table: Table, columns: Columns) -> tuple[Table, Array, Array]:
    """The table, the intervals in it (NaN between episodes), and the indices of the rows that were mere copies.

    A time that starts again marks a new run, so rows are sorted only if that closes gaps and ties few but copies.
    """
    times, episodes = table.times, table.episodes(columns.episode)
    assert times is not None

    def intervals(order: Array) -> Array:
        return np.where(np.diff(episodes[order]) == 0, np.diff(times[order]), np.nan)

    order, copies = np.argsort(episodes, kind="stable"), np.array([], int)
    steps = intervals(order)
    if not (steps <= 0).any():
        return table if (np.diff(order) == 1).all() else table[order], steps, copies
    if (steps < 0).sum() > (steps > 0).sum():
        order, episodes = order[::-1], -episodes
    by_time = order[np.lexsort((times[order], episodes[order]))]
    ties = np.flatnonzero(intervals(by_time) == 0)
    earlier, later = by_time[ties], by_time[ties + 1]
    is_copy = np.all([np.isclose(each[earlier], each[later], 0, 0, True) for each in table.values.values()], axis=0)
    # Exports that overlap may disagree on a row that was being written. Coarse stamps tie only with their neighbours.
    if is_copy.all() or (is_copy.mean() > 0.75 and (np.abs(later - earlier) > 1).mean() > 0.75):
        kept, by_time = order[~np.isin(order, later[is_copy])], np.delete(by_time, ties[is_copy] + 1)
        if not (intervals(kept) < 0).any() or _is_evener(intervals(by_time), intervals(kept)):
            order, copies = by_time, later[is_copy]
    return table[order], intervals(order), copies


def warn_of_copies(table: Table, copies: Array) -> None:
    if len(copies):
        warnings.warn(
            f"{table.cell(table.time, copies.min())}: the time stamp and the values are repeated, as where exports "
            f"overlap. {counted(len(copies), 'such row')} in all will be read once",
            stacklevel=2,
        )


def _warn_of_gaps(table: Table, columns: Columns, steps: Array, is_gap: Array) -> None:
    """A time that was merely found, and returns to its first value, plainly begins a new run."""
    assert table.times is not None
    gaps = np.flatnonzero(is_gap if columns.time else is_gap & (table.times[1:] != table.times[0]))
    if len(gaps):
        first = gaps[table.rows[gaps + 1].argmin()] + 1
        hint = "If it starts again with each run, name the runs with --episode" if steps[first - 1] < 0 else ON_CHANGE
        warnings.warn(
            f"{table.place(table.time, first)}: {counted(len(gaps), 'gap')} in time, the first before row "
            f"{table.rows[first]}. No transition crosses one. {hint}",
            stacklevel=2,
        )


def _is_evener(after: Array, before: Array) -> bool:
    """Steps that were mostly even already must stay at their period, or two runs could be shuffled into one."""
    known = np.isfinite(before).sum()
    if count_even(before) > 0.5 * known and (before < 0).sum() < known / 4:
        return bool(is_near(after, usual_interval(before)).sum() > count_even(before))
    return bool(count_even(after) > 0.75 * known)


def _in_file_order(table: Table, columns: Columns, warn: bool) -> Ordered:
    episodes = table.episodes(columns.episode)
    order = np.argsort(episodes, kind="stable")
    same, moved = np.diff(episodes[order]) == 0, np.diff(order) != 1
    for index in order[1:][same & moved][: int(warn)]:
        warnings.warn(
            f"{table.cell(columns.episode, index)}: an earlier episode's label comes back, and is read as that "
            "episode going on. If it is a new one, give it a label of its own, or add --time",
            stacklevel=2,
        )
    table = table[order] if moved.any() else table
    return Ordered(table, np.append(same & ~table.after_break[1:], False))


def _despite_time(table: Table, columns: Columns, fault: str, steps: Array) -> Ordered:
    """A time that was not asked for may be only the logger's own, so it refuses nothing. It still shows the order."""
    if columns.time:
        raise ValueError(f"{fault}. To take each row as one step, leave out --time")
    assert table.times is not None
    changes = np.diff(table.times)
    is_reversed = (changes < 0).sum() > 9 * (changes > 0).sum()
    warnings.warn(
        f"{fault}. As it is, each row is taken as one step, {'from the last up' if is_reversed else 'in order'}",
        stacklevel=2,
    )
    if is_reversed:
        table = replace(table, after_break=np.roll(table.after_break, -1))[::-1]
    ordered = _in_file_order(table, columns, warn=False)
    if (steps == 0).mean() > 0.2 and (steps > 0).any() and ordered.table.times is not None:
        jumps = np.abs(np.diff(ordered.table.times)) > 1.5 * usual_interval(steps[steps > 0])
        ordered.follows[:-1] &= ~jumps
    return ordered


def _why_uneven(table: Table, steps: Array, even: Array) -> str:
    known = np.isfinite(steps)
    first = (known & ~even).argmax()
    place = table.cell(table.time, first + 1)
    if (steps == 0).sum() > 0.2 * known.sum():
        return (
            f"{place}: {(steps == 0).sum():,} of {known.sum():,} time stamps are repeated, so the time is too coarse "
            "to tell rows apart. If the rows are of several runs or plants, name their column with --episode"
        )
    return (
        f"{place}: the time is uneven: it advances by {steps[first]:g} here, and {(known & ~even).sum():,} of "
        f"{known.sum():,} steps are off the usual {usual_interval(steps):g}. {ON_CHANGE}"
    )
