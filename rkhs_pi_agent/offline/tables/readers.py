"""Columns of numbers and of labels, read block by block so that their text is never held whole."""

import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.cells import FAILED, is_missing, is_number, is_status, read_number
from rkhs_pi_agent.offline.tables.dialect import Dialect

Cells = Sequence[str] | Array
"""Text, or an array of numbers or times from a source that has types."""

_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai"), 1.0)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "falsch", "faux"), 0.0)
_SWITCH = _FLAGS | {"on": 1.0, "off": 0.0}
_OPC_GOOD = 192


class NumberColumn:
    """It is read under each decimal mark, until a cell rules one out."""

    def __init__(self, place: str, dialect: Dialect, is_action: bool = False) -> None:
        self._place, self._words = place, _SWITCH if is_action and dialect.has_switches else {}
        self._failures = {word.strip().casefold() for word in dialect.missing}
        self._readings: dict[str, list[Array]] = {mark: [] for mark in dialect.marks}
        self._ambiguous: tuple[int, str] | None = None  # the first cell on which the marks disagree

    def extend(self, cells: Cells, rows: Array) -> None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
            for blocks in self._readings.values():
                blocks.append(cells)
            return
        texts = as_text(cells)
        read = self._read_under_each_mark(texts, rows)
        self._readings = {mark: [*self._readings[mark], block] for mark, block in read.items()}
        if len(read) == 2 and not self._ambiguous:
            for index in np.flatnonzero((read["."] != read[","]) & np.isfinite(read["."]))[:1]:
                self._ambiguous = int(rows[index]), texts[index]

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
        values = np.concatenate(self._readings[mark], dtype=float)
        for placeholder in filter(is_number, self._failures):
            values[values == read_number(placeholder.replace(",", "."), ".")] = FAILED
        return values

    def _read_under_each_mark(self, cells: Sequence[str], rows: Array) -> dict[str, Array]:
        text = "".join(cells)
        if not ("." in text or "," in text):
            blocks = dict.fromkeys(self._readings, self._read(cells, text, "."))
        else:
            blocks = {mark: self._read(cells, text, mark) for mark in self._readings}
        if read := {mark: block for mark, block in blocks.items() if not isinstance(block, int)}:
            return read
        index = max(block for block in blocks.values() if isinstance(block, int))
        cause = "is not a number: correct the cell or, if it stands for a failed reading, name it with --missing"
        if is_number(cells[index]):
            cause = "has another decimal mark than expected: correct the cell, or give the mark with --decimal"
        raise ValueError(f"{self._place}, row {rows[index]}: {cells[index][:40]!r} {cause}")

    def _read(self, cells: Sequence[str], text: str, decimal: str) -> Array | int:
        """The values, or the index of the first cell that is no number."""
        is_plain = "_" not in text and ("," if decimal == "." else ".") not in text
        plain = [cell.replace(",", ".") for cell in cells] if is_plain and "," in text else cells
        if is_plain:
            with suppress(ValueError):
                return np.fromiter(map(float, plain), float, len(cells))
        values = []
        for index, cell in enumerate(cells):
            try:
                value = float(plain[index] or "nan") if is_plain else read_number(cell, decimal)
            except ValueError:
                value = read_number(cell, decimal)
            if value is None and not (is_status(cell) or (word := cell.strip().casefold()) in self._failures):
                value = self._words.get(word)
                if value is None:
                    return index
            values.append(FAILED if value is None else value)
        return np.array(values)


class LabelColumn:
    """A column of few distinct cells."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._codes: dict[str, int] = {}
        self._first_rows: dict[str, int] = {}
        self._blocks: list[Array] = []

    @property
    def labels(self) -> list[str]:
        return list(self._codes)

    def extend(self, cells: Cells, rows: Array) -> None:
        texts = as_text(cells)
        for label, row in dict(zip(reversed(texts), rows[::-1].tolist(), strict=True)).items():
            self._codes.setdefault(label, len(self._codes))
            self._first_rows.setdefault(label, row)
        self._blocks.append(np.fromiter(map(self._codes.__getitem__, texts), np.int32, len(texts)))

    def mapped(self, meaning: Callable[[str], float]) -> Array:
        return np.array(list(map(meaning, self._codes)))[np.concatenate(self._blocks)]

    def identities(self) -> Array:
        """A number for each label, which is the same in every table, and NaN where there is none."""
        return self.mapped(lambda label: np.nan if is_missing(label) else float(hash(label.strip()) % 2**52))

    def flags(self) -> Array:
        """1, 0 or NaN."""
        flags = {}
        for label in sorted(self._codes, key=self._first_rows.__getitem__):
            flag = _FLAGS.get(label.strip().casefold(), read_number(label.replace(",", "."), "."))
            if flag is None or not (flag in (0, 1) or np.isnan(flag)):
                raise ValueError(
                    f"{self._place}, row {self._first_rows[label]}: {label[:40]!r} is not a flag: "
                    "write 1 or 0, or true or false"
                )
            flags[label] = flag
        return self.mapped(flags.__getitem__)

    def failures(self, dialect: Dialect) -> Array:
        """Where a column of qualities marks the reading as failed: by a word, or by one of OPC's codes."""
        named = {word.strip().casefold() for word in dialect.missing}
        failed = {label for label in self._codes if is_status(label) or label.strip().casefold() in named}
        failed -= {label for label in failed if "no error" in label.casefold()}
        codes = {label: read_number(label, ".") or 0 for label in self._codes if is_number(label)}
        rated = [label for label in self._codes if not (is_missing(label) or label in failed)]
        unknown = [label for label in rated if not label.strip().casefold().startswith(("good", "ok", "no error"))]
        if _OPC_GOOD in codes.values():
            failed |= {label for label, code in codes.items() if code < _OPC_GOOD}
        elif len({label.strip().casefold() for label in unknown}) > (unknown == rated):
            warnings.warn(
                f"{self._place} holds {', '.join(map(repr, sorted(unknown)[:5]))}, and each is taken for a good "
                "reading. If one is not, name it with --missing",
                stacklevel=2,
            )
        return self.mapped(failed.__contains__)


def as_text(cells: Cells) -> Sequence[str]:
    if not isinstance(cells, np.ndarray):
        return cells
    if cells.dtype.kind == "m":
        return list(map(_clock_text, (cells / np.timedelta64(1, "s")).tolist()))
    return list(map(str, cells if cells.dtype.kind == "M" else cells.tolist()))


def _clock_text(seconds: float) -> str:
    return "" if np.isnan(seconds) else f"{seconds // 3_600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:012.9f}"
