"""Exploring with no horizon: the behaviour policy's noise, and how each solve treats what the model does not know."""

from dataclasses import dataclass

from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.training.exploration import Behaviour


@dataclass(frozen=True)
class Exploration:
    max_std: float = 0.8  # of the noise: large noise finds contacts
    min_std: float = 0.15
    min_std_at_risk: float = 0.04  # where episodes terminate: small noise lets a delicate balance last
    trial_std: float = 0.02
    trial_share: float = 0.2  # of the periods, at most, that have it
    period: int = 100  # steps with one deviation
    correlation: float = 0.7  # of the noise, over one step of the model
    curiosity: float = 2.5  # for the model's errors, in deviations of the reward, before any reward has been seen
    curiosity_halving: float = 0.05  # the share of rewarded transitions that halves it


@dataclass(frozen=True)
class RiskAttitude:
    """`Bonus` defines the information and the caution."""

    optimism: float  # the quantile of the values that an unknown state is worth
    information: float
    caution: float  # more keeps to slow gaits, and less lets the model be exploited
    prior: float = 0.0  # the weight of the `BehaviourPrior`, in deviations of the reward


EXPLORATION = Exploration()
EXPLORING, FINAL = RiskAttitude(0.9, 0.5, 0.12), RiskAttitude(0.5, 0.0, 0.2)
FROM_A_LOG = RiskAttitude(0.05, -2.0, 0.2, 0.5)  # its policy has never been tried, so it keeps to the data


def undirected(means: Array, model: PlantModel | None) -> Behaviour:
    """The behaviour while there is no policy."""
    return Behaviour(means, EXPLORATION.max_std, EXPLORATION.correlation ** (1 / (model.repeat if model else 1)))


def around_policy(means: Array, model: PlantModel, seen: int) -> Behaviour:
    """The noise's deviation sweeps its range evenly on a log scale, by the golden ratio.

    Mostly the policy's action is held as the model holds it, so that whatever the plan counts on gets tried.
    Under a sparse reward, noise can break a fruitless cycle that `predict` would stay in, so some periods have little.
    """
    period, correlation = seen // EXPLORATION.period, EXPLORATION.correlation ** (1 / model.repeat)
    phase = period * (5**0.5 - 1) / 2 % 1
    if phase < min(model.sparsity, EXPLORATION.trial_share):
        return Behaviour(means, EXPLORATION.trial_std, correlation)
    low = EXPLORATION.min_std_at_risk if model.termination else EXPLORATION.min_std
    std = low * (EXPLORATION.max_std / low) ** phase
    return Behaviour(means, std, correlation, model.repeat if period % 4 < 3 else 1)


def curiosity(model: PlantModel, refits: int) -> float:
    """Once a reward has been seen, every third policy has none, and goes after that reward alone."""
    if model.sparsity < 1 and refits % 3 == 0:
        return 0.0
    return EXPLORATION.curiosity * 0.5 ** ((1 - model.sparsity) / EXPLORATION.curiosity_halving)
