"""The importance weights, against Monte Carlo truth on a plant that the model has wrong."""

import numpy as np
import pytest
from scipy.stats import norm

from rkhs_pi_agent.data.behaviour import clipped_log_density
from rkhs_pi_agent.experiments.measurements.wrong_model import GAMMA, discounted, with_a_horizon
from rkhs_pi_agent.solvers.discounted.riccati import solve_riccati
from rkhs_pi_agent.training.exploration import Noise


@pytest.mark.parametrize("measure", [with_a_horizon, discounted])
def test_the_weights_halve_the_error_and_a_false_behaviour_policy_does_not(measure):
    errors = measure(seed=0)
    assert errors["with the weights"] < errors["the model alone"] / 2
    assert errors["with a false behaviour policy"] > 1.5 * errors["with the weights"]


def test_clipped_correlated_and_held_actions_have_their_true_density():
    """Weighted by π / π_behaviour, the actions that were taken have π's mean."""
    rng, count = np.random.default_rng(0), 100_000
    noise = Noise((count, 1), rng)
    for planned in (0.7, -5.0, 5.0):  # the first is held
        draws, means, stds = noise.perturb(np.full((count, 1), planned), 0.8, 0.5, hold=3)
    actions = draws.clip(-1, 1)
    assert draws.mean() == pytest.approx(0.7, abs=0.01)
    ratios = np.exp(
        clipped_log_density(actions, 0 * means + 0.9, 0 * stds + 0.3) - clipped_log_density(actions, means, stds)
    )
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert (ratios * actions[:, 0]).mean() == pytest.approx(norm(0.9, 0.3).expect(lambda u: min(u, 1)), abs=0.02)


def test_riccati_matches_the_scalar_closed_form():
    gain, form = solve_riccati(np.array([[0.7, 0, 0.3], [0, 1, 0]]), -np.diag([1, 0, 0.5]), GAMMA)
    a, b = GAMMA * 0.7**2, GAMMA * 0.3**2
    p = max(np.roots([b, 0.5 - 0.5 * a - b, -0.5]))  # p = 1 + a p / (1 + 2 b p)
    assert form[0, 0] == pytest.approx(-p, rel=1e-3)
    assert gain[0] == pytest.approx([-GAMMA * 0.21 * p / (0.5 + b * p), 0], abs=1e-3)
