"""Whether the intervals of `compare` without an environment hold the true difference."""

import warnings

from rkhs_pi_agent import RKHSPI
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plants import Exchanger, FourTanks, Motor, Reactor, TwoHeaters

PLANTS = (TwoHeaters, Reactor, FourTanks, Motor, Exchanger)
STEPS, TRUE_EPISODES = 1_920, 40


def held(seed: int) -> dict[str, bool]:
    """One fit, on the seed's plant, from its incumbent. Many episodes on the plant stand for the truth."""
    plant = PLANTS[seed % len(PLANTS)]()
    baseline = PID(plant, plant.incumbent)
    with warnings.catch_warnings(action="ignore"):
        agent = RKHSPI(env=plant, seed=seed, track=plant.track, limits=plant.limits(), baseline=baseline).learn(STEPS)
    simulated, true = agent.compare(on_model=True, seed=seed), agent.compare(episodes=TRUE_EPISODES, seed=seed)
    return {
        name: figure.difference.low <= true.figures[name].difference.mean <= figure.difference.high
        for name, figure in simulated.figures.items()
    }
