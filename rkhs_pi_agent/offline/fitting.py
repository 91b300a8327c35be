"""Fitting an agent to a plant's log, and judging it without the plant."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from rkhs_pi_agent.agent import RKHSPI
from rkhs_pi_agent.diagnosis.excitation import find_defect
from rkhs_pi_agent.diagnosis.findings import DiagnosisWarning
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS
from rkhs_pi_agent.export import ExportReport
from rkhs_pi_agent.interop.arrays import check_action_units
from rkhs_pi_agent.offline.doubts import SHORT_TEST, Doubt
from rkhs_pi_agent.offline.fixed_targets import built_in, needs_memory, with_target_entries
from rkhs_pi_agent.offline.judging import Judging
from rkhs_pi_agent.offline.plant_log import PlantLog
from rkhs_pi_agent.offline.record import FIT_RECORD, write_record
from rkhs_pi_agent.offline.report import FitReport
from rkhs_pi_agent.offline.tables.columns import Columns, locate
from rkhs_pi_agent.offline.time_scale import find_stride, strided
from rkhs_pi_agent.offline.tracking import calm_until_robust, tracking_settings
from rkhs_pi_agent.settings import whole_number
from rkhs_pi_agent.storage.files import user_path

FIT_FILES = MODEL, PLOT, LOOP_PLOT, _ = "model.zip", "predictions.png", "responses.png", FIT_RECORD


@dataclass(frozen=True)
class FittedLog:
    agent: RKHSPI
    columns: Columns
    report: FitReport

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the files of `rkhs-pi fit`, which `rkhs-pi export` reads."""
        from rkhs_pi_agent.offline.plot import draw_predictions, draw_responses  # Matplotlib is slow to import

        directory = user_path(directory)
        self.agent.save(directory / MODEL)
        write_record(directory, self.columns, self.report)
        draw_predictions(self.report, directory / PLOT)
        if self.report.loops:
            draw_responses(self.report.loops, directory / LOOP_PLOT)

    def export(self, path: str | os.PathLike[str], *, findings: Sequence[str] | None = None) -> ExportReport:
        """`RKHSPI.export`, with the columns' names. The `findings` are by default the report's, and its warnings."""
        if findings is None:
            findings = [*self.report.findings, *self.report.warnings()]
        observations, actions = self.columns.observations, self.columns.actions
        return self.agent.export(path, observation_names=observations, action_names=actions, findings=findings)


def fit_log(
    log: PlantLog,
    *,
    seed: int = 0,
    gamma: float | None = None,
    rank: int | None = None,
    history: Literal["auto"] | int = "auto",
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    max_rate: ArrayLike | None = None,
    move_cost: ArrayLike | None = None,
    stride: int | None = None,
    n_threads: int = 1,
) -> FittedLog:
    """Fit an agent to all of `log`, and judge it on other models. Warns of each reason not to trust its controller.

    Args:
        log: From `read_log`.
        seed: Fixes the fits and the simulations.
        gamma: The discount. By default it follows the episodes' length.
        rank: The landmarks of Ψ̄. By default it follows the problem's size.
        history: The steps that the controller remembers. With "auto" it has memory only where that helps.
        limits: Bounds on observations, by column: `{"T": (None, 55)}`.
        max_rate: The most that an action may move in a step of the controller: a number, or one for each.
        move_cost: A cost of each action's squared move. Where set points are tracked, the default comes from the data.
        stride: The log's rows in one step of the controller. It is 1 unless a tracked plant is slow beside its log.
        n_threads: The most threads that a fit uses. Results do not depend on it.
    """
    if not isinstance(log, PlantLog):
        raise TypeError(f"fit_log takes the result of read_log, got a {type(log).__name__}: call read_log on it first")
    _check_length(log)
    settings: dict[str, Any] = {"seed": seed, "gamma": gamma, "rank": rank, "history": history, "n_threads": n_threads}
    settings |= {"limits": _by_entry(limits, log.columns), "max_rate": max_rate, "move_cost": move_cost}
    with threadpool_limits(1, "blas"):
        log = _tracking_what_it_can(log, settings)
        stride = find_stride(with_target_entries(log)) if stride is None else whole_number("stride", stride, 1, 10**6)
        _check_length(log := strided(log, stride), stride)
        agent, report = _fit(with_target_entries(log), settings)
    if log.track or log.fixed_targets:
        solution, agent = agent._learner.solution, _observing(log, settings)
        assert solution
        agent._learner.solution = built_in(solution, np.array(list(log.fixed_targets.values())), agent._learner)
    report = replace(report, stride=stride, period=log.period if log.period > 0 else None)
    for sentence in report.warnings():
        warnings.warn(sentence, stacklevel=2)
    return FittedLog(agent, log.columns, report)


def _fit(log: PlantLog, settings: dict[str, Any]) -> tuple[RKHSPI, FitReport]:
    agent = _observing(log, settings | tracking_settings(log))
    learner, names = agent._learner, log.columns.actions
    sample = learner.sample()
    defect = find_defect(
        sample.states,
        sample.actions,
        sample.next_states,
        np.arange(len(names)),
        log.track.values(),
        names,
        agent._spaces.choices,
    )
    if defect and defect.total:
        raise ValueError(f"no policy can be fitted to this log: {defect.cause}. Check the columns, or {SHORT_TEST}")
    if left_out := learner.snapshot().screened.warning(log.origins.describe):
        warnings.warn(left_out, DiagnosisWarning, stacklevel=3)
    learner.solve()  # `refit` would first solve for an exploring policy, which seeks the model's gaps
    judging = Judging(log, learner, np.random.default_rng(learner.seed))
    assessment = calm_until_robust(judging)
    report = judging.report(agent.diagnose(), assessment)
    if defect:
        report = replace(report, log_doubts=[Doubt(defect.cause, SHORT_TEST), *report.log_doubts])
    return agent, report


def _tracking_what_it_can(log: PlantLog, settings: dict[str, Any]) -> PlantLog:
    """Targets that are not tracked still count in the reward.

    Each needs a continuous action of its own. Tracking takes memory, so a number is not tracked where a pure function
    will do.
    """
    if log.is_discrete:
        return replace(log, track={}, fixed_targets={}, disturbances=tuple({*log.disturbances, *log.track.values()}))
    if len(log.track) + len(log.fixed_targets) > len(log.columns.actions):
        return replace(log, track={}, fixed_targets={})
    if log.track or not log.fixed_targets:
        return log
    has_only_targets = len(log.fixed_targets) + len(log.disturbances) == len(log.columns.observations)
    state = _observing(log, settings)._learner.snapshot()
    return log if needs_memory(state, has_only_targets) else replace(log, fixed_targets={})


def _observing(log: PlantLog, settings: dict[str, Any]) -> RKHSPI:
    agent = log.new_agent(track=log.track, **settings)
    agent._learner.has_exact_rewards = bool(log.set_points)
    if not log.is_discrete:
        check_action_units(agent._spaces, log.transitions.actions)
    return agent.observe(*log.transitions.arrays())


def _check_length(log: PlantLog, stride: int = 1) -> None:
    if (count := len(log.transitions)) < MIN_ROWS:
        cause, remedy = (
            (f"a stride of {stride} leaves", "lower it") if stride > 1 else ("the log holds", "log for longer")
        )
        raise ValueError(f"{cause} {count} transitions, and a fit needs {MIN_ROWS}: {remedy}")


def _by_entry(limits: Any, columns: Columns) -> Any:
    """The agent refuses what is no mapping."""
    if not isinstance(limits, Mapping):
        return limits
    if others := [name for name in limits if not isinstance(name, str)]:
        raise ValueError(f"limits names {others[0]!r}, which is no column's name: choose from {columns.observations}")
    entries = locate(list(limits), columns.observations, "the choice of observations")
    return dict(zip(entries, limits.values(), strict=True))
