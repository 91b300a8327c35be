"""Rows of a CSV or TSV file. Its encoding and separator are those under which the wanted names appear."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from rkhs_pi_agent.offline.tables.columns import Columns, count_mentioned
from rkhs_pi_agent.offline.tables.layout import SAMPLE_ROWS
from rkhs_pi_agent.offline.tables.sheet import MAX_TITLE_ROWS, Row, filled_rows, find_header

CHUNK_BYTES = 2**20
SEPARATORS = "\t;|, "  # each may stand inside the cells that an earlier one separates
_PADDED_CELL = re.compile(r'(?<!\0)\0{1,31}(?=[,;\t|"])')


@dataclass(frozen=True)
class DelimitedFile:
    path: Path
    encoding: str
    separator: str

    @classmethod
    def sniff(cls, path: Path, columns: Columns, source: str) -> "DelimitedFile":
        with path.open("rb") as file:
            head = file.read(CHUNK_BYTES)
        texts = {encoding: head.decode(encoding, "replace") for encoding in _encodings(path, head, source)}
        encoding = max(texts, key=lambda each: count_mentioned(columns.names, texts[each]) if len(texts) > 1 else 0)
        fits = {}
        for separator in SEPARATORS:
            top: list[Row] = []
            with suppress(ValueError):  # under the wrong separator, quotes need not pair up
                rows = filled_rows(_rows(io.StringIO(texts[encoding], newline=""), separator, ""))
                top.extend(islice(rows, MAX_TITLE_ROWS + SAMPLE_ROWS))
            divided = [len(cells) > 1 for _, cells in top[-SAMPLE_ROWS:]]
            divides = sum(divided) > len(divided) / 2
            found = find_header(top, columns)[0] if any(len(cells) > 1 for _, cells in top) else 0
            # One name, or numbers for names, can turn up under any separator.
            fits[separator] = found * (found > 1 and not all(map(str.isdecimal, columns.names))), divides
        return cls(path, encoding, max(fits, key=fits.__getitem__))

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
    taken: list[str] = []  # the lines of the present row, then an empty one if the file ends inside a quotation
    reader = csv.reader(_noting(lines, taken), delimiter=separator, skipinitialspace=True)
    number, width = 1, 0
    while True:
        try:
            for cells in reader:
                if len(taken) > 1 and (not taken[-1] or _are_rows(taken, separator, width)):
                    raise csv.Error("it runs on")
                yield number, cells
                number, width = number + len(taken), len(cells) or width
                taken.clear()
            return
        except csv.Error as error:
            if not _are_rows(taken, separator, width):
                raise ValueError(f"{source}, row {number}: a quotation mark is not closed: remove it") from error
        for line in filter(None, taken):
            closed = "".join(line.rsplit('"', line.count('"') % 2))
            yield number, next(csv.reader([closed], delimiter=separator, skipinitialspace=True), [])
            number += 1
        taken.clear()


def _noting(lines: Iterable[str], taken: list[str]) -> Iterator[str]:
    for line in lines:
        taken.append(line := _without_padding(line) if "\0" in line else line or "\n")
        yield line
    taken.append("")


def _are_rows(lines: list[str], separator: str, width: int) -> bool:
    """Whether the lines that a quotation spans are rows, swallowed by a stray mark, rather than one long note."""
    filled = [line for line in lines if line.strip()]
    return width > 2 and sum(line.count(separator) >= width - 1 for line in filled) >= max(min(len(filled), 2), 1)


def _without_padding(line: str) -> str:
    """A logger pads its cells or its file with NULs. Where they stand before more text, a power cut has lost some."""
    bare = _PADDED_CELL.sub("", line).rstrip("\0\r\n").removeprefix("\0")
    return "(lost)\n" if "\0" in bare else f"{bare}\n"


def _encodings(path: Path, head: bytes, source: str) -> tuple[str, ...]:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    start = head[:200].partition(b"\0" * 4)[0]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return (encoding,)
    if any("\0" in line.strip("\0") for line in _PADDED_CELL.sub("", start.decode("latin-1")).splitlines()):
        raise ValueError(f"{source} is not a table: save the log as CSV, TSV, Parquet or xlsx")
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
