"""A controller's figures on a set-point plant, from the true errors."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plant import SEGMENT, Gains, Plant

TEST_SEEDS = range(1000, 1005)
SETTLED = SEGMENT // 4  # the last steps of a segment, over which an offset is taken
ERRORS = ("mae", "offset", "load_mae", "load_offset")

Controller = Callable[[Array], Array]
Figures = dict[str, float]


@dataclass(frozen=True)
class Trace:
    """An episode, with a row for each step."""

    errors: Array
    actions: Array
    excesses: Array


def trace(env: Plant, controller: Controller, seed: int) -> Trace:
    observation, rows, truncated = env.reset(seed=seed)[0], [], False
    while not truncated:
        action = controller(observation)
        observation, _, _, truncated, info = env.step(action)
        rows.append((info["error"], action, info["excess"]))
    return Trace(*map(np.array, zip(*rows, strict=True)))


def score(plant: type[Plant], new_controller: Callable[[], Controller], seeds: Iterable[int] = TEST_SEEDS) -> Figures:
    """`new_controller` is called for each episode."""
    return tracking(plant, new_controller, seeds) | under_load(plant, new_controller, seeds)


def tracking(plant: type[Plant], new_controller: Callable[[], Controller], seeds: Iterable[int]) -> Figures:
    """The mean absolute error, the offset, the mean move in % of the action's range, and the most over the limit."""
    traces = [trace(plant(), new_controller(), seed) for seed in seeds]
    segments = np.concatenate([each.errors.reshape(-1, SEGMENT, len(plant.low)) for each in traces])
    moves = np.diff([each.actions for each in traces], axis=1) / np.subtract(plant.high, plant.low)
    excess = max(0.0, *(float(each.excesses.max()) for each in traces))
    return _errors(segments, "") | {"tv": 100 * float(np.abs(moves).mean()), "excess": excess}


def under_load(plant: type[Plant], new_controller: Callable[[], Controller], seeds: Iterable[int]) -> Figures:
    errors = [trace(plant(load=True), new_controller(), seed).errors[SEGMENT:] for seed in seeds]
    return _errors(np.array(errors), "load_")


@cache
def pid_score(plant: type[Plant], gains: Gains) -> Figures:
    return score(plant, partial(PID, plant, gains))


def against_pid(plant: type[Plant], new_controller: Callable[[], Controller]) -> Figures:
    """The errors as multiples of the tuned PID's, and the other figures as they are."""
    figures, tuned = score(plant, new_controller), pid_score(plant, plant.tuned)
    return figures | {name: figures[name] / tuned[name] for name in ERRORS}


def _errors(segments: Array, prefix: str) -> Figures:
    """`segments` is indexed by segment, step and loop."""
    offsets = segments[:, -SETTLED:].mean(axis=1)
    return {f"{prefix}mae": float(np.abs(segments).mean()), f"{prefix}offset": float(np.abs(offsets).mean())}
