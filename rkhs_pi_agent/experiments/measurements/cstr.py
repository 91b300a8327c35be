"""pc-gym's exothermic reactor over its whole range: the agent, a linear design, and pc-gym's NMPC oracle."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rkhs_pi_agent.experiments.baselines.arx_lqr import OffsetFreeLqr, design_for
from rkhs_pi_agent.experiments.episodes import controller_of
from rkhs_pi_agent.experiments.measurements.faulty_plants import learned
from rkhs_pi_agent.experiments.plants.scoring import TEST_SEEDS, Controller, Figures, tracking
from rkhs_pi_agent.experiments.tasks import PLANT_STEPS
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.plant import EPISODE, Gains, Limits, Plant

HORIZON = 20  # of the oracle, in steps


class Cstr(Plant):
    """Coolant in K; concentration in mol/l and temperature in K. pc-gym's `cstr` simulates it.

    The set points span the cold steady states and the unstable ones, where a PID cycles through ignition.
    It has no dead time, drift, load or limit, since the oracle would know of none.
    """

    dt, delay = 6.0, 0
    low, high, rest = (280,), (320,), (298,)
    noise, quantum = (0.001, 0.1), (0.0001, 0.05)
    set_points, limit = (0.1, 0.95), np.inf
    tuned = incumbent = Gains(-30, 60, 20)

    def __init__(self) -> None:
        super().__init__()
        simulation = require("pcgym", "pcgym").make_env(parameters())
        simulation.reset()
        self._simulate = simulation.int_eng.discretise_model(simulation.int_eng.casadi_model_func, simulation.dt)

    def start(self) -> list[float]:
        return [self.np_random.uniform(0.85, 0.92), self.np_random.uniform(318, 325)]

    def integrate(self, u: list[float], load: float) -> list[float]:
        return self._simulate(x0=self.x, p=u)["xf"].elements()

    def outputs(self) -> list[float]:
        return self.x

    def limits(self) -> Limits:
        return {}


def parameters() -> dict[str, Any]:
    """pc-gym's description of the problem. Its time is in minutes."""
    return {
        "model": "cstr",
        "N": EPISODE,
        "tsim": EPISODE * Cstr.dt / 60,
        "SP": {"Ca": [0.9]},
        "x0": np.array([0.9, 322, 0.9]),
        "a_space": {"low": np.array(Cstr.low, np.float32), "high": np.array(Cstr.high, np.float32)},
        "o_space": {"low": np.array([0, 280, 0], np.float32), "high": np.array([1, 600, 1], np.float32)},
    }


def agent(seed: int) -> dict[str, Any]:
    env = Cstr()
    trained, figures = learned(env, PLANT_STEPS, seed, track=env.track)
    return _score(partial(controller_of, trained)) | figures


def linear_design(seed: int) -> Figures:
    return _score(partial(OffsetFreeLqr, design_for(Cstr, PLANT_STEPS, seed)))


def oracle(_seed: int) -> Figures:
    """It knows the equations and draws nothing, so every seed has the same figures."""
    return _score(nmpc)


def _score(new_controller: Callable[[], Controller]) -> Figures:
    figures = tracking(Cstr, new_controller, TEST_SEEDS)
    return {name: figures[name] for name in ("mae", "offset", "tv")}


def nmpc() -> Controller:
    """In closed loop on the readings. As the others, it is told the present set point and no later one."""
    problem = parameters()
    designer = require("pcgym.oracle", "pcgym").oracle(require("pcgym", "pcgym").make_env, problem, {"N": HORIZON})
    mpc = designer.setup_mpc()[0]
    set_points_at = mpc.p_fun
    mpc.p_fun = lambda _time: set_points_at(0.0)  # pc-gym calls int() on an array, which NumPy 2.4 refuses
    mpc.x0, mpc.u0 = problem["x0"][:2], np.array(Cstr.rest, float)
    mpc.set_initial_guess()

    def act(observation: Array) -> Array:
        problem["SP"]["Ca"] = [observation[-1]]
        return mpc.make_step(observation[:2]).ravel()

    return act
