"""The return to expect of a controller, in closed loop on the readings of models that it was not optimised for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.offline.armax import Armax
from rkhs_pi_agent.offline.folds import outvoted
from rkhs_pi_agent.offline.laws import Law
from rkhs_pi_agent.offline.signals import VALIDATION, Signals, side_by_side
from rkhs_pi_agent.offline.simulators import Simulator

Formula = Callable[[Array, Array], Array]
"""The reward of observations and scaled actions."""


@dataclass(frozen=True)
class ReturnEstimate:
    """Undiscounted sums over an episode, from the logged episodes' starts, under their set points and disturbances."""

    logged: float
    predicted: float
    uncertainty: float  # two standard deviations
    steps: int  # of the longest
    outside_data: float  # the share of the policy's steps where the models' leverage is beyond its limit
    regressed: float | None = None  # the logged controller's, on the same models and towards the same targets

    @property
    def is_clearly_better(self) -> bool:
        rival = self.logged if self.regressed is None else max(self.logged, self.regressed)
        return self.predicted - self.uncertainty > rival


class _Runs(NamedTuple):
    returns: Array  # (copies, episodes)
    outside_data: float


@dataclass(frozen=True)
class Replay:
    """The logged episodes, to be run again under other laws."""

    signals: Signals
    models: Sequence[Simulator]
    formula: Formula | None
    rng: np.random.Generator

    def estimate(self, law: Law, rival: Law | None, reward_errors: Array) -> ReturnEstimate:
        """The variance adds the models' disagreement, the paths' noise, and the held-out `reward_errors` of a step."""
        sample, runs = self.signals.sample, self._runs(law)
        logged = -np.array([sample.costs[rows].sum() for rows in self._episodes])
        means = np.array([each.returns.mean() for each in runs])
        noise = np.mean([_sampling_variance(each.returns, logged) for each in runs])
        variance = means.var(ddof=1) + noise
        if len(errors := self._lengths.mean() * reward_errors):
            variance += errors.mean() ** 2 + errors.var() / len(errors)
        return ReturnEstimate(
            logged=float(logged.mean()),
            predicted=float(means.mean()),
            uncertainty=2 * float(np.sqrt(variance)),
            steps=int(self._lengths.max()),
            outside_data=float(np.mean([each.outside_data for each in runs])),
            regressed=float(np.mean([each.returns.mean() for each in self._runs(rival)])) if rival else None,
        )

    def _runs(self, law: Law) -> list[_Runs]:
        """Without any outvoted models, at either end."""
        runs = sorted((self._run(law, model) for model in self.models), key=lambda each: each.returns.mean())
        return runs[outvoted(self.models) : len(runs) - outvoted(self.models)]

    @property
    def _episodes(self) -> list[range]:
        return [self.signals.episodes[index] for index in evenly(len(self.signals.episodes), VALIDATION.paths)]

    @property
    def _lengths(self) -> Array:
        """An episode that terminated could have gone on for as long as any other."""
        longest = max(map(len, self.signals.episodes))
        return np.array([longest if self.signals.sample.ended[rows[-1]] else len(rows) for rows in self._episodes])

    def _capped(self, learned: Array | float) -> Array:
        """A cost is never negative, and a reward above any that was logged is more likely an error than a gain."""
        return np.minimum(learned, max(-self.signals.sample.costs.min(), 0))

    def _run(self, law: Law, model: Simulator) -> _Runs:
        """A linear model meets the noise and the loads that the plant met, so one copy of each episode is enough."""
        signals, paths = self.signals, VALIDATION.paths // (8 if law.steps else 1)
        copies = 1 if isinstance(model, Armax) else max(paths // len(self._episodes), 2)
        schedule, lengths = side_by_side(self._episodes, copies)[0], np.tile(self._lengths, copies)
        state, history = model.start(schedule[0]), signals.history(schedule[0], law.steps)
        earned, alive = np.zeros(len(lengths)), np.ones(len(lengths))
        taken = outside = 0.0
        for elapsed in range(0, lengths.max(), model.repeat):
            rows, next_rows = schedule.take([elapsed, elapsed + model.repeat], axis=0, mode="clip")
            actions = law.act(history)
            outcome = model.step(state, signals.inputs(actions, rows), rows, self.rng)
            rewards = self.formula(history.readings[:, 0], actions) if self.formula else self._capped(outcome.rewards)
            weights = alive * (lengths - elapsed).clip(0, model.repeat)
            earned += weights * rewards
            taken, outside = taken + weights.sum(), outside + np.sum(weights * outcome.is_outside)
            state, alive = outcome.state, alive * outcome.survival
            history = history.doing(actions).seeing(signals.observations(outcome.readings, next_rows), alive < 0)
        return _Runs(earned.reshape(copies, -1), outside / taken)


def _sampling_variance(returns: Array, logged: Array) -> float:
    """Of the mean lead over the log, which is one draw too.

    A replay of a tracker costs in proportion to the log, whose episodes differ widely in their changes of set point.
    So its error is that of a ratio estimator.
    """
    if len(returns) == 1:
        ratio = returns.mean() / logged.mean() if logged.any() else 1
        return float((returns[0] - ratio * logged).var(ddof=1) / len(logged))
    return float(returns.var(axis=0, ddof=1).mean() * (1 / returns.size + 1 / len(logged)))
