"""Far from both ends of a long horizon, steps share supports and actions, and the plan is still Riccati's."""

import numpy as np
import pytest
from toys import Reach, at

from rkhs_pi_agent import RKHSPI

HORIZON, POSITIONS = 500, np.array([-0.2, 0.2, 0.6])


@pytest.fixture(scope="module")
def solved():
    env = Reach(horizon=HORIZON, noise=0.02)
    return env, RKHSPI(env=env, seed=100, cost=env.state_cost).learn(2 * HORIZON)


@pytest.mark.parametrize("step", [0, 130, 250, 340])
def test_actions_are_riccatis(solved, step):
    env, agent = solved
    actions = agent.predict(at(POSITIONS, step, HORIZON))[0][:, 0]
    assert actions == pytest.approx(env.best_action(POSITIONS, step), rel=0.1, abs=0.03)


def test_most_steps_keep_the_next_ones_actions(solved):
    actors = solved[1]._learner.controller.policy.actors
    assert len(actors) == HORIZON and len(set(map(id, actors))) < 0.7 * HORIZON
