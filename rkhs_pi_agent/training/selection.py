"""Choosing among candidates, on evidence from the plant.

A candidate's return is estimated as its mean on the model, plus what its real episodes earned beyond the model's
paths from the same starts. This is doubly robust: it is right if either the model or the episodes tell the truth, and
the model takes out the luck of the start. A candidate without episodes has the model's importance-weighted correction.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.control.controller import Controller, at_steps
from rkhs_pi_agent.data.buffer import BASELINE
from rkhs_pi_agent.data.chains import ages, linked
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.reward_scale import RewardScale
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.training.state import Candidate

Simulator = Callable[[Controller, Array, Array], Array | None]
"""`simulate(controller, starts, steps)`: a return on the model from each start; None if the model cannot run it."""

PATHS_PER_EPISODE = 6


@dataclass(frozen=True)
class Episodes:
    """Runs of consecutive rows under one actor, in the order that they began."""

    rows: Array  # the first of each
    actors: Array
    steps: Array
    returns: Array
    terminated: Array

    @classmethod
    def of(cls, sample: Sample, longest: int) -> "Episodes":
        """A run of more than `longest` steps is cut into several."""
        preceding = linked(sample)[1]
        preceding[sample.actors[preceding] != sample.actors] = -1
        preceding[ages(preceding)[0] % longest == 0] = -1
        rows, episodes = np.unique(ages(preceding)[1], return_inverse=True)
        known = np.isfinite(sample.costs)
        steps, totals = np.bincount(episodes, known), np.bincount(episodes, np.where(known, -sample.costs, 0))
        parts = rows, sample.actors[rows], steps, totals, np.bincount(episodes, sample.ended) > 0
        return cls(*(part[steps > 0] for part in parts))


@dataclass(frozen=True)
class Estimate:
    paths: Array  # on the model, from starts that all candidates share
    bias: float = 0.0  # what real episodes earned beyond that
    variance: float = np.inf  # of the bias, by the model's own noise
    difficulty: float = 1.0  # of the episodes' starts: 0 for the easiest on the model, and 1 for the mean or harder

    @property
    def value(self) -> float:
        return float(self.paths.mean() + self.bias)

    @property
    def miss(self) -> float:
        """The size of the bias, beyond what luck explains."""
        return max(abs(self.bias) - 2 * float(np.sqrt(self.variance)), 0)

    @property
    def shortfall(self) -> float:
        """The miss, if the model promised too much."""
        return self.miss if self.bias < 0 else 0.0

    def lead_over(self, other: "Estimate") -> tuple[float, float]:
        """On the model, and its standard error."""
        leads = self.paths - other.paths
        return float(leads.mean()), float(leads.std() / np.sqrt(len(leads)))


class Winner(NamedTuple):
    candidate: Candidate
    estimate: Estimate
    losers: list[Estimate]


@dataclass(frozen=True)
class Evidence:
    sample: Sample  # in the states and rewards of the present model
    longest: int  # steps in an episode
    simulate: Simulator | None
    starts: int
    scale: RewardScale = field(default_factory=RewardScale)  # which the rewards are in

    @cached_property
    def episodes(self) -> Episodes:
        return Episodes.of(self.sample, self.longest)

    @cached_property
    def steps(self) -> float:
        """Of a usual episode that does not terminate."""
        going_on = self.episodes.steps[~self.episodes.terminated]
        return float(
            self.longest if self.episodes.terminated.any() or not len(going_on) else np.quantile(going_on, 0.8)
        )

    def has_tried(self, candidate: Candidate) -> bool:
        return bool((self.episodes.actors == candidate.number).any())

    def estimate(self, candidate: Candidate, stand_in: Controller | None = None) -> Estimate:
        """Where the model cannot run the candidate, the `stand_in` shows how hard each start is."""
        episodes, usual = self.episodes, self.sample.starts[-4 * self.starts :]
        own = np.flatnonzero(episodes.actors == candidate.number)
        own = own[evenly(len(own), 24)]
        steps = np.where(episodes.terminated[own], self.steps, episodes.steps[own])
        starts = [
            usual[np.arange(self.starts) * len(usual) // self.starts],
            *[self.sample.states[episodes.rows[own]]] * PATHS_PER_EPISODE,
        ]
        lengths = np.append(np.full(self.starts, self.steps), np.tile(steps, PATHS_PER_EPISODE))
        returns = None
        for controller in filter(None, (candidate.controller, stand_in)):
            if returns is None and self.simulate:
                returns = self.simulate(controller, np.vstack(starts), lengths)
        paths, modelled = np.split(np.zeros(len(lengths)) if returns is None else returns, [self.starts])
        if not len(own):
            return Estimate(paths)
        modelled, factor = modelled.reshape(PATHS_PER_EPISODE, -1), self.steps / steps.sum()
        bias = factor * (episodes.returns[own] - modelled.mean(axis=0)).sum()
        variance = factor**2 * modelled.var(axis=0, ddof=1).sum()
        ease = (factor * modelled.mean(axis=0).sum() - paths.mean()) / (paths.max() - paths.mean() + 1e-30)
        return Estimate(paths, float(bias), float(variance), 1 - float(np.clip(ease, 0, 1)))

    def flatters(self, candidate: Candidate) -> bool:
        """Whether its real episodes lack a quarter of the gain that the model promises."""
        estimate = self.estimate(candidate)
        return estimate.shortfall > self.gain(Estimate(estimate.paths)) / 4

    def best_tried(self, candidates: Sequence[Candidate], stand_in: Controller | None) -> Winner:
        """A bias that the model's noise explains is luck, and is shrunk by that much.

        An easy start leaves most of a policy untried, and that part is taken to fall short as the other trials did.
        """
        estimates = [self.estimate(each, stand_in) for each in candidates]
        usual = np.mean([each.bias**2 for each in estimates]) + 1e-300
        shortfalls = np.array([each.shortfall for each in estimates])
        untried = [1 - each.difficulty for each in estimates] * (shortfalls.sum() - shortfalls)
        untried /= max(len(estimates) - 1, 1)
        values = [each.paths.mean() + each.bias * usual / (usual + each.variance) for each in estimates] - untried
        best = len(values) - 1 - int(np.argmax(values[::-1]))
        estimate = estimates.pop(best)
        return Winner(candidates[best], replace(estimate, bias=estimate.bias - untried[best]), estimates)

    def baseline_leads(self, estimate: Estimate, tried: Candidate) -> bool:
        """The `tried` candidate's paths on the model show how hard the baseline's starts were."""
        baseline = replace(tried, number=BASELINE)
        return self.has_tried(baseline) and self.estimate(baseline).value >= estimate.value

    def has_lost(self, candidate: Candidate, *rivals: Candidate) -> bool:
        """Whether its real episodes lack a tenth of the way from a poor one to a rival's."""
        episodes, rates = self.episodes, self._rates
        own, *others = (rates[episodes.actors == each.number].mean() for each in (candidate, *rivals))
        return bool(max(others) - own > 0.1 * abs(max(others) - np.quantile(rates, 0.1)))

    def differences(self, controller: Controller, tried: Candidate) -> Array:
        """Of its actions from those of the trial, (n, k)."""
        assert controller.policy
        rows = np.flatnonzero(self.sample.actors == tried.number)
        trial = self.sample[rows[evenly(len(rows), 2_000)]]
        actions = at_steps(controller.policy.act, trial.states, trial.steps)
        if (filter_ := controller.filter) and filter_.rate is not None:
            actions = (filter_.action(trial.states, actions) - trial.states[:, filter_.last_action]) / filter_.rate
        return actions - trial.action_means.clip(-1, 1)

    def in_users_units(self, estimate: Estimate) -> float:
        return self.steps * self.scale.undo(estimate.value / self.steps)

    def gain(self, estimate: Estimate) -> float:
        """Over a poor episode."""
        return max(estimate.value - self.steps * float(np.quantile(self._rates, 0.1)), 0)

    def regret(self, estimate: Estimate) -> float:
        """How far it falls short of the best stretch of episodes, beyond their luck, as a share of the way there."""
        episodes = self.episodes
        whole = episodes.terminated | (episodes.steps > 0.7 * self.steps)
        returns = np.where(episodes.terminated, episodes.returns, episodes.returns * self.steps / episodes.steps)[whole]
        if len(returns) < 3:
            return np.nan
        width = max(2, len(returns) // 6)
        luck = np.median(np.abs(np.diff(returns[len(returns) // 3 :])))
        best = np.convolve(returns, np.ones(width) / width, "valid").max() - luck / np.sqrt(width)
        poor = max(
            np.quantile(returns, 0.1), best - 5 * (best - np.median(returns)) - 5 * luck - abs(best - estimate.value)
        )
        return float(np.clip((best - estimate.value) / max(best - poor, 2 * luck, self._least_gain(best)), 0, 1))

    @cached_property
    def _rates(self) -> Array:
        """Each episode's reward for a step."""
        return self.episodes.returns / np.where(self.episodes.terminated, self.steps, self.episodes.steps)

    def _least_gain(self, best: float) -> float:
        """Where most episodes are alike, their spread is no measure of what matters."""
        rewards = -self.sample.costs[np.isfinite(self.sample.costs) & ~self.sample.ended]
        usual = float(np.ptp(np.quantile(rewards, [0.1, 0.98]))) if len(rewards) else 0.0
        return max(0.1 * self.steps * usual, 0.3 * abs(best) * bool(self.sample.ended.any()), 1e-300)


def improves(fresh: Estimate, tried: Estimate, gain: float, losers: Sequence[Estimate] = ()) -> bool:
    """Whether the model's case for an untried policy is worth the risk to the tried one's `gain`.

    A model that was wrong about the trial may also miss how the new policy fails, so it then has to promise much.
    So does one that flatters any of the `losers`: the winner's trial alone is the one on which it looks best.
    """
    lead, error = fresh.lead_over(tried)
    worst = max([tried.miss, *(each.shortfall for each in losers)])
    return lead >= error + max(tried.miss / 2, min(10 * worst, gain / 4))


def is_clearly_worse(fresh: Estimate, earlier: Estimate) -> bool:
    lead, error = fresh.lead_over(earlier)
    return lead < -(3 * error + 0.05 * earlier.paths.std() + abs(earlier.bias) * (earlier.bias < 0))
