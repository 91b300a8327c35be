"""The doubly robust correction of `solvers/correction.py`, step by step for a finite horizon."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.behaviour import policy_ratios
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.finite_horizon.model import Model, predicted_costs
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.nystrom import Basis
from rkhs_pi_agent.solvers.correction import regress_errors
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan


@dataclass(frozen=True)
class StepCorrection:
    """What each of a few neighbouring steps costs beyond the model's account."""

    basis: Basis
    weights: Array
    trust: float  # the share of the regression that the weights keep

    def __call__(self, states: Array) -> Array:
        return self.weights @ _features(self.basis, states)


def finite_corrections(
    model: Model, plan: Plan, sample: Sample, segment: int, rng: np.random.Generator
) -> dict[int, StepCorrection]:
    """By step, with costs in place of rewards, and the cost to go of the `plan`. A `segment` of steps shares a fit."""
    errors = np.nan_to_num(np.where(sample.ended, 0, sample.costs - predicted_costs(model, sample)))
    affine_step, planned = model.dynamics.at(sample.states), np.zeros_like(sample.actions)
    means, noise = affine_step(sample.actions), model.dynamics.disturb(affine_step, rng)
    for step in np.unique(sample.steps):
        rows = np.flatnonzero(sample.steps == step)
        next_states = np.stack([sample.next_states[rows], means[rows] + noise[rows], means[rows] - noise[rows]])
        cost_to_go = plan.look_aheads[step].cost_to_go(next_states)
        errors[rows] += cost_to_go[0] - cost_to_go[1:].mean(axis=0)
        planned[rows] = plan.guess(sample.states[rows], step)
    ratios = policy_ratios(sample, planned)
    corrections: dict[int, StepCorrection] = {}
    for first in range(0, len(plan.actors), segment):
        rows, basis = np.flatnonzero(sample.steps // segment == first // segment), plan.actors[first].basis
        offsets = (sample.actions - planned)[rows].T
        weights, trust = regress_errors(_features(basis, sample.states[rows]), offsets, errors[rows], ratios[rows])
        corrections |= dict.fromkeys(range(first, first + segment), StepCorrection(basis, weights, trust))
    return corrections


def _features(basis: Basis, states: Array) -> Array:
    features = basis.features(states)
    return np.vstack([features.kernel, features.inside, np.ones(len(states))])
