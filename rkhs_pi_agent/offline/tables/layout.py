"""Where a table keeps each thing: wide, with a column for each name, or long, with a row for each tag and time."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rkhs_pi_agent.offline.tables.cells import is_number
from rkhs_pi_agent.offline.tables.columns import Columns, MissingColumnError, count_found, locate, matches, words_of
from rkhs_pi_agent.offline.tables.dialect import Dialect
from rkhs_pi_agent.offline.tables.time_columns import Clock, falling_column, find_clocks

SAMPLE_ROWS = 500
_TAG = re.compile(
    r"(tag|var(iable)?|signal|channel|(data)?point|item|sensor|metric|param(eter)?|entity|series|field)(name|id|path)?"
    r"|name|key|id"
)
_VALUE = re.compile(r"(tag|var|real|float|num(eric)?|measure)?(val(ue)?|reading)|(mess)?wert|valeur|valore?")
_QUALITY = re.compile(r"(data|opc)?(quality|qualität)(code|flag)?")
_STATUS = re.compile(rf"{_QUALITY.pattern}|status(code)?")


@dataclass(frozen=True)
class Layout:
    """Positions in the header, by the name that was asked for."""

    header: Sequence[str]
    numbers: dict[str, int]  # if the table is long, its one column of values
    labels: dict[str, int]  # of episodes and endings
    clocks: dict[str, Clock]  # for each of `numbers`, unless the table has no time
    qualities: dict[str, int]  # for some of `numbers`
    tag: int | None = None
    lacks: MissingColumnError | None = None  # the error, unless other tables hold the rest

    @property
    def positions(self) -> list[int]:
        clocks = (position for clock in self.clocks.values() for position in clock)
        tags = () if self.tag is None else (self.tag,)
        return sorted({*self.numbers.values(), *self.labels.values(), *self.qualities.values(), *clocks, *tags})


@dataclass(frozen=True)
class Request:
    """What is wanted of a table."""

    columns: Columns
    dialect: Dialect
    may_be_partial: bool = False  # other tables may hold some of the columns


def find_layout(header: Sequence[str], sample: Sequence[Sequence[str]], request: Request, place: str) -> Layout:
    """`sample` holds each column's first cells."""
    columns, lacks = request.columns, None
    present = [name for name in columns.numeric if matches(name, header)]
    if len(present) < len(columns.numeric):
        if long := _long_layout(header, sample, request, place):
            return long
        lacks = MissingColumnError.among(header, next(name for name in columns.numeric if name not in present), place)
        if not (present and request.may_be_partial):
            raise lacks
    names = [*present, *filter(None, (columns.episode, columns.terminated))]
    positions = dict(zip(names, locate(names, header, place), strict=True))
    numbers = {name: positions.pop(name) for name in present}
    clocks = _clocks(header, sample, [*numbers.values(), *positions.values()], request, place)
    if lacks and not clocks:
        raise lacks
    if not clocks and request.dialect.find_time and (falling := falling_column(header, sample)) is not None:
        warnings.warn(
            f"{place} has the column {falling!r}, which falls steadily. If the newest row comes first, name its time "
            "with --time, or turn the rows round; otherwise add --no-time",
            stacklevel=2,
        )
    qualities = {name: at for name in present if (at := _quality_of(numbers[name], header)) is not None}
    qualities = {name: at for name, at in qualities.items() if at not in numbers.values()}
    return Layout(header, numbers, positions, _clock_of_each(numbers, clocks), qualities, lacks=lacks)


def _long_layout(header: Sequence[str], sample: Sequence[Sequence[str]], request: Request, place: str) -> Layout | None:
    columns = request.columns
    found = [count_found(columns.numeric, set(cells)) if not all(map(is_number, cells[:5])) else 0 for cells in sample]
    tags, values = [found.index(max(found))] if any(found) else _called(_TAG, header), _called(_VALUE, header)
    if not (any(found) or (tags and values and not count_found(columns.numeric, header))):
        return None
    labels = {name: locate([name], header, place)[0] for name in filter(None, [columns.episode])}
    qualities = _called(_STATUS, header)[:1]
    taken = [tags[0], *labels.values(), *qualities]
    clocks = _clocks(header, sample, [*taken, *values], request, place)
    taken += clocks[0] if clocks else ()
    values = values or [at for at, cells in enumerate(sample) if at not in taken and any(map(is_number, cells))]
    form = f"{place} is in long format, with its tags in the column {header[tags[0]]!r}"
    if not clocks:
        raise ValueError(f"{form}, and has no clear time by which to match them: name that column with --time")
    if len(values) != 1:
        raise ValueError(f"{form}, and has no one column of values: call that column 'value', and no other")
    name = header[values[0]]
    return Layout(
        header, {name: values[0]}, labels, {name: clocks[0]}, dict(zip([name], qualities, strict=False)), tags[0]
    )


def _clocks(
    header: Sequence[str], sample: Sequence[Sequence[str]], taken: Collection[int], request: Request, place: str
) -> list[Clock]:
    if not (name := request.columns.time):
        return find_clocks(header, sample, taken, None) if request.dialect.find_time else []
    if not (found := matches(name, header)):
        raise MissingColumnError.among(header, name, place)
    if found[0] in taken:
        raise ValueError(f"{name!r} is the time and another column of {place}: give each column one part")
    return find_clocks(header, sample, taken, found[0])


def _clock_of_each(numbers: dict[str, int], clocks: list[Clock]) -> dict[str, Clock]:
    """Where exports stand side by side, each column goes by the clock on its left."""
    if not clocks:
        return {}
    own = {name: max((clock for clock in clocks if clock[0] < at), default=clocks[0]) for name, at in numbers.items()}
    return own if len(set(own.values())) > 1 else dict.fromkeys(numbers, clocks[0])


def _quality_of(position: int, header: Sequence[str]) -> int | None:
    """A column such as "Flow Quality" for "Flow", or else a plain "Quality": the only one, or the next."""
    name = header[position].strip().casefold()
    for at, cell in enumerate(header):
        rest = cell.strip().casefold().removeprefix(name)
        if len(rest) < len(cell.strip()) and _STATUS.fullmatch(rest.lstrip(" ._-:")):
            return at
    plain = _called(_QUALITY, header)
    return plain[0] if len(plain) == 1 else next((at for at in plain if at == position + 1), None)


def _called(pattern: re.Pattern[str], header: Sequence[str]) -> list[int]:
    return [position for position, name in enumerate(header) if pattern.fullmatch("".join(words_of(name)))]
