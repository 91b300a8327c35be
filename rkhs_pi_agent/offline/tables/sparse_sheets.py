"""An xlsx file without its empty rows and columns.

The workbook's reader allocates the whole rectangle around a sheet's cells, so one stray cell can cost gigabytes.
"""

import io
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO
from xml.etree import ElementTree

_CELL = re.compile(rb'(?<= r=")([A-Z]+)(\d+)(?=")')
_ROW = re.compile(rb'(?<=row) r="\d+"')
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d')


def compacted(path: Path) -> tuple[IO[bytes], dict[str, list[int]]]:
    """The workbook, and by name for each sheet that was closed up, the numbers that its rows had."""
    if not zipfile.is_zipfile(path):
        return path.open("rb"), {}
    with zipfile.ZipFile(path) as book:
        sheets = [name for name in book.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
        if not (sparse := [name for name in sheets if _is_sparse(book, name)]):
            return path.open("rb"), {}
        result, titles, numbers = io.BytesIO(), _sheet_names(book), {}
        with zipfile.ZipFile(result, "w") as copy:
            for name in book.namelist():
                content = book.read(name)
                if name in sparse:
                    content, numbers[titles.get(PurePosixPath(name).name, "")] = _closed_up(content)
                copy.writestr(name, content)
    result.seek(0)
    return result, numbers


def _is_sparse(book: zipfile.ZipFile, name: str) -> bool:
    cells, height, width = 0, 0, 26
    with book.open(name) as sheet:
        while chunk := sheet.read(2**22):
            cells += chunk.count(b' r="')
            width = max([width, *map(_column_number, set(_FAR_COLUMN.findall(chunk)))])
            last = chunk.rfind(b' r="')
            height = max([height, *(int(row) for _, row in _CELL.findall(chunk, max(last - 2_000, 0)))])
    return height * width > max(30 * cells, 2**20)


def _closed_up(xml: bytes) -> tuple[bytes, list[int]]:
    places = _CELL.findall(xml)
    rows = sorted({int(row) for _, row in places})
    columns = sorted({column for column, _ in places}, key=_column_number)
    new_rows = {row: number for number, row in enumerate(rows, start=1)}
    new_columns = {column: _column_letters(number) for number, column in enumerate(columns, start=1)}
    xml = _CELL.sub(lambda place: b"%b%d" % (new_columns[place[1]], new_rows[int(place[2])]), xml)
    return _ROW.sub(b"", xml), rows


def _sheet_names(book: zipfile.ZipFile) -> dict[str, str]:
    """By the name of the sheet's file."""
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    files = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return {files[link]: each.get("name", "") for each in sheets for key, link in each.items() if key.endswith("}id")}


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    return _column_letters((number - 1) // 26) + bytes([ord("A") + (number - 1) % 26]) if number else b""
