"""Sources whose columns have types: Parquet files and data frames."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.layout import SAMPLE_ROWS, Layout, Request, find_layout
from rkhs_pi_agent.offline.tables.readers import as_text
from rkhs_pi_agent.offline.tables.sheet import Block

FRAME = "the data frame"
_BLOCK_ROWS = 65_536


def count_frame_rows(frame: Any) -> int:
    return len(next(iter(frame.values()), ())) if isinstance(frame, Mapping) else len(frame)


def read_frame(frame: Any, request: Request) -> tuple[Layout, Iterator[Block]]:
    """pandas, Polars, PyArrow, or a dict of arrays."""
    keys = (
        list(frame) if isinstance(frame, Mapping) else getattr(frame, "column_names", getattr(frame, "columns", None))
    )
    if keys is None:
        raise TypeError(f"a log is a path, a data frame or a dict of columns, got a {type(frame).__name__}")
    header, columns = list(map(str, keys)), [frame[key] for key in keys]
    for level, name in enumerate(getattr(getattr(frame, "index", None), "names", ())):
        values = frame.index.get_level_values(level)
        if (name or values.dtype.kind in "mM") and str(name or "index") not in header:
            header.append(str(name or "index"))
            columns.append(values)
    heads = [_head(column) for column in columns]
    return _read(header, heads, lambda at: _array(columns[at]), count_frame_rows(frame), request, FRAME)


def open_parquet(path: Path, source: str) -> Any:
    parquet = require("pyarrow.parquet", "tables")
    try:
        return parquet.ParquetFile(path)
    except (ValueError, OSError) as error:
        raise ValueError(f"cannot read {source} ({error}): export the log again") from error


def read_parquet(path: Path, request: Request, source: str) -> tuple[Layout, Iterator[Block]]:
    with open_parquet(path, source) as file:
        names, count = file.schema_arrow.names, file.metadata.num_rows
        first = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        heads = [_head(first.column(at) if first else []) for at in range(len(names))]
        ranges = _saved_ranges(file.schema_arrow, count)

        def column(at: int) -> Array:
            if at >= len(names):
                return list(ranges.values())[at - len(names)]
            return _array(file.read([names[at]], use_threads=False).column(0))

        return _read([*names, *ranges], [*heads, *map(_head, ranges.values())], column, count, request, source)


def _read(
    header: list[str], heads: list[Array], column: Callable[[int], Array], count: int, request: Request, source: str
) -> tuple[Layout, Iterator[Block]]:
    layout = find_layout(header, [as_text(head) for head in heads], request, source)
    arrays = {at: column(at) for at in layout.positions}
    for at, array in arrays.items():
        if array.shape != (count,):
            raise ValueError(f"the column {header[at]!r} has shape {array.shape}: give one value for each row")
    rows = np.arange(1, count + 1, dtype=np.int32)
    parts = (slice(start, start + _BLOCK_ROWS) for start in range(0, count, _BLOCK_ROWS))
    return layout, (Block(rows[part], {at: array[part] for at, array in arrays.items()}) for part in parts)


def _saved_ranges(schema: Any, count: int) -> dict[str, Array]:
    """pandas saves a RangeIndex as a note, and not as a column."""
    notes = [each for each in (schema.pandas_metadata or {}).get("index_columns", ()) if isinstance(each, dict)]
    named = [note for note in notes if note.get("name") and note["name"] not in schema.names]
    return {str(note["name"]): note["start"] + note["step"] * np.arange(count) for note in named}


def _head(column: Any) -> Array:
    """A column that is not asked for may hold anything."""
    try:
        head = _array(getattr(column, "iloc", column)[:SAMPLE_ROWS])
    except (TypeError, ValueError, LookupError, NotImplementedError):
        return np.array([])
    return head if head.ndim == 1 else np.array([])


def _array(column: Any) -> Array:
    if getattr(getattr(column, "dtype", None), "tz", None):
        return np.asarray(column, dtype="datetime64[ns]")
    if type(column).__module__.startswith("pyarrow"):
        arrow = require("pyarrow", "tables")
        if arrow.types.is_dictionary(column.type):  # or its nulls would be filled in
            column = column.cast(column.type.value_type)
        if arrow.types.is_time(column.type):
            column = column.cast(arrow.time64("ns")).cast(arrow.int64()).cast(arrow.duration("ns"))
    return np.asarray(column)
