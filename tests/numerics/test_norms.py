import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.numerics.norms import fit_norm


@given(st.integers(0, 1000), st.integers(1, 3))
def test_a_distance_and_a_cost_of_effort_are_recovered_beyond_the_data(seed, rank):
    rng = np.random.default_rng(seed)
    rows, centre = np.linalg.qr(rng.normal(size=(4, rank)))[0].T, rng.uniform(-0.5, 0.5, (4, 1))

    def reward(points, efforts):
        return 3 - 0.1 * efforts[0] - np.linalg.norm(rows @ (points - centre), axis=0)

    points, efforts = rng.normal(size=(4, 600)), rng.uniform(size=(1, 600))
    fitted, weights = fit_norm(points, efforts, reward(points, efforts))
    probes = np.hstack([centre, 3 * points[:, :20]])
    predicted = weights[-1] - np.linalg.norm(fitted[:, :-1] @ probes + fitted[:, -1:], axis=0)
    assert predicted == pytest.approx(reward(probes, np.zeros((1, 21))), abs=0.01)
