"""Whether `fit`'s verdict is right: logs of random loops, half of them poor, and the truth from the plants."""

import warnings
from functools import partial
from math import copysign
from typing import Any, NamedTuple

import numpy as np

from rkhs_pi_agent.experiments.episodes import controller_of
from rkhs_pi_agent.experiments.plants.scoring import tracking
from rkhs_pi_agent.offline import fit_log, read_log
from rkhs_pi_agent.offline.plant_log import PlantLog
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plant import Gains, Plant

KINDS = ("lag", "two lags", "dead time", "inverse response", "curved valve", "sticky valve", "integrator")


class Quality(NamedTuple):
    steps: int = 1_200
    change: float = 1.0  # the size of the log's changes of set point, as a share of the usual
    noise: float = 0.15
    drift: float = 1.0
    detuning: float = 4.0  # of the logged PI, against Skogestad's tight rule


QUALITIES = {
    "ordinary": Quality(),
    "one set point": Quality(change=0),
    "long": Quality(steps=2_000),
    "small changes": Quality(change=0.08),
    "noisy": Quality(noise=0.6),
    "short": Quality(steps=200),
    "well tuned": Quality(detuning=1),
    "large loads": Quality(change=0.3, drift=6),
}


def counts(logs: int, seed: int) -> dict[str, float]:
    """A controller is good if its mean absolute error on the plant is under the logged PI's."""
    outcomes = [outcome(logs * seed + index) for index in range(logs)]
    fitted = [each for each in outcomes if "error ratio" in each]
    good, bad = ([each["warned"] for each in fitted if (each["error ratio"] < 1) == side] for side in (True, False))
    return {
        "refused": logs - len(fitted),
        "worse": len(bad),
        "worse, with no warning": len(bad) - sum(bad),
        "good": len(good),
        "good, with a warning": sum(good),
    }


def outcome(index: int) -> dict[str, Any]:
    kind, quality = KINDS[index % len(KINDS)], list(QUALITIES)[index % len(QUALITIES)]
    plant = _random_plant(kind, QUALITIES[quality], np.random.default_rng(index))
    log, figures = _log(plant, QUALITIES[quality], index), {"kind": kind, "quality": quality}
    try:
        with warnings.catch_warnings(action="ignore"):
            fitted = fit_log(log)
    except ValueError as error:
        return figures | {"verdict": str(error)}
    controllers = partial(controller_of, fitted.agent), partial(PID, plant, plant.incumbent)
    own, logged = (tracking(plant, each, range(1000, 1003))["mae"] for each in controllers)
    return figures | {
        "error ratio": own / logged,
        "warned": bool(fitted.report.doubts()),
        "verdict": fitted.report.verdict(),
    }


def _log(plant: type[Plant], quality: Quality, seed: int) -> PlantLog:
    env, pid, rows = plant(steps=None), PID(plant, plant.incumbent), []
    observation = env.reset(seed=seed)[0]
    for _ in range(quality.steps):
        observation[1] = 50 + quality.change * (observation[1] - 50)
        rows.append([*observation, *pid(observation)])
        observation = env.step(np.array(rows[-1][2:]))[0]
    columns = dict(zip(("PV", "SP", "OP"), np.round(rows, 3).T, strict=True))
    return read_log(columns, observations="PV", actions="OP", action_bounds=(0, 100), target={"PV": "SP"})


def _random_plant(kind: str, quality: Quality, rng: np.random.Generator) -> type[Plant]:
    """At rest, the valve and the reading are both at 50."""
    gain, slow = copysign(rng.uniform(0.6, 2), rng.uniform(-1, 3)), rng.uniform(6, 25)
    fast = slow * rng.uniform(0.3, 0.6) if kind in ("two lags", "inverse response") else 1.0
    zero = rng.uniform(2, 5) if kind == "inverse response" else 0.0
    dead_time = int(rng.integers(8, 16) if kind == "dead time" else rng.integers(0, 4))
    closed_loop = (1 + quality.detuning) * (dead_time + zero + fast / 2 + 1)
    reset = 4 * closed_loop if kind == "integrator" else min(slow + fast / 2, 4 * closed_loop)

    class Random(Plant):
        dt, substeps, delay = 1.0, 4, dead_time
        low, high, rest = (0,), (100,), (50,)
        noise, quantum = (quality.noise,), (0.05,)
        set_points, limit = (42, 58), 100
        incumbent = Gains((slow + fast / 2) / gain / closed_loop, reset)

        def start(self) -> list[float]:
            self.valve = 50.0
            return [0.0, 0.0]

        def actuate(self, u: list[float]) -> list[float]:
            if kind != "sticky valve" or abs(u[0] - self.valve) > 1:
                self.valve = u[0]
            return [25 * (self.valve / 50) ** 2 - 25 if kind == "curved valve" else self.valve - 50]

        def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
            inflow = gain * u[0] + quality.drift * drift
            return [(inflow - x[0] * (kind != "integrator")) / slow, (x[0] - x[1]) / fast]

        def outputs(self) -> list[float]:
            return [50 + self.x[1] - zero * (self.x[0] - self.x[1]) / fast]

    return Random
