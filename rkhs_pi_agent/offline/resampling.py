"""Rows at one period, from values that were logged when they changed or at no steady rate."""

import warnings
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.ordering import Ordered, in_time_order, warn_of_copies
from rkhs_pi_agent.offline.sampling import usual_interval
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.parsed import Table, counted

OUTAGE = 20  # times the longer of the period and the usual longest silence


def resample(table: Table, columns: Columns, period: float, most_rows: int) -> Ordered:
    """Each value holds until the next, and so does a failed reading. Nothing is held across an outage."""
    if table.times is None:
        raise ValueError(f"{table.sources[0]} has no clear time, which --period needs: name its column with --time")
    ordered, steps, copies = in_time_order(table, columns)
    warn_of_copies(table, copies)
    _warn_of_ties(ordered, steps)
    times = ordered.times
    assert times is not None
    starts = np.flatnonzero(np.append(True, np.isnan(steps) | _breaks(ordered, steps, period)))
    stops = np.append(starts[1:], len(ordered))
    slack = _slack(ordered, period)
    counts = np.floor((times[stops - 1] - times[starts] + slack) / period) + 1
    if counts.sum() > most_rows:
        raise ValueError(
            f"{table.place(table.time)}: a period of {period:g} makes {counts.sum():,.0f} rows, and the limit is "
            f"{most_rows:,}: give a longer --period, in seconds or, if the times are plain numbers, in their unit"
        )
    grids = [times[start] + period * np.arange(count) for start, count in zip(starts, counts, strict=True)]
    stretches = zip(starts, stops, grids, strict=True)
    latest = np.concatenate([at + np.searchsorted(times[at:stop], grid + slack) - 1 for at, stop, grid in stretches])
    firsts = np.repeat(starts, counts.astype(int))
    values = {name: _held(column, latest, firsts) for name, column in ordered.values.items()}
    resampled = replace(ordered[latest], values=values, times=np.concatenate(grids))
    return Ordered(resampled, np.append(np.diff(firsts) == 0, False), period)


def _warn_of_ties(table: Table, steps: Array) -> None:
    ties = np.flatnonzero(steps == 0)
    differ = np.any(
        [(each[ties] < each[ties + 1]) | (each[ties] > each[ties + 1]) for each in table.values.values()], 0
    )
    for index in ties[differ][:1]:
        warnings.warn(
            f"{table.cell(table.time, index + 1)}: the time stamp is repeated with other values. In "
            f"{counted(differ.sum(), 'such pair')}, the later row is used. For several plants, add --episode",
            stacklevel=2,
        )


def _breaks(table: Table, steps: Array, period: float) -> Array:
    """Where the time goes back, or nothing at all is logged for far longer than elsewhere."""
    forward = steps[steps > 0]
    longest = OUTAGE * max(period, np.quantile(forward, 0.95, method="lower") if len(forward) else 0)
    breaks = (steps < 0) | (steps > longest)
    if breaks.any():
        first = breaks.argmax() + 1
        warnings.warn(
            f"{table.place(table.time, first)}: {counted(breaks.sum(), 'gap')} in time, where it goes back or nothing "
            f"is logged for over {longest:g}, the first before row {table.rows[first]}. No value is held across one",
            stacklevel=2,
        )
    return breaks


def _slack(table: Table, period: float) -> float:
    """How late a stamp may be for its tick: half the period, or less if a column is logged more often."""
    assert table.times is not None
    intervals = (np.diff(table.times[~np.isnan(column)]) for column in table.values.values())
    return float(np.nanmin([period, *(usual_interval(each[each > 0]) for each in intervals)]) / 2)


def _held(column: Array, latest: Array, firsts: Array) -> Array:
    """The last value at or before each of the rows `latest`, unless that is before its stretch's first row."""
    last = np.maximum.accumulate(np.where(np.isnan(column), -1, np.arange(len(column))))[latest]
    return np.where(last >= firsts, column[last], np.nan)
