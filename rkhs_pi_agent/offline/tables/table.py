"""The wanted columns of files and data frames, as tables of arrays."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rkhs_pi_agent.offline.tables.alignment import align
from rkhs_pi_agent.offline.tables.archives import LogFile, unpack
from rkhs_pi_agent.offline.tables.columns import Columns, MissingColumnError
from rkhs_pi_agent.offline.tables.delimited import DelimitedFile, count_lines
from rkhs_pi_agent.offline.tables.dialect import Dialect
from rkhs_pi_agent.offline.tables.frames import FRAME, count_frame_rows, open_parquet, read_frame, read_parquet
from rkhs_pi_agent.offline.tables.layout import Request
from rkhs_pi_agent.offline.tables.parsed import Table
from rkhs_pi_agent.offline.tables.parsing import parse_blocks
from rkhs_pi_agent.offline.tables.sheet import EmptyTableError, read_sheet
from rkhs_pi_agent.offline.tables.workbook import read_workbook


@contextmanager
def opened(sources: Sequence[Any]) -> Iterator[list[Any]]:
    """Data frames as they are, and each path as the files that it holds."""
    with ExitStack() as stack:
        scratch = cache(lambda: Path(stack.enter_context(TemporaryDirectory())))
        yield [
            piece
            for each in sources
            for piece in (unpack(Path(each), scratch) if isinstance(each, str | os.PathLike) else [each])
        ]


def count_rows(source: Any) -> int:
    """Without parsing. A text file counts by its lines, and a workbook, which holds about a million, as none."""
    if not isinstance(source, LogFile):
        return count_frame_rows(source)
    if source.kind == "parquet":
        with open_parquet(source.path, source.source) as file:
            return int(file.metadata.num_rows)
    return max(count_lines(source.path) - 1, 0) if source.kind == "text" else 0


def read_table(source: Any, columns: Columns, dialect: Dialect) -> Table:
    with opened([source]) as sources:
        return Table.concatenate(list(read_tables(sources, columns, dialect)))


def read_tables(sources: Sequence[Any], columns: Columns, dialect: Dialect) -> Iterator[Table]:
    """One for each opened source that has all the columns, and one for the others together."""
    request = Request(columns, dialect, may_be_partial=len(sources) > 1)
    partial, unread = [], list[ValueError]()
    for source in sources:
        try:
            tables = _tables_of(source, request)
        except (EmptyTableError, NotALogError) as error:
            unread.append(error)
            continue
        partial += [table for table in tables if table.lacks]
        yield from (table for table in tables if not table.lacks)
    if not sources:
        raise ValueError("the archive holds no files: export the log again")
    if len(unread) == len(sources):
        raise unread[0].__cause__ or unread[0]
    for each in unread:
        warnings.warn(f"{str(each).rpartition(': ')[0]}, and is left out", stacklevel=2)
    if partial:
        yield _joined(partial, request)


class NotALogError(ValueError):
    """A member of an archive that has none of the columns, such as a note."""


def _tables_of(source: Any, request: Request) -> list[Table]:
    if not isinstance(source, LogFile):
        return [parse_blocks(*read_frame(source, request), request, FRAME, comma_separated=True)]
    path, name = source.path, source.source
    if source.kind == "workbook":
        return read_workbook(path, request, name)
    if source.kind == "parquet":
        return [parse_blocks(*read_parquet(path, request, name), request, name, comma_separated=True)]
    try:
        file = DelimitedFile.sniff(path, request.columns, name)
        layout, blocks = read_sheet(file.rows(name), request, name)
    except ValueError as error:
        if source.is_member and not isinstance(error, EmptyTableError):
            raise NotALogError(f"{name} is no table of these columns: extract the log") from error
        raise
    return [parse_blocks(layout, blocks, request, name, file.separator == ",")]


def _joined(tables: list[Table], request: Request) -> Table:
    """Exports that each hold some of the columns."""
    for name in request.columns.numeric:
        if not any(name in table.values for table in tables):
            errors = [table.lacks for table in tables if table.lacks and table.lacks.column == name]
            present = [each for table in tables for each in table.values]
            raise errors[0] if errors else MissingColumnError.among(present, name, "the log")
    first = request.columns.numeric[0]
    return align(sorted(tables, key=lambda table: first not in table.values), request)
