"""How long the ticks of a 5 ms loop take while the agent refits in the background."""

import warnings
from copy import deepcopy
from time import perf_counter, sleep

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plants import TwoHeaters

PERIOD, TICKS, FIRST_STEPS = 0.005, 6_000, 600
SLOW = 10  # times the median


def ticks(seed: int) -> dict[str, float]:
    """One refit follows another. The same loop without any, from the same agent, shows the machine's own jitter."""
    plant = TwoHeaters(steps=None)
    baseline = PID(plant, plant.incumbent)
    with warnings.catch_warnings(action="ignore"):
        agent = RKHSPI(env=plant, seed=seed, track=plant.track, limits=plant.limits(), baseline=baseline)
        agent.learn(FIRST_STEPS)
        quiet, _ = _loop(deepcopy(agent), seed, refits=False)
        busy, refits = _loop(agent, seed, refits=True)
    return _figures(busy, "") | _figures(quiet, ", no refit") | {"refits finished": refits}


def _loop(agent: RKHSPI, seed: int, refits: bool) -> tuple[Array, int]:
    """The seconds that each tick spent in the agent and the simulated plant, and the refits that took over."""
    plant, seconds, started = TwoHeaters(steps=None), np.zeros(TICKS), 0
    observation = plant.reset(seed=seed)[0]
    for tick in range(TICKS):
        began = perf_counter()
        action = agent.explore(observation)
        arrival, reward, *_ = plant.step(action)
        agent.observe(observation, action, reward, arrival)
        if refits and not agent.refit_pending:
            agent.refit(background=True)
            started += 1
        observation, seconds[tick] = arrival, perf_counter() - began
        sleep(max(PERIOD - seconds[tick], 0))
    return seconds, max(started - 1, 0)


def _figures(seconds: Array, label: str) -> dict[str, float]:
    return {
        f"% within {SLOW} medians{label}": 100 * float(np.mean(seconds <= SLOW * np.median(seconds))),
        f"median ms{label}": 1e3 * float(np.median(seconds)),
        f"longest ms{label}": 1e3 * float(seconds.max()),
    }
