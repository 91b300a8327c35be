"""Dates and times of day as seconds, and which rows follow each other by one sampling period."""

import re
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.cells import is_missing

DATE_ORDERS = ("day-first", "month-first")
_CLOCK = re.compile(
    r"(?P<date>.*?)[\sT,_]*(?<!\d)(?P<hour>\d+):(?P<minute>\d\d)(:(?P<second>\d\d([.,]\d+)?))?\s*((?P<half>[AP])\.?M\.?)?"
    r"\s*(Z|UTC|GMT)?((?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)


def read_timestamps(cells: Sequence[str], rows: Array, place: str, orders: Sequence[str]) -> list[Array]:
    """Seconds, under each order of day and month that fits every cell."""
    seconds, days = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=int)
    dates = {"": 0}  # a log has few distinct dates, so each is parsed once
    for index, cell in enumerate(cells):
        if not is_missing(cell):
            day, seconds[index] = _split(cell.strip())
            days[index] = dates.setdefault(day, len(dates))
    readings, refused = [], 0
    for order in orders:
        ordinals = np.array([_ordinal(text, order) for text in dates])[days]
        if np.isnan(ordinals).any():
            refused = max(refused, int(np.isnan(ordinals).argmax()))
        else:
            readings.append((ordinals - ordinals.max()) * 86_400 + seconds)
    if not readings:
        raise ValueError(
            f"{place}, row {rows[refused]}: {cells[refused][:40]!r} is not a time like those above it: "
            "write a number, or a date such as 2024-01-31 13:05:00"
        )
    return readings


def sampling_period(intervals: Array, rows: Array, place: str) -> float:
    """The usual interval between an episode's rows; negative if the newest row comes first."""
    known = intervals[np.isfinite(intervals)]
    period = float(np.quantile(known, 0.5, method="lower")) if len(known) else np.nan
    uneven = np.isfinite(intervals) & ~is_one_period(intervals, period)
    if uneven.sum() > len(known) / 4:
        first = uneven.argmax()
        cause = "the time is too coarse to tell rows apart" if (known == 0).mean() > 0.2 else "the time is uneven"
        raise ValueError(
            f"{place}, row {rows[first]}: {cause}: it advances by {intervals[first]:g} here, and {uneven.sum():,} of "
            f"{len(known):,} steps are off the usual {period:g}. Resample the log at one rate, name its episodes, "
            "or leave out --time"
        )
    return period


def is_one_period(intervals: Array, period: float) -> Array:
    """Jitter passes; a lost, repeated or misplaced row does not."""
    return np.abs(intervals - period) < 0.5 * abs(period)


def _split(cell: str) -> tuple[str, float]:
    """The date's text, and the seconds since its midnight in UTC."""
    if short := re.fullmatch(r"(\d+):(\d\d[.,]\d+)", cell):  # a spreadsheet's mm:ss.0
        return "", 60 * int(short[1]) + float(short[2].replace(",", "."))
    clock = _CLOCK.fullmatch(cell)
    if not clock:
        return cell, 0.0
    hour, minute = int(clock["hour"]), int(clock["minute"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "P")
    if clock["sign"]:
        minute -= int(f"{clock['sign']}1") * (60 * int(clock["zone_hours"]) + int(clock["zone_minutes"] or 0))
    return clock["date"], 3_600 * hour + 60 * minute + float((clock["second"] or "0").replace(",", "."))


def _ordinal(text: str, order: str) -> float:
    """The day's number; 0 if there is no date, and NaN if `text` is none."""
    if not text:
        return 0
    try:
        if elapsed := re.fullmatch(r"(\d+) days?", text):
            return int(elapsed[1])
        if parts := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})", text):
            day, month, year = int(parts[1]), int(parts[3]), int(parts[4])
            if order == "month-first" and parts[2] != ".":
                day, month = month, day
            return date(year + 2_000 * (year < 100), month, day).toordinal()
        # The parser fills in what the text lacks, so two defaults show whether it held a whole date.
        parse = require("dateutil.parser", "tables").parse
        first, second = (parse(text, default=datetime(2000 + each, each, each), ignoretz=True) for each in (1, 3))
    except (ValueError, OverflowError):
        return np.nan
    return (
        first.toordinal() + (first.hour + first.minute / 60 + first.second / 3_600) / 24 if first == second else np.nan
    )
