"""The compiled float32 loops, against plain float64 formulas and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.numerics.expansion import fused
from rkhs_pi_agent.numerics.expansion.descent import Descent, Loss, Rates, logistic, robust, squared
from rkhs_pi_agent.numerics.expansion.fitting import Posterior, fit_expansion
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.robust import robust_least_squares

shapes = given(st.integers(1, 20), st.integers(1, 7), st.integers(0, 3), st.integers(1, 150), st.integers(0, 999))


def random_expansion(inputs, outputs, metrics, count, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(2, 3, (inputs, count)).astype(np.float32)
    empty = KernelExpansion.constant(inputs, np.zeros(outputs)).rescaled(np.full(inputs, 2.0), np.full(inputs, 3.0))
    expansion = empty.grown(metrics, points, None, rng)
    return expansion.with_weights(rng.normal(size=expansion.weights.shape)), points, rng


def plain_features(projections, landmarks, standardised):
    rank = landmarks.shape[1]
    projected = (projections.astype(float) @ standardised).reshape(-1, rank, standardised.shape[1])
    kernel = [(1 + ((projected[j // 32] - z[:, None]) ** 2).sum(axis=0)) ** -2 for j, z in enumerate(landmarks)]
    return np.vstack([*kernel, standardised])


@shapes
def test_evaluation_matches_the_formula(inputs, outputs, metrics, count, seed):
    f, points, _ = random_expansion(inputs, outputs, metrics, count, seed)
    features = plain_features(f.projections, f.landmarks, np.vstack([(points.astype(float) - 2) / 3, np.ones(count)]))
    assert f.features(points) == pytest.approx(features, abs=1e-5)
    assert f(points) == pytest.approx(f.weights @ features, abs=1e-4)


@shapes
def test_new_units_and_new_metrics_leave_the_function_alone(inputs, outputs, metrics, count, seed):
    f, points, rng = random_expansion(inputs, outputs, metrics, count, seed)
    changed = f.rescaled(rng.normal(size=inputs), rng.uniform(0.5, 4, inputs)).grown(metrics + 1, points, None, rng)
    assert changed.metrics == metrics + 1 and changed(points) == pytest.approx(f(points), abs=1e-3)


@pytest.mark.parametrize(("inputs", "outputs", "metrics"), [(1, 1, 1), (5, 3, 2), (11, 6, 3)])
def test_gradients_match_finite_differences(inputs, outputs, metrics):
    f, points, rng = random_expansion(inputs, outputs, metrics, 128, 0)
    slopes, standardised = rng.normal(size=(outputs, 128)).astype(np.float32), f.standardised(points)
    features, projected = fused.aligned(f.weights.shape[1], 128), fused.aligned(len(f.projections), 128)
    features[len(f.landmarks) :] = standardised
    fused.fill_features(f.projections, f.landmarks, projected, features)
    parameters = fused.Parameters(f.projections, f.landmarks, f.weights)
    gradients = fused.Parameters(*map(np.zeros_like, parameters))
    fused.fill_gradients(slopes, parameters, projected, features, fused.aligned(32, 128), gradients)

    for which, gradient in enumerate(gradients):
        direction, losses = rng.normal(size=gradient.shape), []
        for size in (1e-6, -1e-6):
            moved = [each + size * direction if index == which else each for index, each in enumerate(parameters)]
            losses.append((slopes * (moved[2] @ plain_features(*moved[:2], standardised))).sum())
        assert (gradient * direction).sum() == pytest.approx((losses[0] - losses[1]) / 2e-6, rel=1e-3)


@pytest.mark.parametrize(
    ("loss", "values", "best"),
    [(squared, [0, 0, 0, 8], 2), (robust, [0, 0, 0, 8], 0), (logistic, [0, 0, 0, 1], np.log(1 / 3))],
)
def test_each_loss_leads_to_its_own_minimum_under_the_odds(loss, values, best):
    points, targets = np.zeros((1, 5), np.float32), np.array([[*values, 1.0]])
    odds, rng = np.array([1, 1, 1, 1, 0]), np.random.default_rng(0)
    fitted = fit_expansion(None, points, targets, rng, metrics=0, steps=200, loss=loss, odds=odds)
    assert fitted(points)[0, 0] == pytest.approx(best, abs=0.15)


@pytest.mark.parametrize(("start", "target", "end"), [(2, 1.5, 2), (0, 1.5, 1.5), (-5, -1.5, -3), (2, 0.5, 0.5)])
def test_an_output_may_stay_beyond_a_bound_that_its_target_has_passed(start, target, end):
    points = np.zeros((1, 3), np.float32)
    descent = Descent(KernelExpansion.constant(1, np.array([start])), [0], [1], Loss(bound=1.0), Rates(weight=0.004))
    descent.run(points, np.full((1, 3), target), None, np.ones(1500), np.random.default_rng(0))
    assert descent.expansion(points)[0, 0] == pytest.approx(end, abs=0.05)


def test_the_metric_finds_two_directions_among_twenty():
    rng = np.random.default_rng(0)
    points, directions = rng.normal(size=(20, 4000)).astype(np.float32), rng.normal(size=(2, 20)) / np.sqrt(20)
    truth = np.prod(np.sin(directions @ points), axis=0, keepdims=True)
    fitted = fit_expansion(None, points[:, :3000], truth[:, :3000], rng, metrics=2, steps=100)
    assert np.std(fitted(points[:, 3000:]) - truth[:, 3000:]) < 0.2 * truth.std()


def test_the_posterior_matches_the_dense_ridge_solution():
    f, points, rng = random_expansion(3, 1, 1, 2500, 0)
    targets, counts, features = np.sin(points[:1]), rng.uniform(0, 1, 2500), f.features(points).astype(float)
    precision = (features * counts) @ features.T + np.eye(len(features))
    posterior = Posterior.of(f, points, targets, counts, ridge=1.0)
    dense = np.linalg.solve(precision, (features * counts) @ targets[0])
    assert (posterior.mean @ features)[0] == pytest.approx(dense @ features, abs=5e-3)
    variances = (features * np.linalg.solve(precision, features)).sum(axis=0)
    assert ((posterior.deviations(2000, rng) @ features) ** 2).sum(axis=0) == pytest.approx(variances, rel=0.15)


@given(st.integers(0, 999))
def test_robust_least_squares_ignores_a_few_wild_targets(seed):
    rng = np.random.default_rng(seed)
    design, weights = rng.normal(size=(3, 300)), rng.normal(size=(2, 3))
    targets = weights @ design + 0.01 * rng.normal(size=(2, 300))
    targets[0, :3] += 100
    assert robust_least_squares(design, targets) == pytest.approx(weights, abs=5e-3)
