"""How to read the times that share a shape, which is their text with each digit written as 0.

A log has few shapes, and in each the time of day is a weighted sum of the digits. So patterns are matched once for a
shape, and the rows are read as arrays.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

_DATE = r"[^0]*(0{8}|0++[^0]*[^\W\d]{3}[^0]*0++|[^\W\d]{3}[^0]*0++[^0]+0++|0++[^0]+0++[^0]+0++)"
_FRACTION = r"([.,:](?P<fraction>0+))?"
_CLOCKS = tuple(  # the first that is found is used
    re.compile(pattern)
    for pattern in (
        r"^(?P<minute>0+):(?P<second>00)[.,](?P<fraction>0+)$",  # a spreadsheet's mm:ss.0
        rf"^(?P<hour>0{{3,}}):(?P<minute>00)(:(?P<second>00){_FRACTION})?$",
        rf"(?<![0+])(?P<hour>00?):(?P<minute>00?):(?P<second>00?)(?!0){_FRACTION}",
        r"(?<![0+])(?P<hour>00?):(?P<minute>00)(?!0)",
        rf"^{_DATE}[^0]+(?P<hour>00?)[^0]{{1,3}}(?P<minute>00?)(?!0)"
        r"([-._ m分분]+(?P<second>00?)(?!0)([-.,_](?P<fraction>0+))?)?[sm分秒분초]?",
        rf"^{_DATE}[^0]*(?P<hour>00)(?P<minute>00)((?P<second>00)([.,_]?(?P<fraction>0+))?)?",
    )
)
_MORNING, _AFTERNOON = r"(?i:a\.? ?m\b\.?)|上午|午前|오전", r"(?i:p\.? ?m\b\.?)|下午|午後|오후"
_HALF_DAY = re.compile(rf"(?<![A-Za-z])((?P<morning>{_MORNING})|{_AFTERNOON})")
_ZONE = re.compile(
    r"\s*(?P<name>(Z|UTC|MES?Z|MSK|Uhr|(?!OCT|SAT|SEPT)[A-Z]{1,4}T)\b|[A-Z][a-z]+/[A-Za-z_/]+)?"
    r"\s*((?P<sign>[-+])(?P<hour>00?)(:?(?P<minute>00))?)?(\s*[A-Z]{3,4}$|\s*[(\[].*)?"
)
_SUMMER_TIME = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ")
_UNITS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_DURATION_PART = re.compile(
    r"(?P<whole>0+)([.,](?P<fraction>0+))? ?(?P<unit>[muµn]s|[dhms])(ays?|ours?|rs?|in(ute)?s?|ec(ond)?s?)?[ T_]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TimeFormat:
    """The arrays have an entry for each character."""

    hours: Array  # each digit's worth
    seconds: Array  # likewise, for all but the hour
    in_date: Array
    shift: float = 0.0  # seconds
    twelve_hour: bool = False

    def read(self, digits: Array) -> Array:
        """Seconds since midnight, in UTC if the zone is given."""
        hours = digits @ self.hours
        return 3_600 * (hours % 12 if self.twelve_hour else hours) + digits @ self.seconds + self.shift


@lru_cache(maxsize=1_024)
def time_format(shape: str) -> TimeFormat:
    """What is not recognised as a time of day is left as the date."""
    if duration := _duration(shape):
        return duration
    clock = next(filter(None, (pattern.search(shape) for pattern in _CLOCKS)), None)
    in_date = np.ones(len(shape), dtype=bool)
    if not clock:
        return TimeFormat(np.zeros(len(shape)), np.zeros(len(shape)), in_date)
    shift, end = 0.0, clock.end()
    if half := _HALF_DAY.search(shape):
        in_date[half.start() : half.end()] = False
        shift, end = 43_200.0 * (not half["morning"]), max(end, half.end())
    zone = _ZONE.match(shape, end)
    assert zone
    in_date[clock.start("hour" if "hour" in clock.groupdict() else 0) : zone.end()] = False
    seconds = 60 * _worth(clock, "minute") + _worth(clock, "second") + _worth(clock, "fraction")
    if zone["sign"]:
        seconds -= int(f"{zone['sign']}1") * (3_600 * _worth(zone, "hour") + 60 * _worth(zone, "minute"))
    elif _SUMMER_TIME.fullmatch(zone["name"] or ""):  # a zone's own offset is the same in every row
        shift -= 3_600
    return TimeFormat(_worth(clock, "hour"), seconds, in_date, shift, bool(half))


def _duration(shape: str) -> TimeFormat | None:
    """Such as 12.5 s, PT1M30S, T#1m30s, or JSON's /Date(milliseconds)/."""
    nothing = np.zeros(len(shape))
    if json := re.fullmatch(r"/Date\((?P<whole>0+)([-+]0000)?\)/", shape):
        return TimeFormat(nothing, _worth(json, "whole") / 1_000, nothing > 0)
    if not re.fullmatch(rf"(PT?|T#|TIME#)?({_DURATION_PART.pattern})+", shape, re.IGNORECASE):
        return None
    parts = _DURATION_PART.finditer(shape)
    worths = [_UNITS[part["unit"].lower()] * (_worth(part, "whole") + _worth(part, "fraction")) for part in parts]
    return TimeFormat(nothing, np.sum(worths, axis=0), nothing > 0)


def _worth(match: re.Match[str], field: str) -> Array:
    """The place value of each character that is a digit of `field`, and 0 for the others."""
    worth = np.zeros(len(match.string))
    if digits := len(match.groupdict().get(field) or ""):
        worth[slice(*match.span(field))] = 10.0 ** (np.arange(digits)[::-1] - digits * (field == "fraction"))
    return worth
