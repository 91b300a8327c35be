"""Cells as numbers and flags, however a spreadsheet or a logger spells them. A cell with no value becomes NaN."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

DECIMAL_MARKS = (".", ",")
_NO_VALUE = re.compile(
    r"|[-–—?]+|[-+]?(nan|inf|infinity|∞)|<?na>?|nat|n/a|n\.a\.|null|none|#(n/a|nv|[\w/]+[!?])", re.IGNORECASE
)


def is_missing(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(read_number(cell, mark) is not None for mark in DECIMAL_MARKS)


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


def read_flags(cells: Sequence[str], rows: Array, place: str) -> Array:
    """1, 0 or NaN for each cell."""
    words = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai"), 1.0)
    words |= dict.fromkeys(("false", "f", "no", "n", "falsch", "faux"), 0.0)
    values = {}
    for cell in dict.fromkeys(cells):
        value = words.get(cell.strip().casefold(), read_number(cell.replace(",", "."), "."))
        if value is None or not (value in (0, 1) or np.isnan(value)):
            raise ValueError(
                f"{place}, row {rows[cells.index(cell)]}: {cell[:40]!r} is not a flag: write 1 or 0, or true or false"
            )
        values[cell] = value
    return np.array([values[cell] for cell in cells])


class NumberColumn:
    """A column that is read block by block under each decimal mark, until a cell rules one out."""

    def __init__(self, place: str, marks: Collection[str] = DECIMAL_MARKS) -> None:
        self._place = place
        self._readings: dict[str, list[Array]] = {mark: [] for mark in marks}
        self._ambiguous: tuple[int, str] | None = None  # the first cell on which the marks disagree

    def extend(self, cells: Sequence[str], rows: Array) -> None:
        blocks = {mark: _read_block(cells, mark) for mark in self._readings}
        refused = {mark: block for mark, block in blocks.items() if isinstance(block, int)}
        if len(refused) == len(blocks):
            index = max(refused.values())
            cause = "has another decimal mark than expected" if is_number(cells[index]) else "is not a number"
            raise ValueError(
                f"{self._place}, row {rows[index]}: {cells[index][:40]!r} {cause}: correct the cell, or empty it"
            )
        read = {mark: block for mark, block in blocks.items() if not isinstance(block, int)}
        self._readings = {mark: [*self._readings[mark], block] for mark, block in read.items()}
        if len(read) == 2 and not self._ambiguous and (differ := np.abs(read["."]) != np.abs(read[","])).any():
            for index in np.flatnonzero(differ & np.isfinite(read["."]))[:1]:
                self._ambiguous = int(rows[index]), cells[index]

    @property
    def proven_mark(self) -> str | None:
        return next(iter(self._readings)) if len(self._readings) == 1 else None

    def values(self, marks_elsewhere: Collection[str], comma_separated: bool) -> Array:
        """Cells such as 1.234 fit both marks. Those that the file's other columns prove then decide."""
        mark = next(iter(self._readings))
        if self._ambiguous and not self.proven_mark:
            row, cell = self._ambiguous
            if len(marks_elsewhere) == 1:
                (mark,) = marks_elsewhere
            elif not (comma_separated and "." in cell):
                raise ValueError(
                    f"{self._place}, row {row}: {cell!r} is ambiguous, as its mark may set off decimals or "
                    "thousands: give the decimal mark, with --decimal . or --decimal ,"
                )
        return np.concatenate(self._readings[mark])


def _read_block(cells: Sequence[str], decimal: str) -> Array | int:
    """The values, or the index of the first cell that is no number."""
    is_plain = not re.search("[,_]" if decimal == "." else "[._]", "".join(cells))
    values = np.empty(len(cells))
    if is_plain:
        with suppress(ValueError):
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    for index, cell in enumerate(cells):
        if (value := read_number(cell, decimal)) is None:
            return index
        values[index] = value
    return values


@cache
def _number_pattern(decimal: str) -> re.Pattern[str]:
    thousands = "[, '’]" if decimal == "." else "[. '’]"
    grouped = rf"[1-9]\d{{0,2}}({thousands}\d{{3}})+([{decimal}]\d*)?"
    return re.compile(rf"[-+]?({grouped}|(\d+([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?)")
