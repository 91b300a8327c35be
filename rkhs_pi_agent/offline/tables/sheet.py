"""Finding the table among rows of text: below titles and units, and between empty rows and comments."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.cells import is_missing, is_number
from rkhs_pi_agent.offline.tables.columns import Columns, count_found, locate

Row = tuple[int, list[str]]
"""The row's number as an editor shows it, and its cells."""

MAX_TITLE_ROWS = 200
BLOCK_ROWS = 4_096


@dataclass(frozen=True)
class Block:
    rows: Array
    cells: Mapping[str, Sequence[str]]  # by the column's name


def find_header(top: Sequence[Row], columns: Columns) -> tuple[tuple[int, int], int]:
    """How well the likeliest header fits, and its index: by the names that it holds, then by its cells of text."""

    def score(index: int) -> tuple[int, int]:
        found, cells = count_found(columns.names, _uncommented(top[index][1])), top[index][1]
        return found, 0 if found or len(cells) < 2 else sum(not (is_missing(cell) or is_number(cell)) for cell in cells)

    return max(((score(index), index) for index in range(len(top))), key=lambda pair: pair[0], default=((0, 0), 0))


def read_blocks(rows: Iterable[Row], columns: Columns, source: str) -> Iterator[Block]:
    """The wanted columns' cells. A row that interrupts the table, such as a second header, becomes an empty one."""
    rows = (row for row in rows if any(map(str.strip, row[1])))
    top = list(islice(rows, 2 * MAX_TITLE_ROWS))
    if not top:
        raise ValueError(f"{source} is empty: export the log again")
    fit, index = find_header(top[:MAX_TITLE_ROWS], columns)
    if not any(fit):
        raise ValueError(f"{source} has no header: add a first row that names the columns")
    header, below = _uncommented(top[index][1]), top[index + 1 :]
    positions = locate(columns.names, header, f"{source}, row {top[index][0]},")
    numeric = positions[: len(columns.numeric)]
    while below and len(top) - len(below) <= index + 3 and _holds_units(below[0][1], numeric):
        del below[0]
    named = max(position for position, cell in enumerate(header) if cell.strip()) + 1
    usual = Counter(len(cells) for _, cells in below).most_common(1)[0][0] if below else named
    if usual < named:
        warnings.warn(
            f"{source}: the header names {named} columns, and most rows have {usual} cells. The cells that they lack "
            "are taken to be the last ones",
            stacklevel=2,
        )
    shortest = max(min(usual, named), max(positions) + 1)
    body = _body(chain(below, rows), header, shortest, numeric, source)
    while block := list(islice(body, BLOCK_ROWS)):
        cells = {name: [row[at] for _, row in block] for name, at in zip(columns.names, positions, strict=True)}
        yield Block(np.array([number for number, _ in block]), cells)


def _body(rows: Iterable[Row], header: list[str], shortest: int, numeric: list[int], source: str) -> Iterator[Row]:
    summaries = {"total", "totals", "sum", "mean", "average", "summe", "mittelwert"}
    width, after_header = len(header), False
    for number, cells in rows:
        if cells[0].startswith(("#", "```")) and not (any(cells[1:]) and len(cells) >= shortest):
            continue
        if len(cells) > width and any(map(str.strip, cells[width:])):
            raise ValueError(
                f"{source}, row {number}: it has {len(cells)} cells, and the header {width}, so the columns may have "
                "slipped: name every column, and quote cells that hold the separator, such as decimal commas"
            )
        after_header = (len(cells) >= shortest and cells[numeric[0]].lstrip("\ufeff# ") == header[numeric[0]]) or (
            after_header and _holds_units(cells, numeric)
        )
        # A short row may have been cut in the middle of a number.
        interrupts = after_header or len(cells) < shortest or cells[0].strip(" :").lower() in summaries
        yield number, [""] * width if interrupts else cells


def _holds_units(cells: list[str], numeric: list[int]) -> bool:
    """No number stands where one should, but for the unit 1."""
    units = [cells[position].strip() for position in numeric if position < len(cells)]
    return not any(is_number(unit) for unit in units if unit != "1") and set(units) != {"1"}


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy and many loggers begin the header with a comment sign."""
    return [cells[0].removeprefix("# "), *cells[1:]] if cells else cells
