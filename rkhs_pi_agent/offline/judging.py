"""Judging a fitted controller without the plant."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.diagnosis.findings import LIMITS, Diagnosis
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.doubts import SHORT_TEST, Doubt
from rkhs_pi_agent.offline.judges import Judges
from rkhs_pi_agent.offline.laws import Law, LoggedLoop, regress_logged_loop
from rkhs_pi_agent.offline.plant_log import PlantLog
from rkhs_pi_agent.offline.prediction import errors_of
from rkhs_pi_agent.offline.report import FitReport, Loops
from rkhs_pi_agent.offline.responses import LoopTest, Response
from rkhs_pi_agent.offline.returns import Replay, ReturnEstimate
from rkhs_pi_agent.offline.signals import Signals
from rkhs_pi_agent.offline.simulators import Kernel, Simulator
from rkhs_pi_agent.training.learner import Learner


class Assessment(NamedTuple):
    returns: ReturnEstimate
    loops: Loops | None


@dataclass(frozen=True)
class Judging:
    """The `learner` has been solved on the `log`, in which every set point is an entry."""

    log: PlantLog
    learner: Learner
    rng: np.random.Generator

    def assess(self) -> Assessment:
        """The `learner`'s present controller."""
        if self.log.is_discrete or not (self.log.track or self._is_linear):
            return Assessment(self._returns(), None)
        names = self._named(self._test.watched), self.log.columns.actions
        loops = Loops(*names, self._test.set_points, self._response(self._law), self._logged_response)
        return Assessment(self._returns(), loops)

    def report(self, diagnosis: Diagnosis, assessment: Assessment) -> FitReport:
        predictions = self._judges.predictions
        best = next(iter(predictions))
        return FitReport(
            names=self._named(self._signals.readings),
            diagnosis=diagnosis,
            predictions=predictions[best],
            returns=assessment.returns,
            model=best,
            model_errors={name: errors_of(each) for name, each in predictions.items()},
            loops=assessment.loops,
            findings=list(self._findings(diagnosis)),
            log_doubts=list(self._doubts(diagnosis)),
        )

    def _returns(self) -> ReturnEstimate:
        """Where a set point may not have been logged, the log's own return is too easy to beat."""
        judges, has_memory = self._judges, self.learner.controller.has_memory
        models: list[Simulator] = [each.at_single_steps(always=has_memory) for each in judges.kernels]
        if self.log.track and self._is_linear:
            models = [*judges.linear]
        formula = self._rewards if self.log.set_points else None
        errors = [] if formula else [each.reward_error for each in judges.predictions[Kernel.name]]
        rival = self._logged.law if self._logged and self.log.fixed_targets else None
        return Replay(self._signals, models, formula, self.rng).estimate(self._law, rival, np.array(errors))

    def _response(self, law: Law) -> Response:
        scaled = self._test(law)
        return replace(scaled, actions=self._spaces.action_centre + self._spaces.action_radius * scaled.actions)

    def _findings(self, diagnosis: Diagnosis) -> Iterator[str]:
        if diagnosis.changed_at:
            yield (
                f"The plant changed at about {self.log.origins.describe([diagnosis.changed_at])}, so the earlier rows "
                "are left out."
            )
        if diagnosis.hidden_state > LIMITS.hidden_state and not diagnosis.history:
            yield (
                f"Earlier rows remove {diagnosis.hidden_state:.0%} of the error in predicting the observation, and the "
                "controller has no memory: leave out --history 0."
            )
        if diagnosis.cost_error > LIMITS.cost_error and not self.log.set_points:
            yield (
                f"{diagnosis.cost_error:.0%} of the reward's variation is not predicted: add to --observations any "
                "column that it depends on."
            )

    def _doubts(self, diagnosis: Diagnosis) -> Iterator[Doubt]:
        if self._logged and not self._logged.is_excited:
            yield Doubt(
                "the logged actions only answer the readings, at one set point, so their effect can hardly be told "
                "from that of the loads",
                SHORT_TEST,
            )
        if not diagnosis.reward_varies:
            yield Doubt("every state in the log has paid the same", "check --reward, or give --target")
        for entry, target in self.log.fixed_targets.items():
            low, high = np.quantile(self._signals.sample.states[:, entry], [0, 1])
            if max(low - target, target - high) > (high - low) / 2:
                name = self.log.columns.observations[entry]
                yield Doubt(
                    f"the target of {name!r}, {target:g}, is far from the logged {low:.4g} to {high:.4g}",
                    "check its unit, or log where the plant is meant to run",
                )

    def _rewards(self, observations: Array, actions: Array) -> Array:
        assert self.log.set_points
        own = observations[:, : len(self.log.columns.observations)]
        return self.log.set_points.rewards(own, self._spaces.to_env(actions).reshape(len(own), -1))

    def _named(self, entries: Array) -> list[str]:
        return [self.log.columns.observations[entry] for entry in entries]

    @property
    def _is_linear(self) -> bool:
        return self._judges.is_linear and not self._signals.sample.ended.any()

    @property
    def _spaces(self) -> Spaces:
        return self.learner.problem.spaces

    @property
    def _law(self) -> Law:
        return Law.of(self.learner.controller)

    @property
    def _tracked(self) -> Array:
        return np.array(list(self.log.track.items()), int).reshape(-1, 2)

    @cached_property
    def _signals(self) -> Signals:
        return Signals.of(self.learner.sample(), list(self.log.track.values()), self.log.disturbances)

    @cached_property
    def _logged(self) -> LoggedLoop | None:
        return regress_logged_loop(self._signals, self._tracked) if self.log.track else None

    @cached_property
    def _logged_response(self) -> Response | None:
        return self._response(self._logged.law) if self._logged else None

    @cached_property
    def _test(self) -> LoopTest:
        return LoopTest(self._signals, self._judges.linear, self._tracked)

    @cached_property
    def _judges(self) -> Judges:
        filter_, dead_time = self.learner.controller.filter, None
        if filter_ and filter_.readout.lagged.any():
            dead_time = int(self.learner.snapshot().identified.predictor.dead_times.max())
        return Judges.of(self._signals, dead_time, self.log.set_points is None, self.rng)
