"""Refits beside a running loop: a worker fits a snapshot, and the loop takes the result over between two steps."""

import gc
import threading
import warnings
from concurrent import futures
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial
from time import monotonic
from typing import Any

import numpy as np

from rkhs_pi_agent.interop.declarations import Declarations
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.training.checks import checked_refit
from rkhs_pi_agent.training.learner import Fits, Learner
from rkhs_pi_agent.training.state import LearningState
from rkhs_pi_agent.training.worker import Worker


@dataclass(frozen=True)
class Outcome:
    fits: Fits | None  # None if the transitions could not teach
    violations: int | None  # None if the fit failed
    warnings: list[tuple[str, type[Warning]]]


class Background:
    """One fit runs at a time. Those asked for meanwhile become one, of the transitions held when its turn comes."""

    def __init__(self, learner: Learner) -> None:
        self._learner, self._lock = learner, threading.Lock()
        self._worker: Worker | None = None
        self._running: futures.Future[Outcome] | None = None
        self._next: Declarations | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Background":
        return Background(deepcopy(self._learner, memo))

    @property
    def is_pending(self) -> bool:
        return self._running is not None

    def request(self, declarations: Declarations) -> None:
        _spare_old_objects()
        with self._lock:
            self._next = declarations
            if not self._running:
                self._start_next()

    def take_over(self) -> Outcome | None:
        """Give the learner a fit that has finished, if there is one. It never waits."""
        with self._lock:
            if not ((finished := self._running) and finished.done()):
                return None
            outcome = _outcome_of(finished)
            if outcome.fits:
                self._learner.take_over(outcome.fits)
            self._running = None
            self._start_next()
        return outcome

    def wait(self, deadline: float | None) -> bool:
        """Whether the running fit has finished by `deadline`, on the monotonic clock."""
        timeout = None if deadline is None else max(deadline - monotonic(), 0)
        return not futures.wait(filter(None, [self._running]), timeout).not_done

    def cancel(self) -> None:
        """Before a fit in the foreground, which an older one must not replace."""
        with self._lock:
            if self._running and self._worker:
                self._worker.close()
                self._worker = self._running = self._next = None

    def _start_next(self) -> None:
        if self._next is not None:
            declarations, self._next = self._next, None
            state = replace(self._learner.snapshot())  # without what it has cached, which is large
            self._worker = self._worker or Worker()
            self._running = self._worker.submit(partial(_refit, state, declarations))


@cache
def prepare_to_act() -> None:
    """Load or compile the machine code that a policy runs, which would otherwise hold up its first step."""
    KernelExpansion.constant(1, np.zeros(1))(np.zeros((1, 1)))


@cache
def _spare_old_objects() -> None:
    """A full garbage collection walks every object of every imported library, which takes tens of milliseconds."""
    gc.freeze()


def _refit(state: LearningState, declarations: Declarations) -> Outcome:
    learner = Learner.of(state)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        fits = learner.fits if checked_refit(learner, declarations) else None
    return Outcome(fits, learner.violations, [(str(each.message), each.category) for each in caught])


def _outcome_of(finished: futures.Future[Outcome]) -> Outcome:
    if (error := finished.exception()) is None:
        return finished.result()
    message = f"the background refit failed, so the last good controller stays and the transitions are kept: {error}"
    return Outcome(None, None, [(message, UserWarning)])
