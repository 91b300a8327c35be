from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.solvers.discounted.observed import ObservedPaths
from rkhs_pi_agent.tuning import Imitation

GAMMA, COUNT = 0.9, 8


def advantages(rewards, values, ratio):
    """Of one episode that terminates, where each state is its own value."""
    last = np.arange(COUNT) == COUNT - 1
    windows = SimpleNamespace(states=values[None], next_states=np.roll(values, -1)[None], terminated=last)
    paths = ObservedPaths(windows, np.where(last, -1, np.arange(1, COUNT + 1)), rewards, np.full(COUNT, ratio), GAMMA)
    return paths.advantages(lambda states: states, Imitation(trace=1))


@given(st.integers(0, 2**32))
def test_on_policy_it_is_the_return_less_the_value(seed):
    rewards, values = np.random.default_rng(seed).normal(size=(2, COUNT))
    returns = [rewards[at:] @ GAMMA ** np.arange(COUNT - at) for at in range(COUNT)]
    assert advantages(rewards, values, 3.0) == pytest.approx(returns - values)


def test_off_policy_a_later_gain_counts_and_a_later_loss_does_not():
    at_end, zeros = np.eye(COUNT)[-1], np.zeros(COUNT)
    assert advantages(at_end, zeros, 0.0) == pytest.approx(GAMMA ** np.arange(COUNT)[::-1])
    assert advantages(-at_end, zeros, 0.0) == pytest.approx(-at_end)
