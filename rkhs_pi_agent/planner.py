"""The default estimator: passes of the recursion, each on support that follows the pass before."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.arrays import Array, rows_of
from rkhs_pi_agent.backup import Backup
from rkhs_pi_agent.backward import discounted_pass, finite_horizon_pass, quadratic_pass
from rkhs_pi_agent.costs import StateCost
from rkhs_pi_agent.embedding import Resolution
from rkhs_pi_agent.model import Model
from rkhs_pi_agent.plan import Plan
from rkhs_pi_agent.polynomials import monomial_count
from rkhs_pi_agent.sample import Sample
from rkhs_pi_agent.support import Corridor, quadratic_support, stationary_support
from rkhs_pi_agent.territory import Territory, worth_planning_for
from rkhs_pi_agent.trial import compare, trial_costs

FINITE_RANK, RANK_TIMES_ENTRIES = 100, 350
FINITE_SUPPORT = 4  # the support is in states for each landmark
LEAST_SUPPORT, STATES_PER_TERM = 280, 6  # the terms are the quadratic's
STATIONARY_RANK, STATIONARY_SUPPORT = 400, 10
RANK_PER_ENTRY, RANK_PER_ROOT_SAMPLE, LEAST_RANK = 45, 5, 40
FINITE_SCOUT_PASSES, FINITE_FINAL_PASSES = (1, 3), (2, 10)  # the least and the most
CREEP = 0.005  # under curved dynamics, passes go on while they save this share of the cost
SHORTER, LONGER = 0.4, 1.3  # factors on the stride
SCOUT_PASSES, FINAL_PASSES = 3, 6  # for stationary problems
FINAL_ROUNDS, TRIED = 3, 4  # after each round of passes, its last few go on trial
SETTLED = 0.15  # no further round if their costs agree to this share
NO_KERNEL = Resolution(rank=1, width=1.0, ridge=1e12, roundness=1.0)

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
            return self._finite_passes(cost, last, last.stride if last else 1.0, *FINITE_SCOUT_PASSES)
        plans = [self._discounted_passes(cost, last, SCOUT_PASSES)[-1], *self._quadratic_plans(cost)]
        return plans[int(self._trial(cost, plans).argmin()) if plans[1:] else 0]

    def settle(self, cost: StateCost, last: Plan | None) -> Plan:
        """A plan whose support has had time to gather around its own paths."""
        if self.horizon:
            least, most = FINITE_FINAL_PASSES
            return self._finite_passes(cost, last, 1.0, *((least, most) if last else (2 * least, 2 * most)))
        rivals = [last, *self._quadratic_plans(cost)] if last else self._quadratic_plans(cost)
        for _ in range(FINAL_ROUNDS):
            plans = self._discounted_passes(cost, last, FINAL_PASSES if last else 4 * FINAL_PASSES)
            last, rivals = plans[-1], [*rivals, *plans[-TRIED:]]
            totals = self._trial(cost, rivals)
            rivals, passed = [rivals[int(totals.argmin())]], totals[-TRIED:]
            if rivals[0].looks_ahead or np.median(passed) - passed.min() <= SETTLED * abs(passed.min()):
                break
        return rivals[0]

    def finite_pass(
        self, cost: StateCost, last: Plan | None, stride: float = 1.0, known_values: KnownValues | None = None
    ) -> Plan:
        horizon, entries = self.horizon or 1, self.sample.states.shape[1]
        corridor = Corridor(self.model, last, self.sample, horizon, self.rng)
        # The more entries, the further apart the support, and the more is best left to the quadratic.
        rank, ridge = self.rank or min(FINITE_RANK, RANK_TIMES_ENTRIES // entries), 0.01 * entries**2
        size = max(FINITE_SUPPORT * rank, LEAST_SUPPORT, STATES_PER_TERM * self._unknowns(0))
        resolution = Resolution(rank, width=2.5, ridge=ridge, roundness=0.01)

        def backup_around(steps: range) -> Backup:
            return Backup(self.model, corridor.around(steps, size), resolution, self.rng)

        return finite_horizon_pass(self.model, cost, horizon, backup_around, last, stride, known_values)

    def _discounted_pass(self, cost: StateCost, last: Plan | None) -> Plan:
        count, size = self.sample.states.shape
        called_for = min(RANK_PER_ENTRY * size, int(RANK_PER_ROOT_SAMPLE * np.sqrt(count)), STATIONARY_RANK)
        rank = self.rank or max(called_for, LEAST_RANK)
        support = STATIONARY_SUPPORT * max(self._unknowns(rank), LEAST_RANK)
        paths, rows = stationary_support(self.model, last, self.sample.starts, self._territory, support, self.rng)
        resolution = Resolution(rank, width=1.5, ridge=0.01, roundness=1.0)
        backup = Backup(self.model, rows_of(paths.aims)[rows], resolution, self.rng)
        return discounted_pass(self.model, cost, self.discount, paths, rows, backup, last)

    def _discounted_passes(self, cost: StateCost, last: Plan | None, count: int) -> list[Plan]:
        plan = self._discounted_pass(cost, last)
        return [plan] if count == 1 else [plan, *self._discounted_passes(cost, plan, count - 1)]

    def _quadratic_plans(self, cost: StateCost) -> list[Plan]:
        """One under linear dynamics, where the quadratic may be exact and the kernel only add noise; else none."""
        if not self.model.dynamics.is_linear:
            return []
        states = quadratic_support(self.sample, FINITE_SUPPORT * max(self._unknowns(0), LEAST_RANK), self.rng)
        return [quadratic_pass(self.model, cost, self.discount, Backup(self.model, states, NO_KERNEL, self.rng))]

    def _trial(self, cost: StateCost, plans: list[Plan]) -> Array:
        return trial_costs(self.model, cost, plans, self.sample.starts, self._territory, self.discount, self.rng)

    @cached_property
    def _territory(self) -> Territory:
        return worth_planning_for(self.sample)

    def _finite_passes(self, cost: StateCost, last: Plan | None, stride: float, least: int, most: int) -> Plan:
        """A pass is a Newton step, and can overshoot. After one that does harm, try again with a shorter stride."""
        kept = None
        for done in range(1, most + 1):
            plan = self.finite_pass(cost, last, stride)
            verdict = compare(self.model, cost, plan, last, self.sample, self.rng)
            if not verdict.acceptable:
                stride *= SHORTER
                continue
            converged = verdict.borne_out and (self.model.dynamics.is_linear or verdict.gain < CREEP)
            if done >= least and stride == 1 and converged:
                return plan
            kept = last = plan
            stride = min(stride * (LONGER if verdict.borne_out else 1), 1.0)
        return replace(kept or plan, stride=max(stride, SHORTER**2))

    def _unknowns(self, rank: int) -> int:
        return max(rank, monomial_count(self.sample.states.shape[1], 2))
