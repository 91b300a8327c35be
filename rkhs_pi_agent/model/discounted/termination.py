"""The chance that an episode terminates within a window, and what the window pays if it does.

Both are regressed on the transition model's prediction and not on the observed next state: that is what they are
given along imagined paths, and it need not show the crash that ended the episode. The predicted reward
is an input too, since a goal or a fall is often a threshold on just what the reward measures.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, columns
from rkhs_pi_agent.numerics.expansion.descent import Rates, logistic
from rkhs_pi_agent.numerics.expansion.fitting import fit_expansion
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion


@dataclass(frozen=True)
class TerminationModel:
    log_odds: KernelExpansion  # fitted with terminations oversampled
    log_oversampling: float
    reward: KernelExpansion | None  # None if no termination has been seen with its reward
    low: float  # the range of those rewards
    high: float

    def __call__(self, inputs: Array, rewards: Array) -> tuple[Array, Array]:
        """The chance of going on, and the expected reward given `rewards` for going on: each (n,)."""
        inputs = inputs.astype(np.float32, copy=False)
        chances = expit(self.log_odds(inputs)[0] - self.log_oversampling)
        if self.reward:
            rewards = rewards + chances * (self.reward(inputs)[0].clip(self.low, self.high) - rewards)
        return 1 - chances, rewards


def fit_termination(
    windows: Windows,
    inputs: Array,
    new: int,
    last: TerminationModel | None,
    rng: np.random.Generator,
) -> TerminationModel:
    """`inputs` are predicted for the `windows`: a column for each."""
    ended = windows.terminated
    oversampling = max(1.0, 0.1 / float(ended.mean()))
    log_odds = fit_expansion(
        last.log_odds if last else None,
        inputs,
        ended[None].astype(np.float32),
        rng,
        metrics=2,
        steps=100 + min(new, 5_000) // 7,
        loss=logistic,
        rates=Rates(weight=0.25, metric_decay=0.1),
        odds=np.where(ended, oversampling, 1),
    )
    rewarded = np.flatnonzero(ended & np.isfinite(windows.rewards))
    if not len(rewarded):
        return TerminationModel(log_odds, float(np.log(oversampling)), None, 0.0, 0.0)
    rewards, start = windows.rewards[None, rewarded], last.reward if last else None
    reward = fit_expansion(
        start, columns(inputs, rewarded), rewards, rng, metrics=1, steps=60, rates=Rates(weight_decay=0.3)
    )
    return TerminationModel(log_odds, float(np.log(oversampling)), reward, float(rewards.min()), float(rewards.max()))
