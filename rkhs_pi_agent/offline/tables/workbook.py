"""Rows of a spreadsheet, from the sheet on which the wanted names appear."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.sheet import MAX_TITLE_ROWS, Row, find_header


def workbook_rows(path: Path, columns: Columns, sheet: str | None) -> Iterator[Row]:
    calamine = require("python_calamine", "tables")
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if sheet is None or name.casefold() == sheet.strip().casefold()]
        if not names:
            raise ValueError(f"{str(path)!r} has no sheet {sheet!r}: choose from {book.sheet_names}")
        fits = {name: find_header(list(islice(_rows(book, name), MAX_TITLE_ROWS)), columns)[0] for name in names}
        whole = [name for name in names if fits[name][0] == len(columns.names)]
        if len(whole) > 1:
            raise ValueError(f"{str(path)!r} has the columns on each of the sheets {whole}: choose one with --sheet")
        yield from _rows(book, max(names, key=lambda name: fits[name]))
    except calamine.CalamineError as error:
        raise ValueError(f"cannot read {str(path)!r} ({error}): save it again, as xlsx with no password") from error


def _rows(book: Any, name: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    if sheet.height:
        for number, cells in enumerate(sheet.iter_rows(), start=1):
            yield number, list(map(_text, cells))


def _text(cell: Any) -> str:
    """A number gets an exponent, so that 1.234 cannot pass for thousands."""
    text = str(cell)
    return f"{text}e0" if isinstance(cell, float) and text[-4:-3] == "." and "e" not in text else text
