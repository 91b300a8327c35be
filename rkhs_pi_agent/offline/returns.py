"""Off-policy evaluation by simulation, on models other than the one that the policy was optimised for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.offline.folds import VALIDATION, Fold
from rkhs_pi_agent.offline.prediction import Prediction
from rkhs_pi_agent.solvers.policy import Policy


@dataclass(frozen=True)
class ReturnEstimate:
    """Undiscounted sums over an episode, from the logged episodes' first states and for as many steps."""

    logged: float
    predicted: float
    uncertainty: float  # two standard deviations
    steps: int  # of the longest
    outside_data: float  # the share of the policy's steps where the models' leverage is beyond its limit


def estimate_return(
    policy: Policy,
    folds: Sequence[Fold],
    sample: Sample,
    episodes: Sequence[range],
    predictions: Sequence[Prediction],
    rng: np.random.Generator,
) -> ReturnEstimate:
    """The variance adds the folds' disagreement, the paths' noise, and the error in the held-out rewards."""
    longest = max(map(len, episodes))
    episodes = [episodes[index] for index in evenly(len(episodes), VALIDATION.paths)]
    # An episode that terminated could have gone on for as long as any other.
    lengths = np.array([longest if sample.ended[rows[-1]] else len(rows) for rows in episodes])
    copies = max(VALIDATION.paths // len(episodes), 2)
    starts = np.tile(sample.states[[rows[0] for rows in episodes]], (copies, 1))
    outcomes = [_simulate(policy, fold.model, starts, np.tile(lengths, copies), rng) for fold in folds]
    returns = np.array([earned for earned, _ in outcomes]).reshape(len(folds), copies, -1)

    errors = lengths.mean() * np.array([each.reward_error for each in predictions])
    noise = returns.var(axis=1, ddof=1).mean() * (1 / returns.size + 1 / len(episodes))  # the log is one draw too
    variance = returns.mean(axis=(1, 2)).var(ddof=1) + noise
    variance += errors.mean() ** 2 + errors.var() / len(errors)
    return ReturnEstimate(
        logged=-float(np.mean([sample.costs[rows.start : rows.stop].sum() for rows in episodes])),
        predicted=float(returns.mean()),
        uncertainty=2 * float(np.sqrt(variance)),
        steps=int(lengths.max()),
        outside_data=float(np.mean([share for _, share in outcomes])),
    )


def _simulate(
    policy: Policy, model: PlantModel, starts: Array, lengths: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """Each path's return, and the share of all steps that were outside the data."""
    reward = model.reward
    assert reward
    if model.transition.is_linear and model.termination is None:
        model = replace(model, repeat=1)  # Riccati's gains are for single steps, and may be unstable when held
    states, earned, alive = model.encoding(starts), np.zeros(len(starts)), np.ones(len(starts))
    taken = outside = 0.0
    for elapsed in range(0, lengths.max(), model.repeat):
        actions = policy.act(model.encoding.decode(states), 0).T.astype(np.float32)
        step = model.step(states, actions, reward, model.draw(len(starts), rng))
        weights = alive * ((lengths - elapsed) / model.repeat).clip(0, 1)
        earned += weights * step.rewards
        taken, outside = taken + weights.sum(), outside + weights @ (step.leverage > model.transition.max_leverage)
        states, alive = step.next_states, alive * step.survival
    return earned, outside / taken
