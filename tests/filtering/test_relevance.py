import numpy as np
import pytest

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.relevance import is_fleeting


def sample_with(forces, held_from=None):
    """Entry 0 is a position, 1 its speed and 2 a price. The rest are forces, which follow the last action."""
    rng, count = np.random.default_rng(0), 4_000
    readings, actions = rng.normal(size=(count + 1, 3 + forces)), rng.uniform(-1, 1, (count, 1))
    readings[1:, 1], readings[1:, 3:] = actions[:, 0], readings[1:, 3:] + actions
    for row in range(count):
        readings[row + 1, 0] = 0.98 * readings[row, 0] + 0.1 * readings[row, 1]
    if held_from:
        readings[held_from:, 3:] = 4
    costs, zeros = readings[:-1, 2] + readings[:-1, 0], np.zeros(count, bool)
    return Sample(readings[:-1], actions, actions, actions, costs, readings[1:], zeros, zeros, zeros, zeros)


@pytest.mark.parametrize("held_from", [None, 1_200])
def test_forces_go_even_once_they_are_steady_and_a_speed_and_a_price_stay(held_from):
    assert np.flatnonzero(~is_fleeting(sample_with(20, held_from))).tolist() == [0, 1, 2]


def test_a_few_are_kept():
    assert not is_fleeting(sample_with(5)).any()
