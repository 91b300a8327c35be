"""The day that a date's text names."""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import cache, lru_cache
from typing import Any

import numpy as np

from rkhs_pi_agent.extras import require

DATE_ORDERS = ("day-first", "month-first", "year-first")
_EPOCH = date(1970, 1, 1)
_LEAP_YEAR = 2000  # for dates with no year
_MONTHS = (  # beside the English names: German, French, Spanish, Italian, Portuguese and Dutch
    "januar jän janvier janv enero ene gennaio gen janeiro januari",
    "februar février févr fév febrero febbraio fevereiro fev februari",
    "märz mär mrz mars marzo março maart mrt",
    "avril avr abril abr aprile",
    "mai mayo maggio mag maio mei",
    "juni juin junio giugno giu junho",
    "juli juillet juil julio luglio lug julho",
    "août agosto ago augustus",
    "septembre septiembre settembre set setembro",
    "oktober okt octobre octubre ottobre ott outubro out",
    "novembre noviembre novembro",
    "dezember dez décembre déc diciembre dic dicembre dezembro",
)


@lru_cache(maxsize=4_096)
def day_number(text: str, order: str) -> float:
    """Days since 1970; 0 if `text` is empty, and NaN if it is no date."""
    if not text:
        return 0
    if elapsed := re.fullmatch(r"(\d+) ?d(?:ays?)?|(\d{1,3})", text):
        return int(elapsed[1] or elapsed[2])
    with suppress(ValueError, OverflowError):
        return (_date(text, order) - _EPOCH).days
    return np.nan


def _date(text: str, order: str) -> date:
    with suppress(ValueError):
        return date.fromisoformat(text)
    if re.fullmatch(r"\d{4}-\d{3}", text):
        return datetime.strptime(text, "%Y-%j").date()
    parts = re.fullmatch(r"(?:[^\W\d]+\W+)??(\d{1,4})([-/.:_ 年년]) ?(\d\d?)(?:[-/.:_ 月월] ?(\d{1,4}))?[日일]?", text)
    if not parts or any(map(_parser().info.month, re.findall(r"[^\W\d_]+", text))):
        return _date_in_words(text)
    first, second, third = int(parts[1]), int(parts[3]), int(parts[4] or _LEAP_YEAR)
    if parts[4] and (len(parts[1]) == 4 or order == "year-first"):
        year, month, day = first, second, third
    elif order == "month-first" and parts[2] != ".":
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    return date(year + 2_000 * (year < 100), month, day)


def _date_in_words(text: str) -> date:
    """The parser fills in what the text lacks, so two defaults show whether it held a month and a day."""
    first, second = (_parser().parse(text, default=datetime(_LEAP_YEAR, each, each), ignoretz=True) for each in (1, 3))
    if first != second or first.time() != datetime.min.time():
        raise ValueError(f"{text!r} is not a whole date")
    return first.date()


@cache
def _parser() -> Any:
    module = require("dateutil.parser", "tables")
    english = module.parserinfo
    months = [(*names, *others.split()) for names, others in zip(english.MONTHS, _MONTHS, strict=True)]
    return module.parser(type("Months", (english,), {"MONTHS": months, "JUMP": [*english.JUMP, "de"]})())
