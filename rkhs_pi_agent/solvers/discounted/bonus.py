"""What a step earns or pays for the model's uncertainty, in standard deviations of the reward.

    bonus = a log(1 + ℓ) + b z,    z = log(1 + e / ē), standardised over the data

With ℓ the leverage, the first term is the information gain. With σ the size of the model's residuals, e = σ √ℓ is the
standard error of its prediction, and ē the mean of that over the data. It is large at contacts and limits.
So curiosity, b > 0, leads to contacts, and caution, b < 0, keeps a policy from exploiting the errors there.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.model.discounted.transition import TransitionModel
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, spread

SMALL_ERROR = 0.006  # the ē that halves b, in standard deviations of the increments


@dataclass(frozen=True)
class Bonus:
    information: float = 0.0  # a
    slope: float = 0.0  # b, over the deviation of log(1 + e / ē)
    mean: float = 0.0  # of the same
    mean_error: float = 1.0  # ē

    @classmethod
    def of(cls, transition: TransitionModel, windows: Windows, information: float, weight: float) -> "Bonus":
        """b is `weight`, but fades where the model is accurate: such errors are worth neither seeking nor avoiding."""
        _, noise, leverage = transition(windows.states, windows.actions)
        errors = noise * np.sqrt(leverage)
        mean_error = float(errors.mean()) + 1e-12
        logs = np.log1p(errors / mean_error)
        weight *= mean_error / (mean_error + SMALL_ERROR)
        return cls(information, weight / float(spread(logs[None])[0]), float(logs.mean()), mean_error)

    def __call__(self, leverage: Array, noise: Array) -> Array:
        logs = np.log1p(noise * np.sqrt(leverage) / self.mean_error)
        return self.information * np.log1p(leverage) + self.slope * (logs - self.mean)
