"""Running two controllers on the same seeded episodes of an environment."""

from typing import Any

import numpy as np

from rkhs_pi_agent.comparison.report import Comparison
from rkhs_pi_agent.comparison.trajectory import Contender, Trajectory
from rkhs_pi_agent.data.problem import Problem
from rkhs_pi_agent.interop.drivers import make_driver
from rkhs_pi_agent.numerics.arrays import Array

LONGEST_EPISODE = 1_000  # unless told otherwise: a plant may never end one


def compare_on_plant(
    problem: Problem, contenders: tuple[Contender, Contender], env: Any, episodes: int, steps: int | None, seed: int
) -> Comparison:
    """The controllers take turns, so that a slow change in a real plant falls on both."""
    runs: tuple[list[Trajectory], list[Trajectory]] = [], []
    while (done := len(runs[0])) < episodes:
        for contender, own in zip(contenders, runs, strict=True):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[done]))
            own += _episodes(contender, env, steps or problem.horizon or LONGEST_EPISODE, rng)
    return Comparison.of(problem, [runs[0][:episodes]], [runs[1][:episodes]], "environment")


def _episodes(contender: Contender, env: Any, steps: int, rng: np.random.Generator) -> list[Trajectory]:
    """The first of each environment in `env`, after a reset."""
    spaces, driver = contender.spaces, make_driver(env, contender.spaces, rng)
    rows: list[tuple[Array, ...]] = []
    actor, lengths = contender.actor(driver.count), np.zeros(driver.count, int)
    starts, is_live = np.ones((2, driver.count), bool)
    while is_live.any() and len(rows) < steps:
        observations = driver.observations()
        actions = actor(observations, starts)
        outcome = driver.step(spaces.to_env(actions))
        arrivals = np.where(outcome.known[:, None], outcome.next_states, observations)
        rows.append((observations, actions, outcome.rewards, arrivals))
        starts, lengths = outcome.terminated | outcome.truncated, lengths + is_live
        is_live = is_live & ~starts
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    return [Trajectory(*(column[:length, row] for column in columns)) for row, length in enumerate(lengths)]
