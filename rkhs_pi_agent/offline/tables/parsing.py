"""From a table's blocks of cells to one array for each name."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.alignment import align
from rkhs_pi_agent.offline.tables.cells import FAILED
from rkhs_pi_agent.offline.tables.columns import MissingColumnError, count_found, matches
from rkhs_pi_agent.offline.tables.layout import Layout, Request
from rkhs_pi_agent.offline.tables.parsed import Table, counted
from rkhs_pi_agent.offline.tables.readers import Cells, LabelColumn, NumberColumn, as_text
from rkhs_pi_agent.offline.tables.sheet import Block, EmptyTableError
from rkhs_pi_agent.offline.tables.summaries import first_summary
from rkhs_pi_agent.offline.tables.time_columns import Clock
from rkhs_pi_agent.offline.tables.timestamps import TimeColumn, Times

_TAGS = "\0"  # the key of a long table's tags among its values, which no header can be


def parse_blocks(
    layout: Layout, blocks: Iterable[Block], request: Request, source: str, comma_separated: bool = False
) -> Table:
    parser, tags = _Parser(layout, request, source), dict[str, bool]()
    for block in blocks if layout.tag is None else _of_wanted_tags(blocks, layout.tag, request, tags):
        parser.extend(block)
    if not parser.rows:
        if any(map(str.strip, tags)):
            raise MissingColumnError.among(tags, request.columns.numeric[0], source, "tag")
        raise EmptyTableError(f"{source} has no rows below its header: export the log again")
    tables = parser.tables(comma_separated)
    if layout.tag is not None:
        return _widened(tables[0], parser.labels[layout.tag], list(tags), request)
    return tables[0] if len(tables) == 1 else align(tables, request)


class _Parser:
    def __init__(self, layout: Layout, request: Request, source: str) -> None:
        self._layout, self._request, self._source = layout, request, source
        self.rows: list[Array] = []
        self._skipped: list[int] = []
        self._numbers = {
            name: NumberColumn(self._place(name), request.dialect, name in request.columns.actions)
            for name in layout.numbers
        }
        labelled = {*layout.labels.values(), *layout.qualities.values(), layout.tag}
        self.labels = {at: LabelColumn(self._place(layout.header[at])) for at in labelled if at is not None}
        self._clocks = {
            clock: TimeColumn(self._place(self._name(clock)), request.dialect, bool(request.columns.time))
            for clock in layout.clocks.values()
        }

    def extend(self, block: Block) -> None:
        self._skipped += block.skipped
        if not len(block.rows):
            return
        self.rows.append(block.rows)
        for name, numbers in self._numbers.items():
            numbers.extend(block.cells[self._layout.numbers[name]], block.rows)
        for at, labels in self.labels.items():
            labels.extend(block.cells[at], block.rows)
        for clock, times in self._clocks.items():
            times.extend(_joined([block.cells[at] for at in clock]), block.rows)

    def tables(self, comma_separated: bool) -> list[Table]:
        """One for each clock that differs from the others."""
        marks = {column.proven_mark for column in self._numbers.values() if column.proven_mark}
        rows, values = np.concatenate(self.rows), self._values(marks, comma_separated)
        table = Table((self._source,), np.zeros(len(rows), np.int32), rows, np.zeros(len(rows), bool), values)
        table = replace(table, lacks=self._layout.lacks)
        episodes = values.get(self._request.columns.episode or "")
        clocks = {
            clock: self._clocks.pop(clock).times(marks, comma_separated, episodes) for clock in list(self._clocks)
        }
        first = next(iter(clocks), None)
        if first and not all(np.array_equal(clocks[first].values, each.values, True) for each in clocks.values()):
            return [self._side(table, clock, times) for clock, times in clocks.items()]
        is_needed = self._request.columns.time or self._layout.tag is not None or self._layout.lacks
        if first and (is_needed or np.isfinite(clocks[first].values).mean() > 0.75):
            table = self._timed(table, first, clocks[first])
        elif first:
            warnings.warn(
                f"{self._place(self._name(first))} holds too few times to be used, so the rows are taken in the "
                "file's order. If that is right, add --no-time",
                stacklevel=2,
            )
        return [self._only_data(table)]

    def _values(self, marks: set[str], comma_separated: bool) -> dict[str, Array]:
        layout = self._layout
        values = {name: self._numbers.pop(name).values(marks, comma_separated) for name in layout.numbers}
        failures = {at: self.labels[at].failures(self._request.dialect) for at in set(layout.qualities.values())}
        for name, at in layout.qualities.items():
            values[name][failures[at]] = FAILED
        for name, at in layout.labels.items():
            is_episode = name == self._request.columns.episode
            values[name] = self.labels[at].identities() if is_episode else self.labels[at].flags()
        if layout.tag is not None:
            tags = self.labels[layout.tag]
            values[_TAGS] = tags.mapped(tags.labels.index)
        return values

    def _timed(self, table: Table, clock: Clock, times: Times) -> Table:
        if np.isnan(times.values).all():
            raise ValueError(f"{self._place(self._name(clock))} holds no times: name another column with --time")
        return replace(table, time=self._name(clock), times=times.values, epoch=times.epoch)

    def _side(self, table: Table, clock: Clock, times: Times) -> Table:
        """One of the exports that stand side by side, which may be shorter than the others."""
        values = {name: each for name, each in table.values.items() if self._layout.clocks.get(name, clock) == clock}
        return self._timed(replace(table, values=values), clock, times)[np.isfinite(times.values)]

    def _only_data(self, table: Table) -> Table:
        if table.times is None:
            is_data = np.arange(len(table)) < first_summary([table.values[name] for name in self._layout.numbers])
        else:
            is_data = np.isfinite(table.times)
        skipped = np.sort([*self._skipped, *table.rows[~is_data]])
        if not len(skipped):
            return table
        warnings.warn(
            f"{self._source}: {counted(len(skipped), 'row')} left out, the first being row {skipped[0]}: a summary, "
            "a header, or a row that is cut short or has no time",
            stacklevel=2,
        )
        table = table if is_data.all() else table[is_data]
        return replace(table, after_break=np.diff(np.searchsorted(skipped, table.rows), prepend=0) > 0)

    def _name(self, clock: Clock) -> str:
        return self._request.columns.time or self._layout.header[clock[-1]].strip()

    def _place(self, column: str) -> str:
        return f"{self._source}, column {column.strip()!r}"


def _joined(parts: list[Cells]) -> Cells:
    """The cells of a `Clock` as one time for each row."""
    if len(parts) == 1:
        return parts[0]
    texts = list(map(as_text, parts))
    if len(parts) > 3:
        return ["{}-{}-{} {}:{:0>2}:{:0>2}".format(*map(str.strip, row), 0) for row in zip(*texts, strict=True)]
    # A spreadsheet ends a date with its midnight.
    days = {date: date.replace("T00:", " 00:").partition(" 00:00")[0] for date in set(texts[0])}
    clocks = texts[1]
    if len(parts) == 3:
        clocks = [_with_milliseconds(*pair) for pair in zip(*texts[1:], strict=True)]
    return [f"{days[date]} {clock}" if clock else "" for date, clock in zip(texts[0], clocks, strict=True)]


def _with_milliseconds(clock: str, milliseconds: str) -> str:
    return re.sub(r"(?<=:\d\d:\d\d)(?![\d.,])", lambda _: f".{milliseconds.strip():0>3}", clock, count=1)


def _of_wanted_tags(blocks: Iterable[Block], at: int, request: Request, tags: dict[str, bool]) -> Iterator[Block]:
    """Other tags may hold text. `tags` gathers them all, with whether each is wanted."""
    for block in blocks:
        cells = as_text(block.cells[at])
        tags |= {tag: bool(count_found(_tag_names(request), [tag])) for tag in dict.fromkeys(cells) if tag not in tags}
        kept = np.fromiter(map(tags.__getitem__, cells), bool, len(cells))
        columns = {
            position: each[kept] if isinstance(each, np.ndarray) else list(compress(each, kept.tolist()))
            for position, each in block.cells.items()
        }
        yield Block(block.rows[kept], columns, block.skipped)


def _tag_names(request: Request) -> tuple[str, ...]:
    return (*request.columns.numeric, *filter(None, [request.columns.terminated]))


def _widened(long: Table, tags: LabelColumn, every_tag: list[str], request: Request) -> Table:
    """From a row for each tag and time to a column for each tag. A row with no value is a failed reading."""
    values, codes = next(iter(long.values.values())), long.values.pop(_TAGS)
    values[np.isnan(values)] = FAILED
    labels = {name: long.values[name] for name in filter(None, [request.columns.episode])}
    tables, lacks = [], None
    for name in _tag_names(request):
        if (rows := np.isin(codes, matches(name, tags.labels))).any():
            tables.append(replace(long, values={name: values, **labels})[rows])
        elif matches(name, tags.labels):
            raise ValueError(f"{long.place(long.time)} has no time for the tag {name!r}: give each row its time")
        else:
            lacks = lacks or MissingColumnError.among(every_tag, name, long.sources[0], "tag")
    if lacks and not (tables and request.may_be_partial):
        raise lacks
    return replace(align(tables, request), lacks=lacks)
