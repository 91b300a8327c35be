"""Rows of a CSV or TSV file. Its encoding and separator are those under which the wanted names appear."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.sheet import MAX_TITLE_ROWS, Row, find_header

CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class DelimitedFile:
    path: Path
    encoding: str
    separator: str

    @classmethod
    def sniff(cls, path: Path, columns: Columns) -> "DelimitedFile":
        with path.open("rb") as file:
            head = file.read(CHUNK_BYTES)
        best, best_fit = None, (-1, 0)
        for encoding in _encodings(path, head):
            text = head.decode(encoding, "replace")
            for separator in ",;\t| ":
                top: list[Row] = []
                with suppress(ValueError):  # under the wrong separator, quotes need not pair up
                    top.extend(islice(_rows(io.StringIO(text, newline=""), separator, ""), MAX_TITLE_ROWS))
                fit = find_header(top, columns)[0]
                if fit > best_fit and (fit[0] or separator != " "):
                    best, best_fit = cls(path, encoding, separator), fit
                if fit[0] == len(columns.names):
                    return cls(path, encoding, separator)
        assert best
        return best

    def rows(self, source: str) -> Iterator[Row]:
        with self.path.open(encoding=self.encoding, errors="backslashreplace", newline="") as file:
            yield from _rows(file, self.separator, source)


def count_lines(path: Path) -> int:
    feeds = returns = 0
    for chunk in _chunks(path):
        feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
    return max(feeds, returns)


def _rows(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip().removeprefix("# ").replace("\t", " ") for line in lines)
    quoted = _QuoteWatch(lines)
    reader, number = csv.reader(quoted, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if quoted.exhausted:
                raise csv.Error("the file ends inside it")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, row {number}: a quotation mark is not closed ({error}): remove it") from error


class _QuoteWatch:
    """The reader asks for a line past the last before it yields a row only if a quotation is still open."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines, self.exhausted = lines, False

    def __iter__(self) -> Iterator[str]:
        yield from self._lines
        self.exhausted = True


def _encodings(path: Path, head: bytes) -> tuple[str, ...]:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    for encoding, high_bytes in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[:200:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return (encoding,)
    if b"\0" in head[:200]:
        raise ValueError(f"{str(path)!r} is not a table: save the log as CSV, TSV, Parquet or xlsx")
    code_pages = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp850", "mac-roman")
    try:
        for _ in codecs.iterdecode(_chunks(path), "utf-8"):
            pass
    except UnicodeDecodeError:
        return ("utf-8-sig",) if head.startswith(codecs.BOM_UTF8) else (*code_pages, "utf-8")
    return ("utf-8-sig",)


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk
