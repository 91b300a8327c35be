"""Which columns of a table hold its time, judged by their names and their first cells."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.sampling import count_even, usual_interval
from rkhs_pi_agent.offline.tables.cells import is_missing, is_number
from rkhs_pi_agent.offline.tables.columns import words_of
from rkhs_pi_agent.offline.tables.dialect import Dialect
from rkhs_pi_agent.offline.tables.timestamps import DAY, TimeColumn, holds_numbers

Clock = tuple[int, ...]
"""Where a time stands: in one column; as date, time of day and perhaps milliseconds; or year to minute or second."""

_DIGIT = re.compile(r"\d")
_DATE = re.compile(r"date|dat[ua]|day|fecha|日", re.IGNORECASE)
_TIME = re.compile(
    r"(date)?time(stamp)?|stamp|elapsed|epoch|(uhr)?zeit(stempel)?|temps|tiempo|tempo|tijd|时间|時間|時刻|время"
)
_COUNTER = re.compile(r"t|ts|date|step|sample|tick|secs?|seconds|millis|min(ute)?s|hours")  # these may be other things
_MILLISECONDS = re.compile(r"millitm|msec|milli(second)?s?", re.IGNORECASE)
_QUALIFIER = re.compile(
    r"[txy]|and|date|record|string|sampl(e|ing)|log|sim|source|server|unix|utc|local|rel(ative)?|abs(olute)?|in|"
    r"[mnuµ]?s|m?sec(ond)?s?|min(ute)?s?|h|hours?"
)


@dataclass(frozen=True)
class _Candidate:
    position: int
    is_text: bool
    values: Array

    @property
    def steps(self) -> Array:
        return np.diff(self.values[np.isfinite(self.values)])

    @property
    def is_date(self) -> bool:
        return self.is_text and not np.nansum(self.values % DAY) and np.nanmin(self.values) > 1_000 * DAY

    @property
    def is_time_of_day(self) -> bool:
        return self.is_text and not self.is_date and np.nanmin(self.values) < DAY

    @property
    def evenness(self) -> float:
        return count_even(self.steps) / max(len(self.steps), 1)


def find_clocks(
    header: Sequence[str], sample: Sequence[Sequence[str]], taken: Collection[int], named: int | None
) -> list[Clock]:
    """The best clock and, where exports stand side by side, the others of its name. `sample` goes by column."""
    if (parts := _calendar_columns(header, taken)) and named in (None, *parts):
        return [parts]
    names = [_without(name, [header[position] for position in taken]) for name in header]
    free = [position for position in range(len(header)) if position not in taken]
    found = {at: each for at in free if (each := _candidate(at, names[at], sample[at], is_named=at == named))}
    moving = [each for each in found.values() if each.steps.any()]
    if named is None and moving:
        named = max(moving, key=lambda each: (round(each.evenness, 1), each.is_text)).position
    if named is None:
        return []
    if named not in found:
        return [(named,)]
    best = found[named]
    dates = [at for at, each in found.items() if each.is_date or _is_compact_date(header[at], sample[at])]
    clocks = [at for at, each in found.items() if each.is_time_of_day]
    thousandths = [at for at in free if _MILLISECONDS.fullmatch(header[at].strip()) and at != named][:1]
    if best.is_time_of_day and dates:
        return [(min(dates, key=lambda at: abs(at - best.position)), named, *thousandths)]
    if best.is_date and clocks and not best.steps.all():
        return [(named, min(clocks, key=lambda at: abs(at - best.position)), *thousandths)]
    twins = [
        at for at, each in found.items() if each.is_text == best.is_text and _stem(names[at]) == _stem(names[named])
    ]
    return [(at,) for at in (named, *(at for at in twins if at != named))]


def falling_column(header: Sequence[str], sample: Sequence[Sequence[str]]) -> str | None:
    """One that falls by equal steps, and so may be the time of a log whose newest row comes first."""
    for name, cells in zip(header, sample, strict=True):
        if len(cells) >= 20 and holds_numbers(cells[:3]) and np.nansum(np.diff(_read(cells[:3]))) < 0:
            steps = np.diff(_read(cells))
            if len(steps) and np.isclose(steps, usual := usual_interval(steps), rtol=0.1).mean() > 0.9 and usual < 0:
                return name.strip()
    return None


def _calendar_columns(header: Sequence[str], taken: Collection[int]) -> Clock:
    names = {name.strip().casefold(): at for at, name in enumerate(header) if at not in taken}
    parts = ("year", "month", "day", "hour", "minute", "second")
    return tuple(names[part] for part in parts if part in names) if all(part in names for part in parts[:5]) else ()


def _candidate(position: int, name: str, cells: Sequence[str], is_named: bool) -> _Candidate | None:
    filled = [cell for cell in cells if _DIGIT.search(cell)]
    if len(filled) <= sum(not is_missing(cell) for cell in cells) / 2:
        return None
    is_text, middle = not holds_numbers(filled[:: max(len(filled) // 20, 1)]), filled[len(filled) // 2]
    is_sure = is_named or _is_called(_TIME, name)
    if not (is_text or is_sure or _may_count_time(name, position, middle)):
        return None
    candidate = _Candidate(position, is_text, _read(filled))
    if np.isfinite(candidate.values).mean() < 0.5:
        return None
    # A date that many rows share may only label a batch.
    is_dated = (candidate.is_date and bool(_DATE.search(name))) or _is_compact_date(name, filled)
    is_stamp = is_text and not candidate.is_date and (":" in middle or len(_DIGIT.findall(middle)) > 7)
    return candidate if is_sure or is_dated or is_stamp or candidate.evenness > 0.75 else None


def _may_count_time(name: str, position: int, cell: str) -> bool:
    """Whether a column of numbers is the time, provided that its steps are even."""
    is_temperature = re.match(r"T(?![a-z])|Ts", name.strip())
    is_first_unnamed = position == 0 and name == "1"
    is_unix_time = re.fullmatch(r"1\d{9}(\d{3}){0,3}([.,]\d+)?", cell.strip())
    return bool((_is_called(_COUNTER, name) and not is_temperature) or is_first_unnamed or is_unix_time)


def _read(cells: Sequence[str]) -> Array:
    column = TimeColumn("", Dialect(), is_named=False)
    try:
        with warnings.catch_warnings(action="ignore"):
            column.extend(cells, np.arange(len(cells)))
            times = column.times((".",), comma_separated=True)
    except ValueError:
        return np.array([np.nan])
    return times.values + times.epoch


def _is_called(pattern: re.Pattern[str], name: str) -> bool:
    """By words that leave no other meaning, as "left" would in "time left"."""
    words = words_of(name)
    return any(map(pattern.fullmatch, words)) and all(pattern.fullmatch(w) or _QUALIFIER.fullmatch(w) for w in words)


def _is_compact_date(name: str, cells: Sequence[str]) -> bool:
    return words_of(name) == ["date"] and is_number(cells[0]) and len(cells[0].strip()) == 8


def _without(name: str, tags: Sequence[str]) -> str:
    """Such as " Time" for "Flow Time", beside the column "Flow" or "Flow ValueY"."""
    for tag in tags:
        stem = re.escape(re.sub(r"(?i)[\W_]*value\w?$", "", tag.strip()))
        if stem and (bare := re.sub(rf"(?i)^{stem}(?=[\W_])|(?<=[\W_]){stem}$", "", name.strip())) != name.strip():
            return bare
    return name


def _stem(name: str) -> list[str]:
    """A join tells columns of one name apart by a number, or by _x and _y."""
    return [word for word in words_of(name) if word not in ("x", "y")]
