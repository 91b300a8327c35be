"""The Gaussian case with set points: LQR on moves, which leaves no offset under any steady load.

The errors and the hidden state are zero at rest, whatever the load, and the moves are linear in them alone.
"""

from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.model.discounted.moves import Moves
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.solvers.discounted.actor import Regulator
from rkhs_pi_agent.solvers.discounted.laplace import Gaussian, region_of
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.riccati import solve_riccati
from rkhs_pi_agent.solvers.discounted.simulation import simulate
from rkhs_pi_agent.tuning import Regulation

MOVE_WEIGHTS = np.geomspace(1e4, 1e-2, 25)  # against standardised errors, calmest first


class Tracker(NamedTuple):
    gaussian: Gaussian
    move_cost: float  # of a squared move, under which the reward would choose this gain


def best_tracker(
    objective: Objective,
    windows: Windows,
    starts: Array,
    steps: int,
    max_moves: float,
    settings: Regulation,
    rng: np.random.Generator,
) -> Tracker | None:
    """The calmest gain that earns nearly as much as any whose mean move is at most `max_moves`, over `steps`."""
    moves = objective.model.moves
    assert moves
    regulators = _regulators(objective, windows[evenly(len(windows), 10_000)], moves)
    if len(regulators) < 2:
        return None
    paths = simulate(objective, regulators, starts, min(steps, settings.max_steps), int(rng.integers(2**32)))
    returns, sizes, squares = (each.mean(axis=1) for each in paths)
    allowed = np.where(sizes <= max(max_moves, sizes.min()), returns, -np.inf)
    chosen = int((allowed >= allowed.max() - settings.calm * (allowed.max() - returns[0])).argmax())
    chosen = max(chosen - settings.detuning, 0)
    calmer, bolder = max(chosen - 2, 0), min(chosen + 1, len(returns) - 1)
    move_cost = max(returns[bolder] - returns[calmer], 0) / max(squares[bolder] - squares[calmer], 1e-30)
    return Tracker(Gaussian(regulators[chosen], None), float(move_cost))


def _regulators(objective: Objective, windows: Windows, moves: Moves) -> list[Regulator]:
    rows, errors = moves.transient, len(moves.errors)
    unit = spread(windows.states[rows])[:, None]
    states, next_states = windows.states[rows] / unit, windows.next_states[rows] / unit
    size, inputs = len(rows), np.vstack([states[errors:], windows.actions])
    dynamics = np.eye(size, errors + len(inputs))
    dynamics[:, errors:] += robust_least_squares(inputs, next_states - states)
    weighted = np.sqrt(_error_weights(objective, windows, moves))[:, None] * dynamics[:errors]

    regulators, embedding = [], np.eye(len(windows.states) + 1)[rows] / unit
    for weight in MOVE_WEIGHTS:
        effort = np.diag(np.r_[np.zeros(size), weight * moves.rate[:, 0] ** 2])
        if solution := solve_riccati(dynamics, -weighted.T @ weighted - effort, 0.999):
            gain, value = solution
            region = region_of(np.pad(value, (0, 1)), np.vstack([states, np.ones(len(windows))]))[:, :-1]
            regulators.append(Regulator(*((each @ embedding).astype(np.float32) for each in (gain, region))))
    return regulators


def _error_weights(objective: Objective, windows: Windows, moves: Moves) -> Array:
    """What the reward loses by each error's usual size, relative to the mean. None counts for less than a tenth."""
    few = windows[evenly(len(windows), 200)]
    rest = few.states.copy()
    rest[moves.transient] = 0

    def reward(row: int, error: float) -> float:
        states = rest.copy()
        states[row] = error
        return float(objective.reward(states, 0 * states, 0 * few.actions).mean())

    sizes = zip(moves.errors, spread(windows.states[moves.errors]), strict=True)
    losses = np.array([max(2 * reward(row, 0) - reward(row, size) - reward(row, -size), 0) for row, size in sizes])
    return np.maximum(losses / losses.mean(), 0.1) if losses.any() else np.ones(len(losses))
