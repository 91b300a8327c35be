"""What one cell holds, however a spreadsheet or a logger spells it: a number, no value, or a failed reading."""

import re
import unicodedata
from functools import cache

import numpy as np

DECIMAL_MARKS = (".", ",")
FAILED = np.inf
"""Stands for a failed reading, and NaN for no value, which may instead mean that the value has not changed."""

_NO_VALUE = re.compile(
    r"|[-–—?.]+|[-+]?nan|[<(\[]?(na|null|none|nil)[>)\]]?|nat|n/a|n\.a\.|\\N|#n/?[av]", re.IGNORECASE
)
_STATUS = re.compile(
    r"""^([-+]?(inf|infinity|∞|o\.?l|over|under|ovf|ovld|1[.,]\#\w+|nan\(\w+\))|[*\#+]+|\#[\w/]+[!?])$
    | (?<![a-z])(bad|fail|err|fault|invalid|uncertain|questionable|doubtful|stale|unknown|undefined|missing|fehler)
    | (?<![a-z])(not?[ _]?(good|data|value|sample|result|signal|reading|connect|comm|avail|found|resp)|unavail)
    | time[d _]*out | shut[ _]?down | off[ _-]?line | disconnect | burn[ _]?out | ungültig | comm\w*[ _]los[st]
    | (over|under)[ _-]?(range|flow|load) | out[ _]of[ _](serv|range)
    | ^(scan[ ]off|calc[ ]off|intf[ ]shut|pt[ ]created|configure|unit[ ]down)$""",
    re.IGNORECASE | re.VERBOSE,
)


def is_missing(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def is_status(cell: str) -> bool:
    """Whether it is what historians and instruments write in place of a failed reading."""
    return bool(_STATUS.search(cell.strip()))


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(read_number(cell, mark) is not None for mark in DECIMAL_MARKS)


def is_word(cell: str) -> bool:
    """Whether it could be a name: it is no number, date, time or failed reading."""
    return bool(re.match(r"\W*[^\W\d]", cell)) and not (
        is_missing(cell) or is_status(cell) or re.search(r"\d:\d", cell)
    )


def read_number(cell: str, decimal: str) -> float | None:
    """None if `cell` is no number under that decimal mark. Thousands must come in groups of three."""
    if is_missing(cell):
        return np.nan
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not _number_pattern(decimal).fullmatch(text):
        return None
    return float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", "."))


@cache
def _number_pattern(decimal: str) -> re.Pattern[str]:
    thousands = "[, '’]" if decimal == "." else "[. '’]"
    grouped = rf"[1-9]\d{{0,2}}({thousands}\d{{3}})+([{decimal}]\d*)?"
    return re.compile(rf"[-+]?({grouped}|(\d+([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?)")
