"""Keeping a step's actions for the steps before it, while the cost to go keeps its shape.

This is modified policy iteration. Far from both ends of a long horizon one step changes little, and the loss from
stale actions is of second order in that change. Their next states are the same, so a backup needs no new features.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.nystrom import Basis, Features
from rkhs_pi_agent.solvers.finite_horizon.cost_to_go import CostToGo

MIN_SEGMENT = 25  # steps: in a shorter one, holding would save little
MAX_CHANGE = 0.05  # the deviation, over the support, of the relative change in the cost to go


@dataclass(frozen=True)
class Held:
    basis: Basis
    next_states: Features
    heights: Array  # of the cost to go there, above its floor, when the actions were chosen

    @classmethod
    def at(cls, next_states: Array, cost_to_go: CostToGo) -> "Held":
        features = cost_to_go.basis.features(next_states)
        return cls(cost_to_go.basis, features, cost_to_go.at(features) - cost_to_go.floor)

    def values(self, cost_to_go: CostToGo) -> Array | None:
        """At the next states, (n,); or None if the actions should be chosen again."""
        if cost_to_go.basis is not self.basis:
            return None
        values = cost_to_go.at(self.next_states)
        return values if np.std((values - cost_to_go.floor) / self.heights) < MAX_CHANGE else None
