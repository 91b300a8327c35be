"""The picture of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rkhs_pi_agent.comparison.intervals import Interval
from rkhs_pi_agent.comparison.trajectory import Trajectory
from rkhs_pi_agent.data.problem import Problem

COLOURS = {"agent": "tab:blue", "other": "tab:orange"}
MOST_SIGNALS = 3  # of the readings, and of the actions


def draw(
    problem: Problem, figures: Mapping[str, Sequence[Interval]], examples: Sequence[Trajectory], heading: str
) -> Figure:
    required = problem.requirements
    others = [entry for entry in range(problem.spaces.observation_size) if entry != problem.time_index]
    entries = (list(required.track | required.limits) or others)[:MOST_SIGNALS]
    actions = range(min(problem.spaces.action.low.size, MOST_SIGNALS))
    count = len(entries) + len(actions)
    figure = Figure(figsize=(10, 2.6 + 1.5 * count), layout="constrained")
    figure.suptitle(heading)
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=[2.2, 1.5 * count]).flat
    for axes, (name, intervals) in zip(np.ravel(top.subplots(1, len(figures))), figures.items(), strict=True):
        _intervals(axes, name, intervals)
    panels = bottom.subplots(count, sharex=True)
    for axes, entry in zip(panels, entries, strict=False):
        _readings(axes, problem, entry, examples)
    for axes, index in zip(panels[len(entries) :], actions, strict=True):
        for colour, example in zip(COLOURS.values(), examples, strict=True):
            applied = problem.spaces.to_env(example.actions).reshape(len(example.actions), -1)
            axes.plot(applied[:, index], color=colour, drawstyle="steps-post")
        axes.set_ylabel(f"action {index}")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    panels[-1].set_xlabel("step of the last episode")
    return figure


def _intervals(axes: Any, name: str, intervals: Sequence[Interval]) -> None:
    for (label, colour), interval in zip(COLOURS.items(), intervals, strict=False):
        axes.errorbar([label], [interval.mean], interval.high - interval.mean, fmt="o", color=colour, capsize=4)
    axes.set_title(f"{name}\n({'higher' if name == 'return' else 'lower'} is better)", fontsize="medium")
    axes.set_xlim(-0.6, 1.6)


def _readings(axes: Any, problem: Problem, entry: int, examples: Sequence[Trajectory]) -> None:
    required = problem.requirements
    for (label, colour), example in zip(COLOURS.items(), examples, strict=True):
        axes.plot(example.observations[:, entry], color=colour, label=label)
    if entry in required.track:
        axes.plot(examples[0].observations[:, required.track[entry]], "k:", label="set point")
    for index, bound in enumerate(filter(np.isfinite, required.limits.get(entry, ()))):
        axes.axhline(bound, color="tab:red", linestyle="--", label=None if index else "limit")
    axes.set_ylabel(f"entry {entry}")
