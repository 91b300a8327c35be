"""The Laplace approximation of the path integral: a linear-quadratic problem around the best states.

The operating point is wherever the reward puts it. With goals among the entries it is a whole family of points.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.model.discounted.reward import QuadraticReward
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.numerics.polynomials import fit_quadratic_form, quadratic_form
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.solvers.discounted.actor import Regulator
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.riccati import solve_riccati
from rkhs_pi_agent.tuning import Regulation


class Gaussian(NamedTuple):
    regulator: Regulator  # whose region just holds the states that it was fitted to
    form: Array | None  # V, if the linear-quadratic problem is the model's own


def laplace_approximations(
    objective: Objective, windows: Windows, values: Array, settings: Regulation
) -> Iterator[Gaussian]:
    """Around several shares of the `windows`, those of the highest `values`, since no one share suits every plant."""
    order, terms = np.argsort(-values), len(windows.states) + len(windows.actions) + 1
    for share in settings.shares:
        if (count := int(share * len(order))) >= (2 if share == 1 else 6) * terms:
            rows = np.sort(order[:count])
            yield from _around(objective, windows[rows[evenly(count, 10_000)]], share == 1, settings)


def _around(objective: Objective, windows: Windows, whole: bool, settings: Regulation) -> Iterator[Gaussian]:
    model, ones = objective.model, np.ones((1, len(windows)))
    tangents, normals = _local_coordinates(windows.states, model.domain.circles)
    states, next_states = (tangents @ np.vstack([each, ones]) for each in (windows.states, windows.next_states))
    inputs, size = np.vstack([states, windows.actions]), len(states)
    if size == 1:
        return
    dynamics = np.eye(size, len(inputs))
    dynamics[:-1] += robust_least_squares(inputs, (next_states - states)[:-1])

    few = evenly(len(windows), 1_500)
    arrivals = (windows.next_states + np.linalg.pinv(tangents[:-1, :-1]) @ (dynamics @ inputs - next_states)[:-1])[
        :, few
    ]
    steps = arrivals, (arrivals - windows.states[:, few]) / model.repeat, windows.actions[:, few]
    rewards = model.repeat * objective.reward(*(each.astype(np.float32) for each in steps))
    for reward in _quadratics(inputs[:, few], rewards, size, sharp=not isinstance(model.reward, QuadraticReward)):
        resting = np.zeros(len(windows.actions))
        for state_weight, action_weight in _penalties(
            rewards, size, len(resting), model.termination is not None, settings
        ):
            effort = np.column_stack([np.zeros((len(resting), size - 1)), -resting, np.eye(len(resting))])
            penalty = state_weight * np.diag(np.arange(len(inputs)) < size) + action_weight * effort.T @ effort
            if not (solution := solve_riccati(dynamics, reward - penalty, objective.discount)):
                continue
            gain, value = solution
            region = np.vstack([region_of(value, states) @ tangents, normals])
            exact = whole and model.is_linear_quadratic and not penalty.any()
            regulator = Regulator((gain @ tangents).astype(np.float32), region.astype(np.float32))
            yield Gaussian(regulator, tangents.T @ value @ tangents if exact else None)
            if not penalty.any():
                resting = _resting_action(dynamics, gain)


def _quadratics(inputs: Array, rewards: Array, size: int, sharp: bool) -> Iterator[Array]:
    """Concave forms of [x; 1; u]. A fit misplaces a `sharp` peak, but not that of the squared distance from the top."""
    gaps, points = rewards.max() - rewards, np.delete(inputs, size - 1, axis=0)
    for values in (rewards, -(gaps**2) / (2 * gaps.mean() or 1))[: 1 + sharp]:
        fitted = fit_quadratic_form(points, values)
        if fitted is None and (fitted := fit_quadratic_form(points, values, diagonal=True)) is None:
            return
        order = np.r_[: size - 1, len(fitted) - 1, size - 1 : len(fitted) - 1]  # from [x; u; 1]
        yield _concave(fitted[np.ix_(order, order)], size - 1)


def _penalties(
    rewards: Array, size: int, actions: int, terminates: bool, settings: Regulation
) -> list[tuple[float, float]]:
    """Weights on the state and the action. Riccati knows no termination, so a cost for straying stands in for it."""
    usual = float(np.abs(rewards).mean())
    return [(0.0, rewards.std() * effort) for effort in settings.effort] + [
        (usual / size, usual / actions)
    ] * terminates


def _resting_action(dynamics: Array, gain: Array) -> Array:
    """That which holds the plant against a steady force, and should not be charged for."""
    closed_loop = dynamics @ np.vstack([np.eye(len(dynamics)), gain])
    return (gain @ np.linalg.matrix_power(closed_loop, 64)[:, -1]).clip(-1, 1)


def _local_coordinates(states: Array, circles: Array) -> tuple[Array, Array]:
    """Maps of [x; 1]: to standardised coordinates and a one, and to how far round each circle a state has gone.

    On a circle only the tangent is kept, and the distance tells the operating point from the one opposite.
    """
    size, centre = len(states), states.mean(axis=1, dtype=float)
    axes, normals = np.eye(size), np.zeros((len(circles), size + 1))
    for normal, pair in zip(normals, circles, strict=True):
        outward = centre[pair] / (np.linalg.norm(centre[pair]) + 1e-30)
        axes[np.ix_(pair, pair)] = [[0, 0], [-outward[1], outward[0]]]
        normal[pair], normal[-1] = -outward, 1
    axes = axes[(axes @ states).std(axis=1) > 0]
    axes /= spread(axes @ states)[:, None]
    return np.vstack([np.column_stack([axes, -axes @ centre]), np.eye(size + 1)[-1]]), 2 * normals


def _concave(form: Array, constant: int) -> Array:
    """With no upward curvature."""
    varying = np.ix_(*[np.arange(len(form)) != constant] * 2)
    curvatures, directions = np.linalg.eigh(form[varying])
    form[varying] = (directions * np.minimum(curvatures, 0)) @ directions.T
    return form


def region_of(value: Array, states: Array) -> Array:
    """G such that |G [x; 1]|² is the cost to go above its least, and under one for most `states`, which end in ones."""
    curvatures, directions = np.linalg.eigh(-value[:-1, :-1])
    kept = curvatures > 1e-3 * max(curvatures[-1], 1e-300)
    roots, axes = np.sqrt(curvatures[kept, None]), directions[:, kept].T
    region = np.hstack([roots * axes, -axes @ value[:-1, -1:] / roots])
    return region / np.sqrt(np.quantile(quadratic_form(region.T @ region, states[:-1]), 0.8) + 1e-300)
