"""The search that gave each plant its tuned PID."""

from functools import partial
from math import copysign, exp

import numpy as np
from scipy.optimize import minimize

from rkhs_pi_agent.experiments.plants.scoring import score
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plant import Gains, Plant

TUNING_SEEDS = range(2)
FREE_MOVES = 2  # % of the range in a step
EXCESS_PENALTY = 20
EVALUATIONS = 70


def tune(plant: type[Plant]) -> Gains:
    """Nelder and Mead's search for the least cost, from the present kp and ti."""

    def gains(point: Array) -> Gains:
        kp = copysign(exp(point[0]), plant.tuned.kp)
        return Gains(kp, exp(point[1]), plant.dt * abs(point[2]), min(abs(point[3]), 1))

    start = np.array([*np.log(np.abs(plant.tuned[:2])), 0.5, 0.8])
    options = {"maxfev": EVALUATIONS, "initial_simplex": np.vstack([start, start + np.diag([0.5, -0.4, 1.5, -0.4])])}
    best = minimize(lambda point: cost(plant, gains(point)), start, method="Nelder-Mead", options=options)
    return Gains(*(float(f"{gain:.3g}") for gain in gains(best.x)))


def cost(plant: type[Plant], gains: Gains) -> float:
    """The error with and without the load, raised by large moves and by passing the limit."""
    figures = score(plant, partial(PID, plant, gains), TUNING_SEEDS)
    penalty = max(figures["tv"] - FREE_MOVES, 0) + EXCESS_PENALTY * figures["excess"] / plant.limit
    return (figures["mae"] + figures["load_mae"]) * (1 + penalty)
