"""Finding the table among rows of text: below titles and units, and between comments, summaries and headers."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, dropwhile, islice, takewhile
from operator import itemgetter

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.cells import is_missing, is_number, is_word
from rkhs_pi_agent.offline.tables.columns import Columns, MissingColumnError, count_found, matches
from rkhs_pi_agent.offline.tables.layout import SAMPLE_ROWS, Layout, Request, find_layout
from rkhs_pi_agent.offline.tables.readers import Cells
from rkhs_pi_agent.offline.tables.summaries import SUMMARY_LABEL

Row = tuple[int, list[str]]
"""The row's number as an editor shows it, and its cells."""

MAX_TITLE_ROWS = 2_000
BLOCK_ROWS = 4_096


class EmptyTableError(ValueError):
    """One of several tables may be empty, as after an idle day."""


@dataclass(frozen=True)
class Block:
    rows: Array
    cells: Mapping[int, Cells]  # by the column's position
    skipped: Sequence[int] = ()  # rows that interrupt the table


def find_header(top: Iterable[Row], columns: Columns) -> tuple[int, int]:
    """The most names that any row holds, and that row's index."""
    best = 0, 0
    for index, (_, cells) in enumerate(top):
        if (found := count_found(columns.names, _uncommented(cells))) > best[0]:
            best = found, index
        if found == len(columns.names):
            break
    return best


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if (row[1] and row[1][0].strip()) or any(map(str.strip, row[1])))


def read_sheet(rows: Iterable[Row], request: Request, source: str) -> tuple[Layout, Iterator[Block]]:
    rows = filled_rows(rows)
    top = list(islice(rows, MAX_TITLE_ROWS + SAMPLE_ROWS))
    if not top:
        raise EmptyTableError(f"{source} is empty: export the log again")
    index = _header_index(top, request.columns)
    below = top if index is None else top[index + 1 :]
    usual = _usual_width(below[:SAMPLE_ROWS] or top)
    header = [str(number + 1) for number in range(usual)] if index is None else _uncommented(top[index][1])
    place = source if index is None else f"{source}, row {top[index][0]},"
    if not below and count_found(request.columns.numeric, header) < len(request.columns.numeric):
        raise EmptyTableError(f"{source} has no rows below its header: export the log again")
    try:
        layout = find_layout(header, _sample(below, header), request, place)
    except MissingColumnError as error:
        if index is not None or all(map(str.isdecimal, request.columns.names)):
            raise
        raise ValueError(
            f"{source} has no header: give the columns by their numbers, from 1 to {usual}, as in --observations 3 "
            "--actions 2, or add a first row that names them"
        ) from error
    return layout, read_body(chain(below, rows), layout, _shortest_row(layout, usual, source), source)


def read_body(rows: Iterable[Row], layout: Layout, shortest: int, source: str) -> Iterator[Block]:
    """A row of fewer than `shortest` cells may have been cut in the middle of a number."""
    body, positions = _Body(layout, shortest, source), layout.positions
    data = body.data(dropwhile(lambda row: body.holds_units(row[1]), rows))
    while (block := list(islice(data, BLOCK_ROWS))) or body.skipped:
        numbers, lines = zip(*block, strict=True) if block else ((), ())
        skipped, body.skipped = body.skipped, []
        yield Block(np.array(numbers, np.int32), {at: list(map(itemgetter(at), lines)) for at in positions}, skipped)


@dataclass
class _Body:
    """Tells the rows of data from the others."""

    layout: Layout
    shortest: int
    source: str
    skipped: list[int] = field(default_factory=list)
    _order: list[int] | None = None  # of the columns below a later header that has another
    _after_header: bool = False
    _label: str = ""  # the first cell of the last row that was looked at closely

    def data(self, rows: Iterable[Row]) -> Iterator[Row]:
        width, anchor, labels = len(self.layout.header), min(self.layout.numbers.values()), set[str]()
        for row in rows:
            cells = row[1]
            is_usual = len(cells) == width and cells[anchor][-1:].isdigit()
            if is_usual and (cells[0][:1].isdigit() or cells[0] in labels) and not (self._order or self._after_header):
                yield row
            elif cells[0].startswith(("#", "```")) and not (any(cells[1:]) and len(cells) >= self.shortest):
                continue
            elif data := self._checked(*row):
                if len(labels) < BLOCK_ROWS and cells[0] and not SUMMARY_LABEL.fullmatch(cells[0]):
                    labels.add(cells[0])
                yield row[0], data
            else:
                self.skipped.append(row[0])

    def holds_units(self, cells: list[str]) -> bool:
        """No number stands where one should, but for the unit 1, and there is no time."""
        times = [cells[at] for clock in self.layout.clocks.values() for at in clock if at < len(cells)]
        if any(re.search(r"\d:\d", time) or (is_number(time) and time.strip() != "1") for time in times):
            return False
        units = [cells[at].strip() for at in self.layout.numbers.values() if at < len(cells)]
        return not any(is_number(unit) for unit in units if unit != "1") and set(units) != {"1"}

    def _checked(self, number: int, cells: list[str]) -> list[str] | None:
        """The cells in the first header's order, if they are data."""
        if self._follow_header(number, cells):
            return None
        if self._order:
            cells = [cells[at] for at in self._order] if len(cells) > max(self._order) else []
        if len(cells) < self.shortest or self._is_summary(cells) or self._is_title(cells):
            return None
        if any(map(str.strip, cells[(width := len(self.layout.header)) :])):
            raise ValueError(
                f"{self.source}, row {number}: it has {len(cells)} cells, and the header {width}, so the columns may "
                "have slipped: name every column, and quote cells that hold the separator, such as decimal commas"
            )
        self._after_header = False
        return cells

    def _follow_header(self, number: int, cells: list[str]) -> bool:
        """Whether the row heads another export, whose columns may come in another order."""
        header, used = self.layout.header, self.layout.positions
        if cells[min(used[-1], len(cells) - 1)][-1:].isdigit() and is_number(cells[min(used[-1], len(cells) - 1)]):
            return False
        found = {at: matches(header[at], _uncommented(cells)) for at in used}
        if all(found.values()):
            order = [at if at in found.get(at, [0]) else found.get(at, [0])[0] for at in range(len(header))]
            same = len(cells) <= len(header) and all(order[at] == at for at in used)
            self._order, self._after_header = None if same else order, True
            return True
        named = [at for at in used if found[at] and header[at].strip()]
        if named and len(cells) >= self.shortest and all(map(is_word, filter(str.strip, cells))) and all(cells[1:3]):
            lacking = next(header[at] for at in used if not found[at])
            raise ValueError(
                f"{self.source}, row {number}: another export begins here, and has no column {lacking!r}: "
                "save each export as a file of its own, and give them all"
            )
        return False

    def _is_summary(self, cells: list[str]) -> bool:
        """A label such as "max" is data's own if the row has a time, or the row before had the same."""
        label, before = next(filter(str.strip, cells), ""), self._label
        self._label = label
        if not SUMMARY_LABEL.fullmatch(label):
            return False
        times = [cells[clock[-1]] for clock in self.layout.clocks.values()]
        return not any(time != label and re.search(r"\d", time) for time in times) if times else label != before

    def _is_title(self, cells: list[str]) -> bool:
        """Or a row of units. A spreadsheet pads both to the table's width."""
        wanted = [cells[at] for at in self.layout.numbers.values()]
        if self._after_header and self.holds_units(cells):
            return True
        times = [cells[clock[-1]] for clock in self.layout.clocks.values()]
        if times:
            return all(map(is_word, times)) and (any(map(is_missing, wanted)) or not any(map(is_number, wanted)))
        return any(map(is_missing, wanted)) and not all(map(is_missing, wanted)) and not any(map(is_number, wanted))


def _sample(below: Sequence[Row], header: list[str]) -> list[list[str]]:
    """Each column's first cells of data, down to any header that has the columns in another order."""
    rows = takewhile(lambda cells: cells == header or sorted(cells) != sorted(header), (cells for _, cells in below))
    sample = list(islice((cells for cells in rows if any(map(is_number, cells))), SAMPLE_ROWS))
    return [[cells[at] if at < len(cells) else "" for cells in sample] for at in range(len(header))]


def _header_index(top: Sequence[Row], columns: Columns) -> int | None:
    """The row that holds the names or else, as in a long table, the words above the first numbers."""
    width = _usual_width(top[-SAMPLE_ROWS:])
    table = [index for index, (_, cells) in enumerate(top) if len(cells) >= width and sum(map(bool, cells)) > 1]
    found, index = find_header(top[:MAX_TITLE_ROWS], columns)
    if all(name.isdecimal() and int(name) <= width for name in columns.names) and table:
        cells = [cell.strip() for cell in top[table[0]][1] if cell.strip()]
        counts = any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))
        if not (counts or any(map(is_word, cells))):
            return None
    if found == len(columns.names) or (found > 1 and not any(map(is_number, top[index][1]))):
        return index
    first = next((at for at in table if sum(map(_is_datum, top[at][1])) > 1), len(top))
    above = [at for at in range(first) if len(top[at][1]) >= min(width, 2) and not any(map(_is_datum, top[at][1]))]

    def fit(at: int) -> tuple[int, int]:
        return count_found(columns.names, top[at][1]), sum(map(is_word, top[at][1]))

    return max(above, key=fit, default=None)


def _is_datum(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and not is_word(cell)


def _usual_width(rows: Sequence[Row]) -> int:
    return Counter(len(cells) for _, cells in rows).most_common(1)[0][0]


def _shortest_row(layout: Layout, usual: int, source: str) -> int:
    named = max(position for position, cell in enumerate(layout.header) if cell.strip()) + 1
    if usual < named:
        warnings.warn(
            f"{source}: the header names {named} columns, and most rows have {usual} cells. The cells that they lack "
            "are taken to be the last ones",
            stacklevel=2,
        )
    return max(min(usual, named), layout.positions[-1] + 1)


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy and many loggers begin the header with a comment sign."""
    return [cells[0].removeprefix("\ufeff").removeprefix("# "), *cells[1:]] if cells else cells
