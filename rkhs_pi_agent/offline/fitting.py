"""Fitting an agent to a plant's log, and judging it without the plant."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from rkhs_pi_agent.agent import RKHSPI
from rkhs_pi_agent.diagnosis.excitation import find_defect
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS
from rkhs_pi_agent.export import ExportReport
from rkhs_pi_agent.interop.arrays import check_action_units
from rkhs_pi_agent.offline.folds import fit_folds, split_episodes
from rkhs_pi_agent.offline.plant_log import PlantLog
from rkhs_pi_agent.offline.prediction import predict_held_out
from rkhs_pi_agent.offline.record import FIT_RECORD, write_record
from rkhs_pi_agent.offline.report import FitReport
from rkhs_pi_agent.offline.returns import estimate_return
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.storage.files import user_path
from rkhs_pi_agent.training.checks import can_teach, warn_of_findings

FIT_FILES = MODEL, PLOT, _ = "model.zip", "predictions.png", FIT_RECORD


@dataclass(frozen=True)
class FittedLog:
    agent: RKHSPI
    columns: Columns
    report: FitReport

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the files of `rkhs-pi fit`, which `rkhs-pi export` reads."""
        from rkhs_pi_agent.offline.plot import draw_predictions  # Matplotlib is slow to import

        directory = user_path(directory)
        self.agent.save(directory / MODEL)
        write_record(directory, self.columns, self.report)
        draw_predictions(self.report, directory / PLOT)

    def export(self, path: str | os.PathLike[str], *, findings: Sequence[str] | None = None) -> ExportReport:
        """`RKHSPI.export`, with the columns' names. The `findings` are by default the report's, and its warnings."""
        if findings is None:
            findings = [*self.report.diagnosis.findings(), *self.report.warnings()]
        observations, actions = self.columns.observations, self.columns.actions
        return self.agent.export(path, observation_names=observations, action_names=actions, findings=findings)


def fit_log(log: PlantLog, *, seed: int = 0, gamma: float | None = None, rank: int | None = None) -> FittedLog:
    """Fit an agent to all of `log`, and cross-validate it. Warns of each reason not to trust its policy.

    Args:
        log: From `read_log`.
        seed: Fixes the fits and the simulations.
        gamma: The discount. By default it follows the episodes' length.
        rank: The landmarks of Ψ̄. By default it follows the problem's size.
    """
    if not isinstance(log, PlantLog):
        raise TypeError(f"fit_log takes the result of read_log, got a {type(log).__name__}: call read_log on it first")
    if len(log.transitions) < MIN_ROWS:
        raise ValueError(
            f"the log holds {len(log.transitions)} transitions, and a fit needs {MIN_ROWS}: log for longer"
        )
    agent = log.new_agent(seed=seed, gamma=gamma, rank=rank)
    check_action_units(agent._spaces, log.transitions.actions)
    agent.observe(*log.transitions.arrays())
    learner = agent._learner
    sample = learner.sample()
    defect = find_defect(sample.states, sample.actions, sample.next_states, np.arange(len(log.columns.actions)))
    if defect and defect.total:
        raise ValueError(f"no policy can be fitted to this log: {defect.message}")
    can_teach(learner)  # it warns of a defect that is not total
    learner.solve()  # `refit` would first solve for an exploring policy, which seeks the model's gaps
    warn_of_findings(learner, diagnose=False, name_rows=log.origins.describe)
    solution = learner.solution
    assert solution

    rng, episodes = np.random.default_rng(seed), split_episodes(sample)
    with threadpool_limits(1, "blas"):
        folds = fit_folds(sample, episodes, rng)
        predictions = predict_held_out(folds, sample, rng)
        returns = estimate_return(solution.policy, folds, sample, episodes, predictions, rng)
    report = FitReport(log.columns.observations, agent.diagnose(), predictions, returns)
    for sentence in report.warnings():
        warnings.warn(sentence, stacklevel=2)
    return FittedLog(agent, log.columns, report)
