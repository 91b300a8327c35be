"""The compiled float32 loops, against plain float64 formulas and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.numerics.expansion import fused
from rkhs_pi_agent.numerics.expansion.fitting import Posterior, fit_expansion
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.robust import robust_least_squares

shapes = given(st.integers(1, 20), st.integers(1, 7), st.integers(0, 3), st.integers(1, 70), st.integers(0, 999))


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
    f, points, rng = random_expansion(inputs, outputs, metrics, 32, 0)
    slopes, standardised = rng.normal(size=(outputs, 32)).astype(np.float32), f.standardised(points)
    features, projected = fused.aligned(f.weights.shape[1], 32), fused.aligned(len(f.projections), 32)
    features[len(f.landmarks) :] = standardised
    fused.fill_features(f.projections, f.landmarks, projected, features)
    parameters = [f.projections, f.landmarks, f.weights]
    gradients = [np.zeros_like(each) for each in parameters]
    fused.fill_gradients(slopes, f.landmarks, f.weights, projected, features, *gradients)

    for which, gradient in enumerate(gradients):
        direction, losses = rng.normal(size=gradient.shape), []
        for size in (1e-6, -1e-6):
            moved = [each + size * direction if index == which else each for index, each in enumerate(parameters)]
            losses.append((slopes * (moved[2] @ plain_features(*moved[:2], standardised))).sum())
        assert (gradient * direction).sum() == pytest.approx((losses[0] - losses[1]) / 2e-6, rel=1e-3)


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
