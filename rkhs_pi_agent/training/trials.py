"""When, within one call of `learn`, a candidate acts in place of the exploring policy."""

from typing import Literal

import numpy as np

from rkhs_pi_agent.training.learner import Learner

Due = Literal["refit", "trial"] | None


class Timetable:
    """The last trial ends with the budget, and each earlier one a trial's length before the next begins."""

    def __init__(self, learner: Learner, budget: int) -> None:
        self._learner, self._budget, self._settings = learner, budget, learner.tuning.trials
        self._left: int | None = None  # the trials to come, once that is known
        self._length = self._began = 0
        tries = learner.settings.estimator == "log" and learner.settings.exploration == "optimistic"
        if not (tries and budget >= self._settings.min_steps):
            self._left = 0

    def due(self, remaining: int, between_episodes: bool) -> Due:
        learner = self._learner
        if learner.on_trial:
            elapsed = (self._began - remaining) / self._length
            if not self._left or elapsed < (0.9 if between_episodes else 1.5):
                return None
        if self._left is None and remaining <= self._budget / 2 and len(learner.buffer):
            self._plan()
        if self._left and remaining < (2 * self._left - 1.5 + between_episodes) * self._length + 1:
            self._left, self._began = self._left - 1, remaining
            return "trial"
        may_refit = between_episodes or learner.problem.horizon is None
        return "refit" if learner.on_trial or (may_refit and learner.refit_is_due()) else None

    def _plan(self) -> None:
        """With a horizon each solve checks its own steps, and one trial is enough."""
        settings, learner, budget = self._settings, self._learner, self._budget
        steps = learner.snapshot().episode_steps
        self._length = int(np.clip(steps, settings.shortest * budget, settings.longest * budget))
        most = 1 if learner.problem.horizon else settings.most
        self._left = int(np.clip(round(settings.share * budget / self._length), 1, most))
