"""A plant's log, read from one table or several."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from rkhs_pi_agent.agent import RKHSPI
from rkhs_pi_agent.data.buffer import check_capacity
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.offline.linking import LoggedTransitions, link_rows
from rkhs_pi_agent.offline.set_points import SetPoints
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.table import Dialect, count_rows, read_table
from rkhs_pi_agent.settings import Settings

MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class PlantLog:
    columns: Columns
    observation_space: Box
    action_space: Box
    transitions: LoggedTransitions
    period: float  # between rows, in seconds or the time column's unit; NaN without that column

    def new_agent(self, **settings: Any) -> RKHSPI:
        """An agent with this log's spaces and room for it, which has observed nothing."""
        room: dict[str, Any] = {"buffer_size": max(len(self.transitions), Settings.buffer_size)}
        return RKHSPI(observation_space=self.observation_space, action_space=self.action_space, **room | settings)


def read_log(
    source: Any,
    *,
    observations: Sequence[str],
    actions: Sequence[str],
    action_bounds: ArrayLike,
    reward: str | None = None,
    target: Mapping[str, float] | None = None,
    weights: Mapping[str, float] | None = None,
    episode: str | None = None,
    time: str | None = None,
    terminated: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> PlantLog:
    """Read rows that each hold an observation, the action that was then applied, and the reward that followed.

    Args:
        source: The path of a CSV, TSV, Parquet or xlsx file, a data frame, or a list of these.
        observations: The columns that hold the state.
        actions: The columns that hold the action.
        action_bounds: The actuators' limits: (low, high) for all, or a pair for each.
        reward: The column that holds the reward.
        target: Set-points by column, in place of `reward`: r = −Σ weight (value − target)².
        weights: By column. It is 1 where there is a target, and otherwise 0.
        episode: The column that labels episodes. No episode spans two sources.
        time: A column of numbers or dates. No transition crosses a gap in it.
        terminated: A column that flags real endings, after which nothing more is earned.
        decimal: "." or ",", for a file whose numbers leave it open.
        date_order: "day-first" or "month-first", for a file whose dates leave it open.
        sheet: The sheet to read, for a workbook that has the columns on several.
    """
    columns = Columns(_names(observations), _names(actions), reward, episode, time, terminated)
    dialect = Dialect(decimal, date_order, sheet)
    if (reward is None) != bool(target or weights):
        raise ValueError("say what is good in one way: a --reward column, or set-points with --target and --weights")
    set_points = SetPoints.of(columns, target or {}, weights or {}) if reward is None else None
    observation_space = Box(-np.inf, np.inf, (len(columns.observations),), np.float64)
    action_space = _action_space(action_bounds, columns.actions)
    Spaces.of(observation_space, action_space).check_true_bounds()
    sources = list(source) if isinstance(source, list | tuple) else [source]
    _check_sources(sources, columns)

    parts, periods = zip(
        *(link_rows(read_table(each, columns, dialect), columns, set_points) for each in sources), strict=True
    )
    if max(periods) > 1.1 * min(periods):
        raise ValueError(
            f"the logs are sampled at different periods, {min(periods):g} and {max(periods):g}: resample them to one"
        )
    transitions = LoggedTransitions.join(parts)
    if set_points and transitions.terminated.any():
        warnings.warn(
            "under set-points every step costs, so the policy will seek the endings that --terminated marks. If they "
            "are failures, give a --reward column that penalises them",
            stacklevel=2,
        )
    return PlantLog(columns, observation_space, action_space, transitions, periods[0])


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


def _check_sources(sources: Sequence[Any], columns: Columns) -> None:
    if not sources:
        raise ValueError("no log was given: name at least one")
    paths = [Path(each).resolve() for each in sources if isinstance(each, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise ValueError(f"{str(max(paths, key=paths.count))!r} is given twice: name each log once")
    rows = sum(map(count_rows, sources))
    if rows > MAX_ROWS:
        raise ValueError(f"the log has {rows:,} rows, and the limit is {MAX_ROWS:,}: keep fewer episodes")
    try:
        check_capacity(rows, len(columns.observations), len(columns.actions))
    except ValueError as error:
        raise ValueError(f"{rows:,} rows of this many columns would pass 1 GiB: keep fewer of either") from error
