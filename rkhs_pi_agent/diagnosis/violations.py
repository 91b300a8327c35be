"""Readings beyond a limit, and set points too near one."""

import warnings

import numpy as np

from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.data.buffer import LOGGED, Transitions
from rkhs_pi_agent.data.problem import Problem
from rkhs_pi_agent.numerics.arrays import Array


def violations(problem: Problem, transitions: Transitions) -> int:
    """Those that the agent acted in and that ended beyond a limit."""
    if not problem.requirements.limits:
        return 0
    is_beyond = (problem.requirements.excess(transitions.next_observations) > 0).any(axis=1)
    return int((is_beyond & (transitions.actors != LOGGED)).sum())


def unreachable_set_point(problem: Problem, guard: Guard | None, observations: Array) -> str | None:
    """A sentence about the first tracked entry that the `guard` would hold short of a set point in `observations`."""
    if guard is None:
        return None
    for entry, source in problem.requirements.track.items():
        at, readout, aims = problem.dimension(entry), guard.excess, observations[:, source]
        own = np.flatnonzero(readout.levels[at])  # at rest, each constraint depends on its own entry alone
        slopes = readout.levels[at, own]
        bounds = readout.centre[at] - readout.levels[-1, own] / slopes
        held = aims.clip(bounds[slopes < 0].max(initial=-np.inf), bounds[slopes > 0].min(initial=np.inf))
        if (held != aims).any():
            worst = np.abs(held - aims).argmax()
            return (
                f"Entry {entry} is held at about {held[worst]:.4g}, short of the set point {aims[worst]:.4g}, since "
                "the guard keeps a margin from the limit. Move the set point further in, or the limit further out."
            )
    return None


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
