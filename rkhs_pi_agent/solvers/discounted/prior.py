"""The behaviour policy as the prior of the control, as in KL control: a step pays for leaving it.

    cost = w max(z² − 1, 0),    z² = the mean over the action's entries of (u − μ(x))² (1 / σ² − 3)

μ and σ are regressed on a log, or on the agent's own latest actions. The 3 is the precision of uniformly random
actions: those have tried everything, and set no bounds. Nothing else stops a policy that is never tried from
exploiting the model.

For discrete actions μ holds probabilities, and z² is the log of how much rarer an option is than under random ones.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.behaviour import MIN_PROBABILITY
from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.expansion.fitting import fit_expansion
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion


@dataclass(frozen=True)
class BehaviourPrior:
    mean: KernelExpansion  # μ
    precisions: Array  # (k, 1)
    weight: float  # w, in standard deviations of the reward
    choices: Choices | None = None

    @classmethod
    def of(
        cls, sample: Sample, encoding: Encoding, free: Array, weight: float, rng: np.random.Generator
    ) -> "BehaviourPrior":
        """`free`, (k,), is whether each entry of the action has any range."""
        sample = sample[evenly(len(sample), 20_000)]
        states, actions = encoding(sample.states), sample.actions.T.astype(np.float32)
        mean = fit_expansion(None, states, actions, rng, metrics=min(1 + len(sample) // 500, 4), steps=200)
        variances = (actions - mean(states)).var(axis=1, keepdims=True) + 1e-4
        return cls(mean, free[:, None] * np.maximum(1 / variances - 3, 0), weight)

    @property
    def reach(self) -> float:
        """How far from μ an action can usefully be."""
        return 1.0 if self.choices else float(min(4 / np.sqrt(self.precisions.mean() + 3), 1))

    def cost(self, states: Array, actions: Array) -> Array:
        """Of `actions`, (k, n), at `states`, (d, n)."""
        means = self.mean(states).clip(-1, 1)
        if self.choices:
            squares = (actions * np.log(self.choices.uniform[:, None] / means.clip(MIN_PROBABILITY))).max(axis=0)
        else:
            squares = np.mean(self.precisions * (actions - means) ** 2, axis=0)
        return self.weight * np.maximum(squares - 1, 0)
