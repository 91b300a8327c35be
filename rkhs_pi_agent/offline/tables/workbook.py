"""The tables of a spreadsheet, from the sheets on which the wanted names appear."""

import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.offline.tables.cells import is_number
from rkhs_pi_agent.offline.tables.columns import MissingColumnError
from rkhs_pi_agent.offline.tables.layout import Layout, Request
from rkhs_pi_agent.offline.tables.parsed import Table
from rkhs_pi_agent.offline.tables.parsing import parse_blocks
from rkhs_pi_agent.offline.tables.sheet import (
    MAX_TITLE_ROWS,
    EmptyTableError,
    Row,
    filled_rows,
    find_header,
    read_body,
    read_sheet,
)
from rkhs_pi_agent.offline.tables.sparse_sheets import compacted


def read_workbook(path: Path, request: Request, source: str) -> list[Table]:
    calamine = require("python_calamine", "tables")
    try:
        file, numbers = compacted(path)
        with file:
            book = _Workbook(calamine.CalamineWorkbook.from_filelike(file), numbers, request, source)
        return book.tables()
    except (calamine.CalamineError, zipfile.BadZipFile, SyntaxError) as error:
        raise ValueError(f"cannot read {source} ({error}): save it again, as xlsx with no password") from error


@dataclass(frozen=True)
class _Workbook:
    book: Any
    row_numbers: dict[str, list[int]]
    request: Request
    source: str

    def tables(self) -> list[Table]:
        """A whole table, which may go on over several sheets, or else the parts that the sheets hold."""
        names = self._chosen_sheets()
        request = replace(self.request, may_be_partial=self.request.may_be_partial or len(names) > 1)
        tables: dict[str, Table] = {}
        errors: list[tuple[int, ValueError]] = []  # each with the number of names that its sheet holds
        layout = None  # of the sheet before
        for name in names:
            source = self.source if len(self.book.sheet_names) == 1 else f"{self.source}, sheet {name!r}"
            rows = filled_rows(self._rows(name))
            top = list(islice(rows, MAX_TITLE_ROWS))
            if layout and top and _goes_on(top[0][1], layout):
                blocks, last = read_body(chain(top, rows), layout, len(layout.header), source), list(tables)[-1]
                tables[last] = _continued(tables[last], parse_blocks(layout, blocks, request, source))
                continue
            layout = None
            try:
                layout, blocks = read_sheet(chain(top, rows), request, source)
                tables[name] = parse_blocks(layout, blocks, request, source)
            except ValueError as error:
                if layout and not (layout.lacks or isinstance(error, EmptyTableError | MissingColumnError)):
                    raise
                layout = None
                errors.append((find_header(top, request.columns)[0], error))
        if not tables:
            raise max(errors, key=lambda each: (each[0], not isinstance(each[1], EmptyTableError)))[1]
        whole = {name: table for name, table in tables.items() if not table.lacks}
        return [self._one_table(whole)] if whole else list(tables.values())

    def _chosen_sheets(self) -> list[str]:
        sheet, names = self.request.dialect.sheet, self.book.sheet_names
        chosen = [name for name in names if sheet is None or name.casefold() == sheet.strip().casefold()]
        if not chosen:
            raise ValueError(f"{self.source} has no sheet {sheet!r}: choose from {names}")
        return chosen

    def _one_table(self, tables: dict[str, Table]) -> Table:
        if not all(_are_successive(*pair) for pair in pairwise(tables.values())):
            raise ValueError(
                f"{self.source} has the columns on each of the sheets {list(tables)}: choose one with --sheet"
            )
        return Table.concatenate(list(tables.values()))

    def _rows(self, name: str) -> Iterator[Row]:
        with warnings.catch_warnings():  # either default will do, and calamine before 0.12 lacks the keyword
            warnings.filterwarnings("ignore", "The default load_merged_cells", DeprecationWarning)
            sheet = self.book.get_sheet_by_name(name)
        numbers, mark = self.row_numbers.get(name), self.request.dialect.decimal or "."
        if sheet.height:
            for index, cells in enumerate(sheet.iter_rows()):
                texts = [_number_text(cell, mark) if type(cell) is float else str(cell) for cell in cells]
                yield numbers[index] if numbers else index + 1, texts


def _number_text(number: float, mark: str) -> str:
    """It gets an exponent, so that 1.234 cannot pass for thousands."""
    text = str(number)
    text = f"{text}e0" if text[-4:-3] == "." and "e" not in text else text.removesuffix(".0")
    return text if mark == "." else text.replace(".", mark)


def _goes_on(cells: list[str], layout: Layout) -> bool:
    """Whether a sheet that begins with `cells` is more of a table, with no header of its own."""
    fits = layout.positions[-1] < len(cells) <= len(layout.header)
    return fits and sum(is_number(cells[at]) for at in layout.numbers.values()) > len(layout.numbers) / 2


def _continued(first: Table, second: Table) -> Table:
    if _are_successive(first, second):
        return Table.concatenate([first, second])
    if first.times is not None:
        raise ValueError(
            f"{second.sources[0]} looks like more of the table before it, but its times do not follow on: "
            "choose one sheet with --sheet"
        )
    warnings.warn(
        f"{second.sources[0]} has no header, and is read as more of the sheet before it. If it is not, add --sheet",
        stacklevel=2,
    )
    return Table.concatenate([first, second])


def _are_successive(first: Table, second: Table) -> bool:
    """Whether their times meet at most at the ends."""
    if first.times is None or second.times is None:
        return False
    one, other = first.times, second.times + (second.epoch - first.epoch)
    return bool(np.max(one) <= np.min(other) or np.max(other) <= np.min(one))
