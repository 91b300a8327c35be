"""The wanted columns of one file or data frame, as arrays."""

import os
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.cells import DECIMAL_MARKS, NumberColumn, is_missing, is_number, read_flags
from rkhs_pi_agent.offline.tables.columns import Columns, locate
from rkhs_pi_agent.offline.tables.delimited import DelimitedFile, count_lines
from rkhs_pi_agent.offline.tables.sheet import BLOCK_ROWS, Block, read_blocks
from rkhs_pi_agent.offline.tables.timestamps import DATE_ORDERS, read_timestamps
from rkhs_pi_agent.offline.tables.workbook import workbook_rows

MAX_BYTES = 2**31


@dataclass(frozen=True)
class Dialect:
    """What settles a file that can be read in two ways."""

    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("decimal", DECIMAL_MARKS), ("date_order", DATE_ORDERS)):
            if getattr(self, name) not in (None, *choices):
                raise ValueError(f"{name} must be {choices[0]!r} or {choices[1]!r}, got {getattr(self, name)!r}")


@dataclass(frozen=True)
class Table:
    """One entry for each row, and NaN where a cell has no value."""

    source: str
    rows: Array  # their numbers in the source
    values: dict[str, Array]  # by name; episodes are numbered, and times are numbers or seconds
    other_times: Array | None  # with day and month exchanged, where the dates allow it

    def place(self, column: str | None) -> str:
        return _place(self.source, column)


def count_rows(source: Any) -> int:
    """Without parsing. A text file counts by its lines, and a workbook, which holds about a million, as none."""
    if not isinstance(source, str | os.PathLike):
        return len(next(iter(source.values()), ())) if isinstance(source, Mapping) else len(source)
    path = Path(source)
    if not path.is_file():
        raise ValueError(f"{str(path)!r} is not a file: give the path of a CSV, TSV, Parquet or xlsx log")
    kind, size = _kind(path), path.stat().st_size
    if kind == "workbook" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise ValueError(f"{str(path)!r} holds {size / 2**30:.1f} GiB, and the limit is 2: keep fewer rows or columns")
    if kind == "parquet":
        return int(_open_parquet(path).metadata.num_rows)
    return max(count_lines(path) - 1, 0) if kind == "text" else 0


def read_table(source: Any, columns: Columns, dialect: Dialect) -> Table:
    if not isinstance(source, str | os.PathLike):
        return _from_arrays(_frame_arrays(source, columns), "the data frame", columns, dialect)
    path = Path(source)
    name, kind = repr(str(path)), _kind(path)
    if kind == "parquet":
        return _from_arrays(_parquet_arrays(path, columns), name, columns, dialect)
    if kind == "workbook":
        return _from_text(
            read_blocks(workbook_rows(path, columns, dialect.sheet), columns, name), name, columns, dialect
        )
    file = DelimitedFile.sniff(path, columns)
    return _from_text(read_blocks(file.rows(name), columns, name), name, columns, dialect, file.separator == ",")


def _kind(path: Path) -> str:
    """By content, as loggers call a text file .xls and the like."""
    with path.open("rb") as file:
        magic = file.read(4)
    return {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook"}.get(magic, "text")


def _open_parquet(path: Path) -> Any:
    parquet = require("pyarrow.parquet", "tables")
    try:
        return parquet.ParquetFile(path)
    except (ValueError, OSError) as error:
        raise ValueError(f"cannot read {str(path)!r} ({error}): export the log again") from error


def _parquet_arrays(path: Path, columns: Columns) -> dict[str, Array]:
    with _open_parquet(path) as file:
        header = file.schema_arrow.names
        positions = locate(columns.names, header, repr(str(path)))
        read = (file.read([header[position]], use_threads=False).column(0).to_numpy() for position in positions)
        return dict(zip(columns.names, read, strict=True))


def _frame_arrays(frame: Any, columns: Columns) -> dict[str, Array]:
    """pandas, Polars, PyArrow, or a dict of arrays."""
    keys = (
        list(frame) if isinstance(frame, Mapping) else getattr(frame, "column_names", getattr(frame, "columns", None))
    )
    if keys is None:
        raise TypeError(f"a log is a path, a data frame or a dict of columns, got a {type(frame).__name__}")
    keys = list(keys)
    levels = [name for name in getattr(getattr(frame, "index", None), "names", ()) if name and name not in keys]
    keys += levels
    arrays = {}
    for name, position in zip(
        columns.names, locate(columns.names, list(map(str, keys)), "the data frame"), strict=True
    ):
        key = keys[position]
        arrays[name] = np.asarray(frame.index.get_level_values(key) if key in levels else frame[key])
        if arrays[name].shape != (count_rows(frame),):
            raise ValueError(f"the column {name!r} has shape {arrays[name].shape}: give one value for each row")
    return arrays


def _from_arrays(arrays: dict[str, Array], source: str, columns: Columns, dialect: Dialect) -> Table:
    """Columns of numbers are taken as they are, and the others are read as text."""
    rows = np.arange(1, len(arrays[columns.names[0]]) + 1)
    typed = {name: arrays[name].astype(float) for name in columns.numeric if arrays[name].dtype.kind in "biuf"}
    if columns.time and (times := arrays[columns.time]).dtype.kind in "iufmM":
        if times.dtype.kind in "mM" and len(times):
            times = (times - times[np.isnat(times).argmin()]) / np.timedelta64(1, "s")
        typed[columns.time] = times.astype(float)
    parts = (slice(start, start + BLOCK_ROWS) for start in range(0, len(rows), BLOCK_ROWS))
    untyped = [name for name in columns.names if name not in typed]
    blocks = (Block(rows[part], {name: list(map(str, arrays[name][part])) for name in untyped}) for part in parts)
    return _from_text(blocks, source, columns, dialect, comma_separated=True, typed=typed)


def _from_text(
    blocks: Iterable[Block],
    source: str,
    columns: Columns,
    dialect: Dialect,
    comma_separated: bool = False,
    typed: Mapping[str, Array] | None = None,
) -> Table:
    values = dict(typed or {})
    marks = (dialect.decimal,) if dialect.decimal else DECIMAL_MARKS
    numbers = {name: NumberColumn(_place(source, name), marks) for name in columns.numeric if name not in values}
    texts: dict[str, list[str]] = {name: [] for name in columns.names if name not in numbers | values}
    numbered = []
    for block in blocks:
        numbered.append(block.rows)
        for name, column in numbers.items():
            column.extend(block.cells[name], block.rows)
        for name, cells in texts.items():
            cells += block.cells[name]
    if not numbered:
        raise ValueError(f"{source} has no rows below its header: export the log again")
    rows, other_times = np.concatenate(numbered), None
    if columns.episode:
        values[columns.episode] = _number_labels(texts[columns.episode])
    if columns.terminated:
        values[columns.terminated] = read_flags(texts[columns.terminated], rows, _place(source, columns.terminated))
    if columns.time in texts:
        cells, place = texts[columns.time], _place(source, columns.time)
        if any(map(is_number, cells[:: max(len(cells) // 20, 1)])):
            numbers[columns.time] = NumberColumn(place, marks)
            numbers[columns.time].extend(cells, rows)
        else:
            readings = read_timestamps(cells, rows, place, (dialect.date_order,) if dialect.date_order else DATE_ORDERS)
            values[columns.time], other_times = readings[0], readings[1] if len(readings) > 1 else None
    proven = {column.proven_mark for column in numbers.values() if column.proven_mark}
    values |= {name: numbers.pop(name).values(proven, comma_separated) for name in list(numbers)}
    for array in values.values():
        array[np.isinf(array)] = np.nan
    return Table(source, rows, values, other_times)


def _number_labels(cells: Sequence[str]) -> Array:
    labels: dict[str, int] = {}
    numbers = {
        cell: np.nan if is_missing(cell) else labels.setdefault(cell.strip(), len(labels))
        for cell in dict.fromkeys(cells)
    }
    return np.array([numbers[cell] for cell in cells], dtype=float)


def _place(source: str, column: str | None) -> str:
    return f"{source}, column {column!r}"
