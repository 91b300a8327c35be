"""The fits. Each takes a frozen `LearningState`, changes nothing, and returns controllers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.control.limits import has_steady_effect
from rkhs_pi_agent.data.buffer import FIRST_TRIAL
from rkhs_pi_agent.diagnosis.excitation import find_defect
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.verdict import Verdict
from rkhs_pi_agent.diagnosis.violations import violations
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.threads import threads
from rkhs_pi_agent.training.discounted import Discounted
from rkhs_pi_agent.training.finite_horizon import FiniteHorizon
from rkhs_pi_agent.training.leeway import next_leeway
from rkhs_pi_agent.training.selection import Estimate, Evidence, improves, is_clearly_worse
from rkhs_pi_agent.training.state import Candidate, ExplorationState, LearningState, Solution

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Solver(Protocol):
    """A model of the buffer, and the policies that follow from it."""

    @property
    def model(self) -> Model | PlantModel: ...

    @property
    def discount(self) -> float: ...

    @property
    def evidence(self) -> Evidence: ...

    def exploring(self) -> Controller:
        """It seeks what the model does not know."""

    def candidate(self, near: Candidate | None = None, for_trial: bool = False) -> Candidate:
        """It shuns that, and is a short step from `near`."""

    def validation(self, controller: Controller | None) -> Diagnosis | None:
        """Of the last model, on the transitions that have come since."""

    def diagnose(self, refit: bool) -> Diagnosis | None: ...


def solver_for(state: LearningState, may_restart: bool = False) -> Solver:
    return FiniteHorizon(state, may_restart) if state.problem.horizon else Discounted(state, may_restart)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The matrices are small, so more BLAS threads only spin, and starve other trainings."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return function(*arguments, **keywords)

    return limited


def _on_own_threads(
    fit: Callable[Concatenate[LearningState, Arguments], Result],
) -> Callable[Concatenate[LearningState, Arguments], Result]:
    """The user's cost function need not be safe for threads, so under one there is a single thread."""

    @wraps(fit)
    def threaded(state: LearningState, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with threads(1 if state.cost else state.n_threads):
            return fit(state, *arguments, **keywords)

    return on_one_thread(threaded)


@_on_own_threads
def refit(state: LearningState) -> ExplorationState:
    """The model, and the controller that explores."""
    solver = solver_for(state, may_restart=True)
    controller = solver.exploring()
    return ExplorationState(state.seen, controller, solver.model, solver.validation(controller), next_leeway(state))


@_on_own_threads
def propose(state: LearningState) -> tuple[ExplorationState, Candidate]:
    """The model, and a candidate to try. After a trial that lost to an earlier one, it goes on from the winner."""
    solver, near = solver_for(state, may_restart=True), None
    tried = list(filter(solver.evidence.has_tried, state.candidates))
    if len(tried) > 1 and solver.evidence.has_lost(tried[-1], *tried[:-1]):
        near = solver.evidence.best_tried(tried, tried[-1].controller).candidate
    if tried and isinstance(solver, Discounted):
        solver = solver.after(tried[-1])
    candidate = solver.candidate(near, for_trial=True)
    diagnosis = solver.validation(candidate.controller)
    return ExplorationState(state.seen, candidate.controller, solver.model, diagnosis, next_leeway(state)), candidate


@_on_own_threads
def solve(state: LearningState) -> tuple[Solution, Candidate]:
    """A new candidate, unless the model shows that it has lost what the best so far could do."""
    solver = solver_for(state)
    fresh, evidence = solver.candidate(), solver.evidence
    if evidence.simulate is None or not evidence.episodes.rows.size:
        return _solution(state, solver, fresh, None, None), fresh
    estimate = evidence.estimate(fresh)
    if state.candidates and (earlier := state.candidates[-1]).controller.filter == fresh.controller.filter:
        so_far = evidence.estimate(earlier)
        if is_clearly_worse(estimate, so_far):
            return _solution(state, solver, earlier, earlier, so_far), earlier
    return _solution(state, solver, fresh, None, estimate), fresh


@_on_own_threads
def conclude(state: LearningState) -> tuple[Solution, Candidate]:
    """After trials: the best tried candidate, or a short step from it that the evidence bears out."""
    solver = solver_for(state)
    evidence = solver.evidence
    if not (tried := list(filter(evidence.has_tried, state.candidates))):
        return solve(state)
    best, estimate, losers = evidence.best_tried(tried, state.candidates[-1].controller)
    fresh = solver.candidate(near=best)
    is_near = np.sqrt(np.mean(evidence.differences(fresh.controller, best) ** 2)) <= state.tuning.trials.max_step
    if is_near and (
        evidence.simulate is None or improves(evidence.estimate(fresh), estimate, evidence.gain(estimate), losers)
    ):
        return _solution(state, solver, fresh, best, estimate), replace(fresh, number=best.number)
    return _solution(state, solver, best, best, estimate), best


@_on_own_threads
def diagnose(state: LearningState, refit: bool) -> Diagnosis:
    """Without `refit`, nothing is done again that the fits do, so held-out errors and hidden state may be unknown."""
    diagnosis = solver_for(state).diagnose(refit) or Diagnosis(np.nan, np.nan, np.nan, np.nan)
    sample, problem = state.sample, state.problem
    free, set_points = np.flatnonzero(problem.spaces.action_radius > 0), list(problem.requirements.track.values())
    defect = find_defect(
        sample.states, sample.actions, sample.next_states, free, set_points, choices=state.problem.spaces.choices
    )
    filter_ = state.solution.controller.filter if state.solution else None
    remembers = filter_ is not None and bool(filter_.readout.lagged.any())
    fits_test_memory = state.settings.history == "auto" and state.solution and not problem.horizon
    if refit or not fits_test_memory:
        identified = state.identified
        gain = identified.test(state.generator(3)).gain(identified.filter().readout)
        delay = identified.dead_time if remembers or gain > state.tuning.memory.min_gain else 0
        diagnosis = replace(diagnosis, hidden_state=gain, delay=delay)
    return replace(
        diagnosis,
        history=len(filter_.readout.lagged) if filter_ and remembers else 0,
        changed_at=state.screened.change,
        unguarded=_is_unguarded(state),
        violations=violations(state.problem, state.transitions),
        poor_excitation=defect.message if defect else None,
        **vars(state.solution.verdict) if state.solution else {},
    )


def _is_unguarded(state: LearningState) -> bool:
    entries = list(map(state.problem.dimension, state.problem.requirements.limits))
    if not (entries and state.solution):
        return False
    return not (state.solution.controller.guard and all(has_steady_effect(state.identified, each) for each in entries))


def _solution(
    state: LearningState, solver: Solver, chosen: Candidate, tried: Candidate | None, estimate: Estimate | None
) -> Solution:
    """`tried` is the candidate whose episodes speak for the `chosen` one."""
    verdict, evidence = Verdict(chosen.name, correction_trust=chosen.correction_trust), solver.evidence
    if estimate:
        verdict = replace(verdict, regret=evidence.regret(estimate))
        if state.has_baseline and (
            _was_held_back(state, evidence, tried) or evidence.baseline_leads(estimate, tried or chosen)
        ):
            verdict = replace(verdict, candidate="baseline")
    if tried and estimate and evidence.has_tried(tried):
        steps = int((state.transitions.actors == tried.number).sum())
        verdict = replace(verdict, trial_steps=steps, earned=evidence.in_users_units(estimate))
    return Solution(state.seen, solver.discount, chosen.controller, solver.model, verdict)


def _was_held_back(state: LearningState, evidence: Evidence, tried: Candidate | None) -> bool:
    """Whether every trial was given up, or the authority kept this one too close to the baseline to count."""
    if not (tried and evidence.has_tried(tried) and state.exploration):
        return bool((state.transitions.actors >= FIRST_TRIAL).any())
    if tried.controller.filter != state.exploration.controller.filter:
        return False
    was_changed = np.abs(evidence.differences(tried.controller, tried)).max(axis=1) > state.tuning.trials.std
    return bool(was_changed.mean() > state.tuning.caution.held_back)
