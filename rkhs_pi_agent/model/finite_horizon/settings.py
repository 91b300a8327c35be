"""The tuning constants of the finite-horizon model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DynamicsSettings:
    rank: int = 200  # the most landmarks; every step of every pass evaluates them
    outlier: float = 9.0  # times the median error: six standard deviations of a Gaussian
    noisy: float = 0.2  # noise above this share of the increments' spread makes the last fit a poor start
    max_stopped: float = 0.2  # an extreme that holds more of the rows is a usual value, and no joint limit
    min_noise: float = 1e-3  # as a share of the states' spread; a direction with less counts as deterministic
    min_action_noise: float = 0.01  # in scaled actions; below it the passive dynamics have no density to speak of


@dataclass(frozen=True)
class CostSettings:
    running_rank: int = 120  # the most landmarks of the running cost
    event_rank: int = 200  # and of an event, which is seen once an episode, so that this is often full rank
    event_threshold: float = 10.0  # how many times the usual step's error marks a step as an event
    exploring_beta: float = 0.3  # a smooth cost's slope already guides exploration, and optimism would overshoot
    abrupt_penalty: float = 3.0  # a nearest-neighbour fit has no slope to follow, so it must fit clearly better


@dataclass(frozen=True)
class TerminationSettings:
    ridge: float = 0.1  # terminal states are often separable, and the weights would then diverge
    newton_steps: int = 15  # of the logistic regression
    possible: float = 0.02  # the least chance at which a last step's cost may be put down to termination


DYNAMICS, COSTS, TERMINATION = DynamicsSettings(), CostSettings(), TerminationSettings()
