"""Where the closed form takes over from the sampled path integral: nowhere, near the operating point, or everywhere."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, columns
from rkhs_pi_agent.numerics.expansion.fitting import fit_expansion
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.polynomials import quadratic_form
from rkhs_pi_agent.solvers.discounted.actor import Regulator
from rkhs_pi_agent.solvers.discounted.laplace import Gaussian, laplace_approximations
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.simulation import simulate
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.tuning import Regulation


def best_gaussian(
    objective: Objective, windows: Windows, values: Array, starts: Array, settings: Regulation, rng: np.random.Generator
) -> Gaussian | None:
    """The Laplace approximation that earns most on the model, from the better states and from the `starts`."""
    gaussians = list(laplace_approximations(objective, windows, values, settings))
    if len(gaussians) < 2:
        return next(iter(gaussians), None)
    better = np.flatnonzero(values >= np.quantile(values, 0.8))
    near = columns(windows.states, rng.choice(better, 24))
    regulators = [each.regulator for each in gaussians]
    return gaussians[first_as_good(objective, regulators, np.hstack([near, starts[:, :8]]), settings, rng)]


def with_regulator(
    policy: StationaryPolicy,
    gaussian: Gaussian,
    objective: Objective,
    origins: Origins,
    starts: Array,
    settings: Regulation,
    rng: np.random.Generator,
) -> StationaryPolicy:
    """`policy` with LQR over the widest region in which that does as well on the model.

    The kernel was fitted to this very model, errors and all, so a lead within chance does not count for it.
    """
    regulator, moves = gaussian.regulator, objective.model.moves
    # The model has met no load, so it cannot show that only LQR removes an error under any.
    must_regulate = moves is not None and moves.is_load_invariant
    radii = [settings.load_radius] if must_regulate else sorted(settings.radii, reverse=True)
    regulators = [Regulator(regulator.gain, regulator.region / np.float32(radius**0.5)) for radius in radii]
    actors = [
        replace(policy.actor, kernel=KernelExpansion.affine(regulator.gain), regulator=None),
        *(replace(policy.actor, regulator=each) for each in regulators),
        *[policy.actor] * (not must_regulate),
    ]
    policy = replace(policy, actor=actors[first_as_good(objective, actors, starts, settings, rng)])
    if policy.actor is not actors[0] or gaussian.form is None:
        return policy
    states = np.hstack([origins.buffered(1_024), origins.draw(1_024)])
    value = fit_expansion(None, states, quadratic_form(gaussian.form, states)[None], rng, metrics=2, steps=0)
    return replace(policy, value=value, form=gaussian.form)


def first_as_good(
    objective: Objective,
    actors: Sequence[Callable[[Array], Array]],
    starts: Array,
    settings: Regulation,
    rng: np.random.Generator,
) -> int:
    """The first of the `actors` that the best does not beat on the model by more than chance."""
    steps = min(round(2 / (1 - objective.discount)), settings.max_steps)
    returns = simulate(objective, actors, starts, steps, int(rng.integers(2**32))).returns
    best = returns[returns.mean(axis=1).argmax()]
    lags = best - returns
    chance = np.minimum(lags.std(axis=1) / np.sqrt(len(best)), 0.1 * best.std()) + 0.01 * best.std()
    return int((lags.mean(axis=1) <= chance).argmax())
