"""Learning with a horizon: a control-affine model, and a backward pass of either estimator."""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.behaviour import effective_share, policy_ratios
from rkhs_pi_agent.data.problem import Clock
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS, validate_control_affine
from rkhs_pi_agent.linear.estimator import solve_linear
from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.model.finite_horizon.costs import StateCost
from rkhs_pi_agent.model.finite_horizon.importance import passive_log_weights
from rkhs_pi_agent.model.finite_horizon.model import Model, fit_model
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.screening.inliers import inlier_mask
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.solvers.finite_horizon.planner import FinitePlanner, is_mostly_quadratic
from rkhs_pi_agent.solvers.policy import Policy
from rkhs_pi_agent.training.exploration import Behaviour
from rkhs_pi_agent.training.state import ExplorationState, LearningState, Solution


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


@dataclass(frozen=True)
class FiniteHorizon:
    state: LearningState

    def refit_gap(self, done: int) -> float:
        if not done:
            return SCHEDULE.first_episodes * self._horizon
        quadratic = self._last_model and is_mostly_quadratic(self._last_model)
        share = SCHEDULE.quadratic_gap_share if quadratic else SCHEDULE.gap_share
        return float(max(SCHEDULE.gap_per_root * np.sqrt(done), share * done))

    def discount(self) -> float:
        return 1.0

    def refit(self) -> ExplorationState:
        state, (clock, sample, model) = self.state, self.modelled()
        diagnosis = self._latest_validation()
        policy = self._policy(model, sample, exploring=True) if state.settings.exploration == "optimistic" else None
        if diagnosis and policy:
            diagnosis = replace(diagnosis, effective_sample_share=self._sample_share(model, policy))
        return ExplorationState(state.seen, clock, model, policy, diagnosis)

    def solve(self) -> Solution:
        clock, sample, model = self.modelled()
        return Solution(self.state.seen, clock, 1.0, self._policy(model, sample, exploring=False), model)

    def behaviour(self, observations: Array) -> Behaviour:
        state, exploration, model = self.state, self.state.exploration, self._last_model
        matched = min(SCHEDULE.noise_multiple * model.action_noise, SCHEDULE.max_std) if model else 0.0
        std = matched or SCHEDULE.max_std
        if not (exploration and model and isinstance(exploration.policy, Plan | LinearSolution)):
            return Behaviour(state.passive_actions(len(observations)), std)
        means = state.by_step(exploration.policy.guess, observations, exploration.clock)
        if model.flat_reward and state.settings.exploration_std is None:
            return Behaviour(means, SCHEDULE.flat_std, SCHEDULE.flat_correlation)
        return Behaviour(means, std)

    def diagnose(self, refit: bool) -> tuple[Diagnosis | None, Model, Sample]:
        """With `refit`, a model of four fifths of the buffer is tested on the stretches between."""
        state, solution, sample = self.state, self.state.solution, self.state.sample()[1]
        sample = sample if state.cost else sample[inlier_mask(sample, self._horizon)]
        held_out = np.arange(len(sample)) // min(self._horizon, max(len(sample) // 10, 1)) % 5 == 4
        diagnosis: Diagnosis | None
        if refit:
            diagnosis = validate_control_affine(self._fit_model(sample[~held_out]), self._as_modelled(sample[held_out]))
        else:
            diagnosis = self._latest_validation() or (state.exploration.diagnosis if state.exploration else None)
        model = solution.model if solution and isinstance(solution.model, Model) else self.modelled()[2]
        if diagnosis:
            share = self._sample_share(model, solution.policy if solution else None)
            diagnosis = replace(diagnosis, effective_sample_share=share, reward_varies=not model.flat_reward)
        return diagnosis, model, sample

    def modelled(self) -> tuple[Clock, Sample, Model]:
        state, (clock, sample) = self.state, self.state.sample()
        sample = sample[inlier_mask(sample, state.problem.horizon)]
        current = self._last_model if state.exploration and state.exploration.seen == state.seen else None
        return clock, sample, current or self._fit_model(sample)

    @property
    def _horizon(self) -> int:
        assert self.state.problem.horizon
        return self.state.problem.horizon

    @property
    def _last_model(self) -> Model | None:
        exploration = self.state.exploration
        return exploration.model if exploration and isinstance(exploration.model, Model) else None

    def _policy(self, model: Model, sample: Sample, exploring: bool) -> Plan | LinearSolution:
        state, settings = self.state, self.state.settings
        cost: StateCost = state.cost or replace(model.cost, beta=-1.0 if exploring else 1.0)
        if settings.estimator == "linear":
            passive, learned = state.problem.spaces.passive_action, state.cost is None
            return solve_linear(
                model, sample, self._horizon, cost, settings, passive, observed=learned, exploring=exploring
            )
        model = model.without_state_costs() if state.cost else model
        observed = None if settings.weights == "none" else self._as_modelled(sample[evenly(len(sample), 20_000)])
        rng = state.generator(int(not exploring))
        planner = FinitePlanner(model, sample, self._horizon, settings.rank, rng, observed)
        last = state.exploration.policy if state.exploration and isinstance(state.exploration.policy, Plan) else None
        return planner.explore(cost, last) if exploring else planner.solve(cost, last)

    def _fit_model(self, sample: Sample) -> Model:
        state, known = self.state, self.state.problem.control_cost
        if not (known or state.inherited or np.isfinite(sample.costs).any()):
            known = state.inherited_control_cost
        return fit_model(sample, known, self._last_model, state.inherited, learn_cost=state.cost is None)

    def _as_modelled(self, sample: Sample) -> Sample:
        """Under a given cost, the observed rewards are not what the model stands for."""
        return replace(sample, costs=np.full(len(sample), np.nan)) if self.state.cost else sample

    def _latest_validation(self) -> Diagnosis | None:
        """Of the last fit's model, on the transitions that have come since."""
        state, model = self.state, self._last_model
        if not (state.exploration and model and state.seen - MIN_ROWS >= state.exploration.seen > state.task_began):
            return None
        return validate_control_affine(
            model, self._as_modelled(state.sample()[1][state.exploration.seen - state.seen :])
        )

    def _sample_share(self, model: Model, policy: Policy | None) -> float:
        state, sample = self.state, self.state.sample()[1]
        sample = sample[evenly(len(sample), 2_000)]
        if state.settings.estimator == "linear":
            log_weights = passive_log_weights(model.dynamics, sample, state.problem.spaces.passive_action)
            return np.nan if log_weights is None else effective_share(log_weights)
        planned = np.zeros_like(sample.actions)
        if policy:
            act = policy.guess if isinstance(policy, Plan) else policy.act
            for step in np.unique(sample.steps):
                planned[sample.steps == step] = act(sample.states[sample.steps == step], step)
        return effective_share(np.log(policy_ratios(sample, planned)))
