"""Control laws to compare in closed loop: the fitted controller's, and the logged one's as regression recovers it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.offline.signals import Signals

LAGS = 2  # enough for a PID with a filtered derivative
MAX_MISS = 0.35  # of the usual move, for a law to count as the logged one
EXACT = 0.1  # and for it to leave no excitation


@dataclass(frozen=True)
class Law:
    act: Callable[[History], Array]
    steps: int  # that it remembers

    @classmethod
    def of(cls, controller: Controller) -> "Law":
        readouts = controller.filter and controller.filter.readout, controller.guard and controller.guard.excess
        steps = max((len(each.lagged) for each in readouts if each), default=0)
        return cls(lambda history: controller.within_limits(history, controller.propose(history)), steps)


@dataclass(frozen=True)
class LoggedLoop:
    law: Law
    is_excited: bool  # whether anything but the readings ever moved the actions


def regress_logged_loop(signals: Signals, tracked: Array) -> LoggedLoop | None:
    """A PID in velocity form, if one explains the moves. `tracked`, (t, 2), has each output and its set point.

    A set point that never changes may not have been logged. The law is then fitted to the changes of the moves, in
    which a change of set point is a rare outlier.
    """
    sample = signals.sample
    rows = signals.with_past(np.arange(len(sample)), LAGS + 2)
    earlier = signals.before(rows, LAGS + 3)
    rows = rows[(np.abs(sample.actions[earlier]) < 1).all(axis=(1, 2))]
    if len(rows) < 20 * (2 * len(tracked) + sample.actions.shape[1]):
        return None

    def regression(rows: Array) -> tuple[Array, Array]:
        history = signals.history(rows, LAGS)
        return _terms(history, tracked), sample.actions[rows] - history.actions[:, 0]

    terms, moves = regression(rows)
    is_aimed = bool(np.ptp(sample.states[:, tracked[:, 1]], axis=0).any())
    if is_aimed:
        weights = np.linalg.lstsq(terms, moves, rcond=1e-9)[0]
    else:
        last_terms, last_moves = regression(signals.before(rows, 2)[:, 1])
        terms, moves = terms - last_terms, moves - last_moves
        weights = robust_least_squares(terms.T, moves.T).T
    misses, usual = np.abs(moves - terms @ weights), np.quantile(np.abs(moves), 0.75, axis=0)
    if not (np.quantile(misses, 0.75, axis=0) < MAX_MISS * usual).all():
        return None
    is_exact = (np.quantile(misses, 0.75, axis=0) < EXACT * usual).all() and (misses < usual).all()
    law = Law(lambda history: (history.actions[:, 0] + _terms(history, tracked) @ weights).clip(-1, 1), LAGS)
    return LoggedLoop(law, is_aimed or not is_exact)


def _terms(history: History, tracked: Array) -> Array:
    outputs, set_points = (history.readings[:, : LAGS + 1, entries] for entries in tracked.T)
    changes = (np.diff(each, axis=1) for each in (outputs, set_points, history.actions[:, : LAGS + 1]))
    return np.hstack([(set_points - outputs)[:, 0], *(each.reshape(len(each), -1) for each in changes)])
