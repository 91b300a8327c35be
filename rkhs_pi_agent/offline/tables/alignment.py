"""One table from several that hold different columns, with their rows matched by time."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.sampling import ON_CHANGE, count_even
from rkhs_pi_agent.offline.tables.cells import FAILED
from rkhs_pi_agent.offline.tables.layout import Request
from rkhs_pi_agent.offline.tables.parsed import Table, counted


def align(tables: Sequence[Table], request: Request) -> Table:
    """Each row is placed, for messages, where the first of the tables that have it does."""
    episode, pooled = request.columns.episode, Table.concatenate(tables)
    assert pooled.times is not None
    # Episodes are laid end to end, so that one key orders the rows.
    keys = pooled.times - pooled.times.min()
    keys += 3 * (keys.max() or 1) * np.unique(pooled.episodes(episode), return_inverse=True)[1] if episode else 0
    stops = np.cumsum(list(map(len, tables)))
    parts: dict[str, list[tuple[slice, Array]]] = {}
    for table, stop in zip(tables, stops, strict=True):
        for name in (name for name in table.values if name != episode):
            parts.setdefault(name, []).append((slice(stop - len(table), stop), table.values[name]))
    if request.dialect.period is None:
        busiest = max(parts, key=lambda name: sum(len(values) for _, values in parts[name]))
        keys, pooled = _snapped(keys, np.concatenate([keys[part] for part, _ in parts[busiest]]), pooled, busiest)
    _, firsts, slots = np.unique(keys, return_index=True, return_inverse=True)
    wide = pooled[firsts]
    for name, pieces in parts.items():
        indices = np.concatenate([np.arange(part.start, part.stop) for part, _ in pieces])
        values = np.concatenate([values for _, values in pieces])
        wide.values[name] = _scattered(values, slots[indices], len(wide), pooled[indices], name)
    return replace(wide, after_break=np.zeros(len(wide), bool), lacks=None)


def _snapped(keys: Array, reference: Array, pooled: Table, name: str) -> tuple[Array, Table]:
    """A scan stamps each tag at its own instant, so each time moves to the most frequent column's in that scan."""
    stamps = np.unique(reference)
    if count_even(np.diff(stamps)) <= 0.75 * (len(stamps) - 1) or pooled.times is None:
        return keys, pooled
    period = np.median(np.diff(stamps))
    centred = keys - _middle_of_scan(keys, stamps, period)
    nearest = stamps[np.searchsorted((stamps[1:] + stamps[:-1]) / 2, centred)]
    is_near = np.abs(nearest - centred) < period / 2
    shifts = np.where(is_near, nearest - keys, 0)
    if np.abs(shifts).max() > period / 4:
        warnings.warn(
            f"{pooled.cell(pooled.time, np.abs(shifts).argmax())}: the columns are not logged together, and each "
            f"value is moved to a time of {name!r}, by up to {np.abs(shifts).max():g}. {ON_CHANGE}",
            stacklevel=2,
        )
    return np.where(is_near, nearest, keys), replace(pooled, times=pooled.times + shifts)


def _middle_of_scan(keys: Array, stamps: Array, period: float) -> float:
    """How long after one of `stamps` a scan is half done. One scan ends where the tags leave the longest pause."""
    delays = keys - stamps[np.maximum(np.searchsorted(stamps, keys, side="right") - 1, 0)]
    delays = np.append(np.unique(delays[(delays >= 0) & (delays < period)]), period)
    pause = np.diff(delays).argmax()
    return float(delays[pause] + delays[pause + 1] - period) / 2


def _scattered(values: Array, slots: Array, count: int, origins: Table, name: str) -> Array:
    """Where two values claim one slot, neither is trusted."""
    column, known = np.full(count, np.nan), ~np.isnan(values)
    column[slots[known]] = values[known]
    if (clashes := known & (column[slots] != values)).any():
        cause = f"{origins.cell(origins.time, clashes.argmax())}: {name!r} has another value at the same time"
        if clashes.mean() > 0.25:
            raise ValueError(
                f"{cause}, as at {clashes.sum() - 1:,} more. If there are several runs or plants, name their column "
                f"with --episode. {ON_CHANGE}"
            )
        warnings.warn(f"{cause}. {counted(clashes.sum(), 'such time')} in all will be left out", stacklevel=2)
        column[slots[clashes]] = FAILED
    return column
