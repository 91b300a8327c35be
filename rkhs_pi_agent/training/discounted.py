"""Learning with no horizon: policy iteration that goes on from one refit to the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.behaviour import effective_share, policy_ratios
from rkhs_pi_agent.data.buffer import LOGGED
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS, reward_varies, validate_plant
from rkhs_pi_agent.diagnosis.learning_curve import progress, shortfall
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.simulation import simulate
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.training.improvement import improve
from rkhs_pi_agent.training.modelling import Modelling
from rkhs_pi_agent.training.objective import EXPLORING, FINAL, FROM_A_LOG, reward_for
from rkhs_pi_agent.training.selection import Evidence
from rkhs_pi_agent.training.setup import Setup
from rkhs_pi_agent.training.state import Candidate
from rkhs_pi_agent.tuning import Schedule


def refit_gap(done: int, schedule: Schedule) -> float:
    return max(schedule.gap_per_root * done**0.5, schedule.gap_share * done) if done else schedule.first_refit


@dataclass(frozen=True)
class Discounted(Modelling):
    @property
    def discount(self) -> float:
        state, schedule = self.state, self.state.tuning.schedule
        if state.settings.gamma is not None:
            return state.settings.gamma
        if state.problem.deadline:  # it ends every path, so the discount need only keep values finite
            return 1 - 0.1 / state.problem.deadline[0]
        steps = min(schedule.look_ahead * state.episode_steps, schedule.settling * self._error_steps)
        if self.last_model and self.last_model.alternatives:
            steps = min(steps, schedule.rough_look_ahead * self.last_model.repeat)
        return 1 - 1 / min(max(steps, schedule.min_look_ahead), schedule.max_look_ahead)

    @property
    def _error_steps(self) -> float:
        """In which the slowest tracked output moves by its usual error: a value need not look much further."""
        sample, track = self.state.sample, self.state.problem.requirements.track
        outputs, set_points = sample.states[:, list(track)], sample.states[:, list(track.values())]
        moves = (sample.next_states[:, list(track)] - outputs).std(axis=0)
        return float(((outputs - set_points).std(axis=0) / moves).max()) if track and moves.all() else np.inf

    def exploring(self) -> Controller:
        if self.state.settings.exploration == "passive":
            return self._controller(None)
        return self._controller(improve(Setup(self, EXPLORING, self.discount), self._last, self._iterations(1)).policy)

    def after(self, tried: Candidate) -> "Discounted":
        """A warm start keeps the errors by which a single model has flattered a trial, so that one is fitted afresh."""
        may_err = self.model.age and not (self.model.alternatives or self.model.transition.is_linear)
        if may_err and tried.controller.filter == self.filter and self.evidence.flatters(tried):
            return replace(self, must_restart=True)
        return self

    def candidate(self, near: Candidate | None = None, for_trial: bool = False) -> Candidate:
        state, schedule = self.state, self.state.tuning.schedule
        is_log = not (near or for_trial) and np.mean(self.sample.actors == LOGGED) > 0.5
        setup = Setup(self, FROM_A_LOG if is_log else FINAL, self.discount)
        iterations = self._iterations(schedule.trial_multiple if for_trial else 1 if near else schedule.final_multiple)
        if near or for_trial:
            iterations = max(iterations, schedule.first_trial_iterations // (1 + 2 * len(state.candidates)))
        if near:
            improved = improve(setup, near.controller, iterations, state.tuning.trials.max_step)
        else:
            improved = improve(setup, self._last, iterations)
        return Candidate(
            improved.policy.actor.name, state.next_number, self._controller(improved.policy), improved.trust
        )

    @cached_property
    def evidence(self) -> Evidence:
        state, starts = self.state, self.state.tuning.trials.starts
        return Evidence(self.whole_sample, state.episode_steps, self._simulate, starts, self.reward_scale)

    def validation(self, controller: Controller | None) -> Diagnosis | None:
        state, model, first = self.state, self.last_model, len(self.sample) - self.state.new
        if not (model and first > 0 and state.new >= MIN_ROWS // 2 and state.seen - state.new > state.task_began):
            return None
        if self.filter != self.last_filter or self.reward_scale != model.reward_scale:
            return Discounted(state).validation(None) if self.may_restart else None
        return replace(validate_plant(model, self.sample, first), effective_sample_share=self._sample_share(controller))

    def diagnose(self, refit: bool) -> Diagnosis | None:
        """The held-out transitions are the latest. If the last fit saw them all, `refit` makes one that has not."""
        state, sample = self.state, self.sample
        diagnosis = self.validation(None) or (None if refit or not state.exploration else state.exploration.diagnosis)
        if refit and not diagnosis:
            first = len(sample) * 4 // 5
            diagnosis = validate_plant(self.fit(sample[:first], None), sample, first)
        was_reset = (state.transitions.truncated | state.transitions.terminated).any()
        return diagnosis and replace(
            diagnosis,
            effective_sample_share=self._sample_share(state.solution.controller if state.solution else None),
            progress=progress(sample),
            shortfall=shortfall(sample),
            horizons=len(sample) * (1 - self.discount) if was_reset else np.nan,
            episodes=max(float(sample.first.sum()), len(sample) / state.episode_steps) if was_reset else np.nan,
            reward_varies=bool(sample.ended.any() or state.cost or reward_varies(sample)),
        )

    def _controller(self, policy: StationaryPolicy | None) -> Controller:
        return Controller(self.state.problem, self.state.clock, policy, self.filter, self.state.guard)

    @property
    def _last(self) -> Controller | None:
        exploration = self.state.exploration
        return exploration.controller if exploration and exploration.seen > self.state.task_began else None

    def _iterations(self, multiple: float) -> int:
        """In proportion to the transitions that the last policy has not seen."""
        schedule, rows, is_first = self.state.tuning.schedule, len(self.sample), not (self._last and self._last.policy)
        steps = max(refit_gap(rows, schedule), rows if is_first else self.state.new)
        iterations = np.clip(steps / schedule.steps_per_iteration, schedule.min_iterations, schedule.max_iterations)
        return int(iterations * (multiple + is_first) * self.growth)

    def _simulate(self, controller: Controller, starts: Array, steps: Array) -> Array | None:
        model, policy = self.model, controller.policy
        if controller.filter != self.filter or not isinstance(policy, StationaryPolicy):
            return None
        reward = reward_for(self.state, model, self.filter)
        objective = Objective(model.at_single_steps(), reward, 1.0)

        def actor(points: Array) -> Array:
            return policy.act(model.encoding.decode(points)).T

        points, repeat = model.domain.project(model.encoding(starts)), objective.model.repeat
        return simulate(objective, [actor], points, steps / repeat, self.state.seed + self.state.seen).returns[0]

    def _sample_share(self, controller: Controller | None) -> float:
        sample = self.sample[evenly(len(self.sample), 2_000)]
        spaces = self.state.problem.spaces
        if controller and controller.policy and controller.filter == self.filter:
            policy = controller.policy
            planned = (
                policy.mean_action(sample.states)
                if isinstance(policy, StationaryPolicy)
                else policy.act(sample.states, 0)
            )
        else:
            planned = np.tile(spaces.passive_action, (len(sample), 1))
        return effective_share(np.log(policy_ratios(sample, planned, choices=spaces.choices)))
