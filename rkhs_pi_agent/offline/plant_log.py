"""A plant's log, read from one table or several."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.typing import ArrayLike

from rkhs_pi_agent.agent import RKHSPI
from rkhs_pi_agent.data.buffer import most_transitions
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.offline.linking import LoggedTransitions, link_rows
from rkhs_pi_agent.offline.options import logged_options
from rkhs_pi_agent.offline.ordering import order_rows
from rkhs_pi_agent.offline.origins import Origins
from rkhs_pi_agent.offline.resampling import resample
from rkhs_pi_agent.offline.set_points import SetPoints, Targets, with_inputs
from rkhs_pi_agent.offline.tables.columns import Columns, MissingColumnError, locate
from rkhs_pi_agent.offline.tables.dialect import Dialect
from rkhs_pi_agent.offline.tables.sheet import EmptyTableError
from rkhs_pi_agent.offline.tables.table import count_rows, opened, read_tables
from rkhs_pi_agent.settings import Settings

MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class PlantLog:
    columns: Columns
    observation_space: Box
    action_space: Box | Discrete | MultiDiscrete
    transitions: LoggedTransitions
    period: float  # between rows, in seconds or the time column's unit; NaN without that column
    time: str | None  # that column, whether it was named or found
    track: dict[int, int]  # for each entry of the observation that follows a set-point, the entry that holds it
    origins: Origins
    set_points: SetPoints | None  # None if the reward is a column
    fixed_targets: dict[int, float]  # the numbers that entries should follow, unless weights trade them against others
    disturbances: tuple[int, ...]  # the entries that the actions cannot move

    @property
    def is_discrete(self) -> bool:
        return not isinstance(self.action_space, Box)

    def new_agent(self, **settings: Any) -> RKHSPI:
        """An agent with this log's spaces and room for it, which has observed nothing."""
        spare = min(Settings.buffer_size, _most_rows(self.columns))
        room: dict[str, Any] = {"buffer_size": max(len(self.transitions), spare)}
        return RKHSPI(observation_space=self.observation_space, action_space=self.action_space, **room | settings)


def read_log(
    source: Any,
    *,
    observations: Sequence[str],
    actions: Sequence[str],
    action_bounds: ArrayLike | None = None,
    reward: str | None = None,
    target: Targets | None = None,
    weights: Mapping[str, float] | None = None,
    episode: str | None = None,
    time: str | Literal[False] | None = None,
    terminated: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    missing: Sequence[str | float] = (),
    period: float | None = None,
    disturbances: Sequence[str] = (),
) -> PlantLog:
    """Read rows that each hold an observation, the action that was then applied, and the reward that followed.

    Args:
        source: The path of a CSV, TSV, Parquet or xlsx file, which may be compressed, a data frame, or a list of these.
        observations: The columns that hold the state; in a long table, the tags. With no header, "1" is the first.
        actions: The columns that hold the action.
        action_bounds: The actuators' limits: (low, high) for all, or a pair for each. Without them the actions
            are discrete: on and off, or a few consecutive whole numbers.
        reward: The column that holds the reward.
        target: Set-points by column, in place of `reward`: r = −Σ weight (value − target)². Each is a number, or
            a column, which is added to the observations if it is not among them.
        weights: By column. It is 1 where there is a target, and otherwise 0.
        episode: The column that labels episodes. No episode spans two sources.
        time: A column of numbers or dates. No transition crosses a gap in it. By default a clear one is found;
            False takes the rows as they come.
        terminated: A column that flags real endings, after which nothing more is earned.
        decimal: "." or ",", for a file whose numbers leave it open.
        date_order: "day-first", "month-first" or "year-first", for a file whose dates leave it open.
        sheet: The sheet to read, for a workbook that has the columns on several.
        missing: Words or numbers that stand for a failed reading, beside the usual status words.
        period: Resample at this period, in seconds or the time column's unit, holding each value until the next.
        disturbances: Measured inputs, such as the weather. They are added to the observations if not among them.
    """
    columns = Columns(
        _names(observations), _names(actions), reward, episode, None if time is False else time, terminated
    )
    columns = with_inputs(
        columns, [*(each for each in (target or {}).values() if isinstance(each, str)), *_names(disturbances)]
    )
    failures = tuple(map(str, [missing] if isinstance(missing, str | int | float) else missing))
    dialect = Dialect(
        decimal, date_order, sheet, failures, period, find_time=time is not False, has_switches=action_bounds is None
    )
    if (reward is None) != bool(target or weights):
        raise ValueError("say what is good in one way: a --reward column, or set-points with --target and --weights")
    if period and terminated:
        raise ValueError("an ending cannot be resampled: leave out --period or --terminated")
    set_points = SetPoints.of(columns, target or {}, weights or {}) if reward is None else None
    loads = _disturbance_entries(_names(disturbances), columns, set_points)
    observation_space = Box(-np.inf, np.inf, (len(columns.observations),), np.float64)
    box = None if action_bounds is None else _action_space(action_bounds, columns.actions)
    Spaces.of(observation_space, box or Discrete(2)).check_true_bounds()
    try:
        parts = _read_parts(
            list(source) if isinstance(source, list | tuple) else [source], columns, dialect, set_points
        )
    except MissingColumnError as error:
        if error.column in (target or {}).values():
            raise ValueError(f"the target {error.column!r} is not one plain number, and {error}") from error
        raise
    transitions = LoggedTransitions.join([part.transitions for part in parts])
    if set_points and transitions.terminated.any():
        warnings.warn(
            "under set-points every step costs, so the policy will seek the endings that --terminated marks. If they "
            "are failures, give a --reward column that penalises them",
            stacklevel=2,
        )
    followed = set_points.followed if set_points else {}
    return PlantLog(
        columns,
        observation_space,
        box or logged_options(transitions.actions, columns.actions),
        transitions,
        _common_period([part.period for part in parts], columns),
        parts[0].time,
        {entry: other for entry, other in followed.items() if entry < len(columns.observations)},
        Origins.join([part.origins for part in parts]),
        set_points,
        set_points.numbers(len(columns.observations)) if set_points and not weights else {},
        loads,
    )


def _disturbance_entries(names: Sequence[str], columns: Columns, set_points: SetPoints | None) -> tuple[int, ...]:
    entries = locate(names, columns.observations, "the choice of observations")
    for name, entry in zip(names, entries, strict=True):
        if set_points and (set_points.weights[entry] or entry in set_points.followed.values()):
            raise ValueError(f"the disturbance {name!r} is also in --target or --weights: give it one part")
    if len(entries) == len(columns.observations):
        raise ValueError("every observation is a disturbance: add to --observations what the actions move")
    return tuple(entries)


@dataclass(frozen=True)
class _Part:
    """What one table gave."""

    transitions: LoggedTransitions
    origins: Origins
    period: float
    time: str | None


def _read_parts(sources: list[Any], columns: Columns, dialect: Dialect, set_points: SetPoints | None) -> list[_Part]:
    _check_distinct(sources)
    parts, idle = list[_Part](), []
    with opened(sources) as pieces:
        _check_rows(sum(map(count_rows, pieces)), columns)
        for table in read_tables(pieces, columns, dialect):
            room = _most_rows(columns) - sum(len(part.transitions) for part in parts)
            ordered = resample(table, columns, dialect.period, room) if dialect.period else order_rows(table, columns)
            try:
                parts.append(_Part(*link_rows(ordered, columns, set_points), ordered.period, table.time))
            except EmptyTableError as error:
                idle.append(error)
    if not parts:
        raise idle[0]
    for each in idle:
        warnings.warn(f"{each}. That table is left out", stacklevel=3)
    return parts


def _common_period(periods: Sequence[float], columns: Columns) -> float:
    known = [period for period in periods if np.isfinite(period)] or [np.nan]
    if max(known) > 1.1 * min(known):
        fault = f"the logs are sampled at different periods, {min(known):g} and {max(known):g}: give one with --period"
        if columns.time:
            raise ValueError(fault)
        warnings.warn(f"{fault}. As it is, each row is taken as one step", stacklevel=3)
        return np.nan
    return known[0]


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _action_space(bounds: ArrayLike, names: Sequence[str]) -> Box:
    try:
        low, high = np.broadcast_to(np.array(bounds, dtype=float).reshape(-1, 2), (len(names), 2)).T
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"the action bounds are {bounds!r}: give one pair, low then high, or a pair for each of the "
            f"{len(names)} actions"
        ) from error
    for index in np.flatnonzero(~(np.isfinite(low) & np.isfinite(high) & (low < high)))[:1]:
        raise ValueError(
            f"the bounds of {names[index]!r} are {low[index]:g} and {high[index]:g}: give finite ones, the lower first"
        )
    return Box(low.copy(), high.copy(), dtype=np.float64)


def _check_distinct(sources: Sequence[Any]) -> None:
    if not sources:
        raise ValueError("no log was given: name at least one")
    paths = [Path(each).resolve() for each in sources if isinstance(each, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise ValueError(f"{str(max(paths, key=paths.count))!r} is given twice: name each log once")


def _check_rows(rows: int, columns: Columns) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"the log has {rows:,} rows, and the limit is {MAX_ROWS:,}: keep fewer episodes")
    if rows > _most_rows(columns):
        raise ValueError(f"{rows:,} rows of this many columns would pass 1 GiB: keep fewer of either")


def _most_rows(columns: Columns) -> int:
    """Those that the agent's buffer can hold."""
    return min(most_transitions(len(columns.observations), len(columns.actions)), MAX_ROWS)
