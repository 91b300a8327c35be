"""The default estimator with a horizon: passes of the recursion, each on support that follows the pass before."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.backup import Backup
from rkhs_pi_agent.backward import finite_horizon_pass
from rkhs_pi_agent.costs import StateCost
from rkhs_pi_agent.embedding import Resolution
from rkhs_pi_agent.model import Model
from rkhs_pi_agent.plan import Plan
from rkhs_pi_agent.polynomials import monomial_count
from rkhs_pi_agent.sample import Sample
from rkhs_pi_agent.support import Corridor
from rkhs_pi_agent.trial import Verdict, compare

MOST_RANK, RANK_TIMES_ENTRIES = 100, 350
LEAST_SUPPORT, STATES_PER_LANDMARK, STATES_PER_TERM = 280, 4, 6  # the terms are the quadratic's
SCOUT_PASSES, FINAL_PASSES = (1, 3), (2, 10)  # the least and the most
SHORTER, LONGER = 0.4, 1.3  # factors on the stride
CREEP = 0.005  # under curved dynamics, passes go on while they save this share of the cost
LEAP = 1.5  # under any dynamics, the final passes go on while they save this much


@dataclass(frozen=True)
class FinitePlanner:
    model: Model
    sample: Sample
    horizon: int
    rank: int | None
    rng: np.random.Generator

    def scout(self, cost: StateCost, last: Plan | None) -> Plan:
        """A rough plan, good enough to gather data with."""
        return self._passes(cost, last, last.stride if last else 1.0, *SCOUT_PASSES, leap=np.inf)

    def settle(self, cost: StateCost, last: Plan | None) -> Plan:
        """A plan whose support has had time to gather around its own paths."""
        least, most = (count if last else 2 * count for count in FINAL_PASSES)
        return self._passes(cost, last, 1.0, least, most, LEAP)

    def one_pass(
        self,
        cost: StateCost,
        last: Plan | None,
        stride: float = 1.0,
        known_values: Callable[[Array, int], Array] | None = None,
    ) -> Plan:
        entries = self.sample.states.shape[1]
        corridor = Corridor(self.model, last, self.sample, self.horizon, self.rng)
        # The more entries, the further apart the support, and the more is best left to the quadratic.
        rank, ridge = self.rank or min(MOST_RANK, RANK_TIMES_ENTRIES // entries), 0.01 * entries**2
        size = max(STATES_PER_LANDMARK * rank, STATES_PER_TERM * monomial_count(entries, 2), LEAST_SUPPORT)
        resolution = Resolution(rank, width=2.5, ridge=ridge, roundness=0.01)

        def backup_around(steps: range) -> Backup:
            return Backup(self.model, corridor.around(steps, size), resolution, self.rng)

        return finite_horizon_pass(self.model, cost, self.horizon, backup_around, last, stride, known_values)

    def _passes(self, cost: StateCost, last: Plan | None, stride: float, least: int, most: int, leap: float) -> Plan:
        """A pass is a Newton step, and can overshoot. After one that does harm, try again with a shorter stride."""
        kept = None
        for done in range(1, most + 1):
            plan = self.one_pass(cost, last, stride)
            verdict = compare(self.model, cost, plan, last, self.sample, self.rng)
            if not verdict.acceptable:
                stride *= SHORTER
                continue
            if done >= least and stride == 1 and self._has_converged(verdict, leap):
                return plan
            kept = last = plan
            stride = min(stride * (LONGER if verdict.borne_out else 1), 1.0)
        return replace(kept or plan, stride=max(stride, SHORTER**2))

    def _has_converged(self, verdict: Verdict, leap: float) -> bool:
        return verdict.borne_out and verdict.gain < (leap if self.model.dynamics.is_linear else CREEP)
