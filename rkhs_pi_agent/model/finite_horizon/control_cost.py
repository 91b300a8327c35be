"""The part of a step's cost that depends on the action: declared, or learned.

c(x, u) = a(x) + b(x)·u + ½ uᵀ H u
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.sample import with_time
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.regression import Regression
from rkhs_pi_agent.numerics.polynomials import Quadratic, convex_part


@dataclass(frozen=True)
class LearnedControlCost:
    """The whole cost of a step, as a quadratic in the action whose lower terms vary with the state."""

    regression: Regression
    timed: bool  # whether the step's number is an input
    lowest: float  # no step is believed to cost less, however the regression extrapolates

    def at(self, states: Array, step: int) -> ActionCost:
        regression, polynomial = self.regression, self._polynomial
        inputs = with_time(states, step) if self.timed else states
        size = inputs.shape[1]
        points = np.zeros((len(regression.centre), len(states)))
        points[:size] = ((inputs - regression.centre[:size]) / regression.spread[:size]).T
        base, gradient = polynomial.with_gradient(points)
        slope = gradient[size:].T
        if len(regression.landmarks):
            curved = regression.kernel_part(inputs)[:, 0]
            base, slope = base + curved[:, 0], slope + curved[:, 1:]
        return ActionCost(np.maximum(base, self.lowest), slope, self.curvature)

    def without_state_cost(self) -> ActionCost:
        """The control cost alone, as it is at the mean state."""
        return ActionCost(np.zeros(()), self._polynomial.slope[-len(self.curvature) :], self.curvature)

    @cached_property
    def curvature(self) -> Array:
        size = len(self.regression.kernel.on_states.length_scales)
        return convex_part(self._polynomial.curvature[size:, size:])

    @cached_property
    def _polynomial(self) -> Quadratic:
        return Quadratic.from_coefficients(self.regression.coefficients[:, 0], len(self.regression.centre))


ControlCost = ActionCost | LearnedControlCost
