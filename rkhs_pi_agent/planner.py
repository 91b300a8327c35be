"""The default estimator: passes of the recursion, each on support that follows the pass before."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.arrays import Array, rows_of
from rkhs_pi_agent.backup import Backup
from rkhs_pi_agent.backward import discounted_pass, finite_horizon_pass
from rkhs_pi_agent.costs import StateCost
from rkhs_pi_agent.embedding import Resolution
from rkhs_pi_agent.model import Model
from rkhs_pi_agent.plan import Plan
from rkhs_pi_agent.polynomials import monomial_count
from rkhs_pi_agent.sample import Sample
from rkhs_pi_agent.support import Corridor, stationary_support
from rkhs_pi_agent.trial import best_in_trial, is_borne_out

FINITE_RANK, FINITE_SUPPORT = 70, 4  # the support is in states for each landmark
STATIONARY_RANK, STATIONARY_SUPPORT = 400, 10
RANK_PER_ENTRY, RANK_PER_ROOT_SAMPLE, LEAST_RANK = 45, 5, 40
FINITE_PASSES, EXTRA_PASSES = 2, 3
SCOUT_PASSES, FINAL_PASSES = 3, 6  # for stationary problems

KnownValues = Callable[[Array, int], Array]


@dataclass(frozen=True)
class Planner:
    model: Model
    sample: Sample
    horizon: int | None
    discount: float
    rank: int | None
    rng: np.random.Generator

    def scout(self, cost: StateCost, last: Plan | None) -> Plan:
        """A rough plan, good enough to gather data with."""
        if self.horizon:
            return self._until_borne_out(cost, last, least=1)
        return self._discounted_passes(cost, last, SCOUT_PASSES)[-1]

    def settle(self, cost: StateCost, last: Plan | None) -> Plan:
        """A plan whose support has had time to gather around its own paths."""
        if self.horizon:
            return self._until_borne_out(cost, last, least=FINITE_PASSES if last else 2 * FINITE_PASSES)
        plans = self._discounted_passes(cost, last, FINAL_PASSES if last else 4 * FINAL_PASSES)
        rivals = [last, *plans] if last else plans[-FINAL_PASSES:]
        return best_in_trial(self.model, cost, rivals, self.sample, self.discount, self.rng)

    def finite_pass(self, cost: StateCost, last: Plan | None, known_values: KnownValues | None = None) -> Plan:
        horizon, rank = self.horizon or 1, self.rank or FINITE_RANK
        corridor = Corridor(self.model, last, self.sample, horizon, self.rng)
        size = FINITE_SUPPORT * max(rank, 2 * self._unknowns(0), FINITE_RANK)
        # The more entries, the further apart the support, and the more is best left to the quadratic.
        ridge = 0.01 * self.sample.states.shape[1] ** 2
        resolution = Resolution(rank, width=2.5, ridge=ridge, roundness=0.01)

        def backup_around(steps: range) -> Backup:
            return Backup(self.model, corridor.around(steps, size), resolution, self.rng)

        return finite_horizon_pass(self.model, cost, horizon, backup_around, known_values)

    def _discounted_pass(self, cost: StateCost, last: Plan | None) -> Plan:
        count, size = self.sample.states.shape
        called_for = min(RANK_PER_ENTRY * size, int(RANK_PER_ROOT_SAMPLE * np.sqrt(count)), STATIONARY_RANK)
        rank = self.rank or max(called_for, LEAST_RANK)
        support = STATIONARY_SUPPORT * max(self._unknowns(rank), LEAST_RANK)
        paths, rows = stationary_support(self.model, last, self.sample, support, self.rng)
        resolution = Resolution(rank, width=1.5, ridge=0.01, roundness=1.0)
        backup = Backup(self.model, rows_of(paths.aims)[rows], resolution, self.rng)
        return discounted_pass(self.model, cost, self.discount, paths, rows, backup, last)

    def _discounted_passes(self, cost: StateCost, last: Plan | None, count: int) -> list[Plan]:
        plan = self._discounted_pass(cost, last)
        return [plan] if count == 1 else [plan, *self._discounted_passes(cost, plan, count - 1)]

    def _until_borne_out(self, cost: StateCost, last: Plan | None, least: int) -> Plan:
        """A plan that leaves its support was made by extrapolation. The next pass fits where it went."""
        plan = self.finite_pass(cost, last)
        for done in range(1, least + EXTRA_PASSES):
            if done >= least and is_borne_out(self.model, cost, plan, self.sample, self.rng):
                break
            plan = self.finite_pass(cost, plan)
        return plan

    def _unknowns(self, rank: int) -> int:
        return max(rank, monomial_count(self.sample.states.shape[1], 2))
