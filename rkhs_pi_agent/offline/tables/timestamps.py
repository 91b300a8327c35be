"""A column of times, as numbers: seconds, unless it holds plain numbers."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.sampling import count_even
from rkhs_pi_agent.offline.tables.cells import is_missing, is_number, is_status
from rkhs_pi_agent.offline.tables.dates import DATE_ORDERS, day_number
from rkhs_pi_agent.offline.tables.dialect import Dialect
from rkhs_pi_agent.offline.tables.readers import Cells, NumberColumn, as_text
from rkhs_pi_agent.offline.tables.time_formats import time_format

DAY = 86_400
_LONGEST = 80  # characters
_RUN_TOGETHER = re.compile(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d[0-2]\d[0-5]\d([0-5]\d(\d{3}|[.,]\d+)?)?")


@dataclass(frozen=True)
class Times:
    values: Array  # NaN where a row has none
    epoch: float = 0.0  # kept apart from the values, which would lose their microseconds to it


class TimeColumn:
    """One that the user named is refused for a fault at which one that was merely found gives way."""

    def __init__(self, place: str, dialect: Dialect, is_named: bool) -> None:
        self._place, self._dialect, self._is_named = place, dialect, is_named
        self._numbers: NumberColumn | None = None
        self._typed: list[Array] = []
        self._seconds: list[Array] = []
        self._days: list[Array] = []  # as indices of `_dates`
        self._dates = {"": 0}
        self._examples: dict[int, tuple[int, str]] = {}  # the first row and cell of each date

    def extend(self, cells: Cells, rows: Array) -> None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
            self._typed.append(cells)
            return
        if not (self._numbers or self._days) and holds_numbers(as_text(cells[:: max(len(cells) // 20, 1)])):
            self._numbers = NumberColumn(self._place, self._dialect)
        if self._numbers:
            self._extend_numbers(self._numbers, cells, rows)
        else:
            self._extend_text(as_text(cells), rows)

    def times(self, marks: Collection[str], comma_separated: bool, episodes: Array | None = None) -> Times:
        if self._typed:
            stamps = np.concatenate(self._typed)
            first, second = stamps[np.isnat(stamps).argmin()], np.timedelta64(1, "s")
            return Times((stamps - first) / second, float((first - np.zeros((), first.dtype)) / second))
        if self._numbers:
            values = self._numbers.values(marks, comma_separated or not self._is_named)
            return Times(_unless_dates(_unless_clock(np.where(np.isfinite(values), values, np.nan))))
        readings = self._readings()
        return readings[0] if len(readings) == 1 else self._likelier(readings, episodes)

    def _extend_numbers(self, numbers: NumberColumn, cells: Cells, rows: Array) -> None:
        try:
            numbers.extend(cells, rows)
        except ValueError:  # such as a footer's label, which leaves its row with no time
            numbers.extend([cell if is_number(cell) else "" for cell in as_text(cells)], rows)

    def _extend_text(self, cells: Sequence[str], rows: Array) -> None:
        texts = np.strings.strip(np.array(cells, dtype=f"U{min(max(map(len, cells)), _LONGEST) or 1}"))
        codes = texts.view(np.uint32).reshape(len(cells), -1)
        is_digit = (codes >= ord("0")) & (codes <= ord("9"))
        seconds, days = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.int32)
        for shape, group in _grouped(np.where(is_digit, np.uint32(ord("0")), codes)):
            if is_missing(shape) or is_status(shape) or shape in self._dialect.missing:
                continue
            form, characters = time_format(shape), codes[group, : len(shape)]
            seconds[group] = form.read(characters - float(ord("0")))
            for text, part in _grouped(characters[:, form.in_date]):
                day = days[group[part]] = self._dates.setdefault(_bare_date(text), len(self._dates))
                self._examples.setdefault(day, (int(rows[group[part[0]]]), cells[group[part[0]]]))
        self._seconds.append(seconds)
        self._days.append(days)

    def _readings(self) -> list[Times]:
        """One for each order of day and month that fits the most dates, if they differ."""
        seconds, days = np.concatenate(self._seconds), np.concatenate(self._days)
        orders = (self._dialect.date_order,) if self._dialect.date_order else DATE_ORDERS[:2]
        calendars = np.array([[day_number(text, order) for text in self._dates] for order in orders], dtype=float)
        faults = np.isnan(calendars).sum(axis=1)
        calendars = calendars[faults == faults.min()]
        self._check_dates(np.isnan(calendars[0]), days)
        if not np.nan_to_num(calendars).any():
            return [Times(_past_midnight(seconds + calendars[0, days]))]
        epochs = np.nanmax(calendars, axis=1)
        if np.array_equal(calendars[0, 1:] - epochs[0], calendars[-1, 1:] - epochs[-1], equal_nan=True):
            calendars, epochs = calendars[:1], epochs[:1]
        return [
            Times((calendar - epoch)[days] * DAY + seconds, epoch * DAY)
            for calendar, epoch in zip(calendars, epochs, strict=True)
        ]

    def _check_dates(self, is_faulty: Array, days: Array) -> None:
        """Rows above and below the times may hold anything."""
        faulty = is_faulty[days]
        if self._is_named and faulty.any():
            good = np.flatnonzero(~faulty)
            among = slice(good[0], good[-1]) if len(good) > len(days) / 2 else slice(None)
            for day in days[among][faulty[among]][:1]:
                row, cell = self._examples[day]
                raise ValueError(
                    f"{self._place}, row {row}: {cell[:40]!r} is not a time like those above it: write a number, or "
                    "a date such as 2024-01-31 13:05:00, or name it with --missing"
                )

    def _likelier(self, readings: list[Times], episodes: Array | None) -> Times:
        """The order of day and month is in doubt only if it changes where the gaps are."""
        labels = np.zeros(len(readings[0].values)) if episodes is None else episodes
        evens = []
        for times in readings:
            order = np.lexsort((times.values, labels))
            steps = np.diff(times.values[order])[np.diff(labels[order]) == 0]
            evens.append(count_even(steps[steps > 0]))
        spans = [np.nanmax(times.values) - np.nanmin(times.values) for times in readings]
        best = max(range(2), key=lambda index: (evens[index], -spans[index]))
        if evens[0] != evens[1]:
            row = sorted(row for day, (row, _) in self._examples.items() if day)[1]
            doubt = f"{self._place}, row {row}: the date is ambiguous, as the day or the month may come first"
            if self._is_named:
                raise ValueError(f"{doubt}: add --date-order day-first or --date-order month-first")
            warnings.warn(f"{doubt}. It is read {DATE_ORDERS[best]}; if that is wrong, add --date-order", stacklevel=2)
        return readings[best]


def holds_numbers(cells: Sequence[str]) -> bool:
    """Plain ones, and not dates such as 20240131130500."""
    filled = [cell.strip() for cell in cells if not is_missing(cell)]
    numbers = list(filter(is_number, filled))
    return len(numbers) > len(filled) / 2 and not all(map(_RUN_TOGETHER.fullmatch, numbers))


def _grouped(codes: Array) -> list[tuple[str, Array]]:
    """The distinct texts among rows of code points, each with the indices of its rows."""
    if (codes == codes[0]).all():
        return [("".join(map(chr, codes[0])).rstrip("\0"), np.arange(len(codes)))]
    distinct, inverse = np.unique(np.ascontiguousarray(codes).view(f"U{codes.shape[1]}")[:, 0], return_inverse=True)
    groups = np.split(np.argsort(inverse, kind="stable"), np.cumsum(np.bincount(inverse))[:-1])
    return list(zip(distinct.tolist(), groups, strict=True))


def _bare_date(text: str) -> str:
    """Without what sets it off from the time, or marks it as a date in a PLC's or a database's syntax."""
    bare = re.sub(r"^L?DT?#|(?<=\d)T\W*$|\bat\b", "", text).strip(" \u00a0\u202f,._-:/[]'#@")
    return " ".join(bare.split())


def _past_midnight(seconds: Array) -> Array:
    """Times of day with no date go on counting from one day to the next."""
    known = np.isfinite(seconds)
    if known.any() and seconds[known].max() < DAY and np.ptp(seconds[known]) > 0.9 * DAY:
        seconds[known] = np.unwrap(seconds[known], discont=0.9 * DAY, period=DAY)
    return seconds


def _unless_clock(numbers: Array) -> Array:
    """Numbers that pass from 130059 to 130100, time after time, are hours, minutes and seconds."""
    known = numbers[np.isfinite(numbers)]
    if not (len(known) and known.min() >= 0 and 10_000 <= known.max() < 240_000 and np.ptp(known) > 200):
        return numbers
    if (known % 100 >= 60).any() or (known % 10_000 >= 6_000).any():
        return numbers
    seconds = _past_midnight(numbers // 10_000 * 3_600 + numbers // 100 % 100 * 60 + numbers % 100)
    return seconds if count_even(np.diff(seconds)) > count_even(np.diff(numbers)) else numbers


def _unless_dates(numbers: Array) -> Array:
    """Numbers that pass from 20240131 to 20240201 are dates."""
    if not ((numbers > 19_000_000) & (numbers < 21_000_000) & (numbers % 100 <= 31) | np.isnan(numbers)).all():
        return numbers
    distinct, inverse = np.unique(numbers, return_inverse=True)
    seconds = DAY * np.array([day_number(f"{each:.0f}", DATE_ORDERS[0]) for each in distinct], dtype=float)[inverse]
    return seconds if np.array_equal(np.isnan(seconds), np.isnan(numbers)) and not np.nansum(numbers % 1) else numbers
