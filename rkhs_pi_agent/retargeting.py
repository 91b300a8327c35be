"""A learner for a new task, from the transitions of an old one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rkhs_pi_agent.arrays import Array, CostFunction
from rkhs_pi_agent.buffer import Buffer
from rkhs_pi_agent.costs import GivenCost
from rkhs_pi_agent.learner import Answer, Fit, Learner
from rkhs_pi_agent.skill import learn_skill


def forget_task(old: Learner, answer: Answer) -> Learner:
    """Keep the transitions without their costs, and the old model and plan as first guesses."""
    buffer, transitions = Buffer(old.buffer.capacity), old.buffer.transitions
    buffer.extend(replace(transitions, costs=np.full(len(transitions), np.nan)))
    fit = Fit(answer.seen, answer.clock, answer.model, old.fit.scout if old.fit else None, None)
    return replace(old, buffer=buffer, cost=None, fit=fit, inherited=answer.model, task_began=old.seen)


def add_skill(cost: GivenCost, demonstrations: Sequence[Any], learner: Learner, answer: Answer) -> CostFunction:
    """`cost` plus that of the skill which `demonstrations`, each a sequence of observations, share."""
    problem, model = learner.problem, answer.model
    flattened = [problem.spaces.flatten(path) for path in demonstrations]
    if not flattened or not all(batched and len(rows) > 1 for rows, batched in flattened):
        raise ValueError("demonstrations must be a list of paths, each a batch of two or more observations")
    if not model.temperature:
        raise ValueError("a skill is inferred from how demonstrations resist noise, and this environment has none")
    skill = learn_skill([problem.states(rows) for rows, _ in flattened], model.dynamics.noise, model.temperature)

    def total(states: Array, step: int) -> Array:
        return cost(states, step) + skill(states, step)

    return total
