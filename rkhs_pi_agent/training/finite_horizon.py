"""Learning with a horizon: a control-affine model, and a backward pass of either estimator."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.control.controller import Controller, at_steps
from rkhs_pi_agent.data.behaviour import effective_share, policy_ratios
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS, validate_control_affine
from rkhs_pi_agent.filtering.filter import Filter
from rkhs_pi_agent.filtering.fitting import fit_filter
from rkhs_pi_agent.filtering.past import filtered
from rkhs_pi_agent.linear.estimator import solve_linear
from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost, StateCost
from rkhs_pi_agent.model.finite_horizon.importance import passive_log_weights
from rkhs_pi_agent.model.finite_horizon.model import Model, fit_model
from rkhs_pi_agent.numerics.arrays import evenly
from rkhs_pi_agent.screening.inliers import inlier_mask
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.solvers.finite_horizon.planner import FinitePlanner, is_mostly_quadratic
from rkhs_pi_agent.solvers.policy import Policy
from rkhs_pi_agent.training.exploration import Spread
from rkhs_pi_agent.training.objective import move_costs
from rkhs_pi_agent.training.selection import Evidence
from rkhs_pi_agent.training.state import Candidate, ExplorationState, LearningState


@dataclass(frozen=True)
class Schedule:
    first_episodes: int = 5
    gap_per_root: float = 14  # refits come at gaps that grow as √n, and from some size on, as n
    gap_share: float = 1 / 4
    quadratic_gap_share: float = 1 / 2  # where each pass is nearly exact
    max_std: float = 0.4  # of the exploration noise
    noise_multiple: float = 1.6  # it is that multiple of the system's own noise, if less
    flat_std: float = 0.9  # while no state has looked better than another, the noise is large and keeps its direction
    flat_correlation: float = 0.95


SCHEDULE = Schedule()


def refit_gap(done: int, horizon: int, last: ExplorationState | None) -> float:
    if not done:
        return SCHEDULE.first_episodes * horizon
    quadratic = last and isinstance(last.model, Model) and is_mostly_quadratic(last.model)
    share = SCHEDULE.quadratic_gap_share if quadratic else SCHEDULE.gap_share
    return float(max(SCHEDULE.gap_per_root * np.sqrt(done), share * done))


def behaviour(controller: Controller, model: Model | None, std: float | None) -> tuple[Controller, Spread]:
    """It follows a policy's regressed actions, without the look-ahead. `std` is the user's."""
    matched = min(SCHEDULE.noise_multiple * model.action_noise, SCHEDULE.max_std) if model else 0.0
    spread = Spread(matched or SCHEDULE.max_std)
    if not (model and isinstance(controller.policy, Plan | LinearSolution)):
        return controller, spread
    if model.flat_reward and std is None:
        spread = Spread(SCHEDULE.flat_std, SCHEDULE.flat_correlation)
    return replace(controller, policy=_Guessing(controller.policy)), spread


class _Guessing:
    def __init__(self, policy: Plan | LinearSolution) -> None:
        self.act, self.log_psi, self.temperature = policy.guess, policy.log_psi, policy.temperature


@dataclass(frozen=True)
class FiniteHorizon:
    state: LearningState
    may_restart: bool = False

    @property
    def discount(self) -> float:
        return 1.0

    @cached_property
    def model(self) -> Model:
        return (None if self.state.new else self._last_model) or self._fit_model(self._inliers)

    @cached_property
    def evidence(self) -> Evidence:
        """Each pass has been checked on the model already, so only real episodes add anything."""
        return Evidence(self._sample, self._horizon, None, self.state.tuning.trials.starts)

    def exploring(self) -> Controller:
        return self._controller(
            self._policy(exploring=True) if self.state.settings.exploration == "optimistic" else None
        )

    def candidate(self, near: Candidate | None = None, for_trial: bool = False) -> Candidate:
        policy = self._policy(exploring=False)
        trust = policy.correction_trust if isinstance(policy, Plan) else np.nan
        return Candidate("path integral", self.state.next_number, self._controller(policy), trust)

    def validation(self, controller: Controller | None) -> Diagnosis | None:
        state, model = self.state, self._last_model
        if not (model and state.new >= MIN_ROWS and state.seen - state.new > state.task_began):
            return None
        diagnosis = validate_control_affine(model, self._as_modelled(self._sample[-state.new :]))
        return replace(diagnosis, effective_sample_share=self._sample_share(controller)) if controller else diagnosis

    def diagnose(self, refit: bool) -> Diagnosis | None:
        """With `refit`, a model of four fifths of the buffer is tested on the stretches between."""
        state, solution = self.state, self.state.solution
        sample = self._sample if state.cost else self._inliers
        held_out = np.arange(len(sample)) // min(self._horizon, max(len(sample) // 10, 1)) % 5 == 4
        diagnosis: Diagnosis | None
        if refit:
            diagnosis = validate_control_affine(self._fit_model(sample[~held_out]), self._as_modelled(sample[held_out]))
        else:
            diagnosis = self.validation(None) or (state.exploration.diagnosis if state.exploration else None)
        return diagnosis and replace(
            diagnosis,
            effective_sample_share=self._sample_share(solution.controller if solution else None),
            reward_varies=not self._latest_model.flat_reward,
        )

    @cached_property
    def _filter(self) -> Filter | None:
        """It is fitted again each time that the data passes a power of the growth, and kept from task to task."""
        state, exploration = self.state, self.state.exploration
        if not state.problem.horizon or state.settings.estimator == "linear":
            return None
        if exploration:
            before, now = np.log([exploration.seen, state.seen]) // np.log(state.tuning.schedule.restart_growth)
            if before == now or state.inherited or not self.may_restart:
                return exploration.controller.filter
        return fit_filter(state.identified, state.settings.history, state.generator(3))

    @cached_property
    def _sample(self) -> Sample:
        if self._filter is None:
            return self.state.sample
        sample = filtered(self.state.sample, self._filter)[0]
        return replace(sample, costs=sample.costs + move_costs(self.state, self._filter, sample.actions))

    @cached_property
    def _inliers(self) -> Sample:
        return self._sample[inlier_mask(self._sample, self.state.problem.horizon)]

    @property
    def _horizon(self) -> int:
        assert self.state.problem.horizon
        return self.state.problem.horizon

    @property
    def _last(self) -> ExplorationState | None:
        exploration = self.state.exploration
        return exploration if exploration and exploration.controller.filter == self._filter else None

    @property
    def _last_model(self) -> Model | None:
        return self._last.model if self._last and isinstance(self._last.model, Model) else None

    @property
    def _latest_model(self) -> Model:
        solution = self.state.solution
        return solution.model if solution and isinstance(solution.model, Model) else self.model

    def _controller(self, policy: Policy | None) -> Controller:
        return Controller(self.state.problem, self.state.clock, policy, self._filter, self.state.guard)

    def _policy(self, exploring: bool) -> Plan | LinearSolution:
        state, settings, model, sample = self.state, self.state.settings, self.model, self._inliers
        cost: StateCost = self._given_cost or replace(model.cost, beta=-1.0 if exploring else 1.0)
        if settings.estimator == "linear":
            passive, learned = state.problem.spaces.passive_action, state.cost is None
            return solve_linear(
                model, sample, self._horizon, cost, settings, passive, observed=learned, exploring=exploring
            )
        model = model.without_state_costs() if state.cost else model
        observed = None if settings.weights == "none" else self._as_modelled(sample[evenly(len(sample), 20_000)])
        rng = state.generator(int(not exploring))
        planner = FinitePlanner(model, sample, self._horizon, settings.rank, rng, observed)
        policy = self._last.controller.policy if self._last else None
        last = policy if isinstance(policy, Plan) else None
        return planner.explore(cost, last) if exploring else planner.solve(cost, last)

    @property
    def _given_cost(self) -> GivenCost | None:
        cost, filter_ = self.state.cost, self._filter
        return GivenCost(lambda states, step: cost(filter_.readings(states), step)) if cost and filter_ else cost

    def _fit_model(self, sample: Sample) -> Model:
        """A declared control cost is of the action, so that of a move has to be learned."""
        state, sets_moves = self.state, self._filter is not None and self._filter.rate is not None
        known = None if sets_moves else state.problem.control_cost
        if not (known or state.inherited or np.isfinite(sample.costs).any()):
            known = state.inherited_control_cost
        return fit_model(sample, known, self._last_model, state.inherited, learn_cost=state.cost is None)

    def _as_modelled(self, sample: Sample) -> Sample:
        """Under a given cost, the observed rewards are not what the model stands for."""
        return replace(sample, costs=np.full(len(sample), np.nan)) if self.state.cost else sample

    def _sample_share(self, controller: Controller | None) -> float:
        state, sample = self.state, self._sample[evenly(len(self._sample), 2_000)]
        if state.settings.estimator == "linear":
            passive = state.problem.spaces.passive_action
            log_weights = passive_log_weights(self._latest_model.dynamics, sample, passive)
            return np.nan if log_weights is None else effective_share(log_weights)
        planned = np.zeros_like(sample.actions)
        if controller and (policy := controller.policy) and controller.filter == self._filter:
            planned = at_steps(policy.guess if isinstance(policy, Plan) else policy.act, sample.states, sample.steps)
        return effective_share(np.log(policy_ratios(sample, planned)))
