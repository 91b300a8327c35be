import numpy as np
import pytest
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.filtering.encoding import find_encoding
from rkhs_pi_agent.model.discounted.windows import choose_repeat
from rkhs_pi_agent.tuning import TimeScale


def repeat_for(*entries, rewards=None):
    states = np.column_stack(entries)
    agent = RKHSPI(observation_space=Box(-9, 9, (len(entries),)), action_space=Box(-1, 1, (1,)))
    rewards = np.zeros(len(states) - 1) if rewards is None else rewards
    agent.observe(states[:-1], np.zeros((len(states) - 1, 1)), rewards, states[1:])
    sample = agent._learner.sample()
    return choose_repeat(sample, successors(sample), find_encoding(sample, False), 1_000, TimeScale(move=0.6))


@pytest.mark.parametrize(("turn", "steps"), [(0.9, 1), (0.3, 2), (0.15, 4)])
def test_a_window_moves_the_state_by_the_given_share_whatever_a_dead_sensor_reads(turn, steps):
    """A sine moves by 2 sin(turn × steps / 2) of its deviation."""
    phases, noise = turn * np.arange(2_000), np.random.default_rng(0).standard_normal(2_000)
    assert repeat_for(np.cos(phases), np.sin(phases)) == repeat_for(np.cos(phases), np.sin(phases), noise) == steps


def test_a_long_stay_at_a_goal_does_not_lengthen_the_window():
    at_goal = np.arange(3_000) % 200 >= 40
    phases = np.cumsum(np.where(at_goal, 0.02, 0.3))
    entries = np.cos(phases), np.sin(phases)
    assert repeat_for(*entries) > repeat_for(*entries, rewards=1.0 * at_goal[1:]) == 2
