"""Readings beyond a limit."""

import warnings

from rkhs_pi_agent.data.buffer import LOGGED, Transitions
from rkhs_pi_agent.data.problem import Problem
from rkhs_pi_agent.numerics.arrays import Array


def violations(problem: Problem, transitions: Transitions) -> int:
    """Those that the agent acted in and that ended beyond a limit."""
    if not problem.requirements.limits:
        return 0
    is_beyond = (problem.requirements.excess(transitions.next_observations) > 0).any(axis=1)
    return int((is_beyond & (transitions.actors != LOGGED)).sum())


def warn_of_start(problem: Problem, observations: Array) -> None:
    """`observations` are the first of their episodes."""
    limits = problem.requirements.limits
    if limits and (is_beyond := (problem.requirements.excess(observations) > 0).any(axis=0)).any():
        entry = list(limits)[int(is_beyond.argmax())]
        warnings.warn(
            f"an episode starts with entry {entry} beyond its limits, {limits[entry][0]:g} to {limits[entry][1]:g}: "
            "the controller steers it back, as soon as it has a model",
            stacklevel=4,
        )
