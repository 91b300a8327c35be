"""The dynamics as one kernel expansion of the state and the action, with its noise and its uncertainty.

    x′ = x + repeat · (f(x, u) + exp(s(x, u)) ε)

Here f is the mean increment per step, s the log size of its residuals, and ε a residual drawn from the data.
The leverage ℓ(x, u) is the posterior variance of f, in units of one observation's: small near the data.

Where much error is left, as at contacts, a policy learns to profit by it. Fits from other random starts err in other
ways, so there the model is an ensemble of them.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, columns, evenly, spread
from rkhs_pi_agent.numerics.expansion.descent import robust
from rkhs_pi_agent.numerics.expansion.fitting import Posterior, fit_expansion, robust_counts
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.robust import robust_least_squares
from rkhs_pi_agent.numerics.threads import together
from rkhs_pi_agent.tuning import Capacity


@dataclass(frozen=True)
class TransitionModel:
    increments: KernelExpansion  # f as descent left it, also of the action's trend: where the next fit starts
    outputs: KernelExpansion  # of (x, u): f, s, and draws of f's deviation from its mean
    residuals: Array  # (d, n): ε
    max_log_noise: float
    max_leverage: float  # well above that of the data; beyond it, a prediction is not to be trusted
    error: float = 0.0  # of f on held-out windows, in standard deviations of the increments

    @property
    def is_linear(self) -> bool:
        return not self.outputs.metrics

    def __call__(self, states: Array, actions: Array) -> tuple[Array, Array, Array]:
        """f, (d, n); exp(s), (n,); and ℓ, (n,)."""
        outputs, size = self.outputs(np.concatenate([states, actions])), len(states)
        deviations = outputs[size + 1 :]
        noise = np.exp(np.minimum(outputs[size], self.max_log_noise))
        return outputs[:size], noise, np.einsum("mn,mn->n", deviations, deviations)


def fit_ensemble(
    windows: Windows,
    ignored: Array,
    new: int,
    last: tuple[TransitionModel, ...],
    restart: bool,
    capacity: Capacity,
    rng: np.random.Generator,
) -> list[TransitionModel]:
    """It grows with the data while the held-out error is large. Less is enough to keep the `last` one."""
    fit, earlier = partial(_fit_member, windows, ignored, new, capacity), last[0] if last else None
    first = fit(earlier, restart, rng)
    if first.is_linear or first.error < capacity.rough * (0.7 if len(last) > 1 else 1):
        return [first]
    count = min(len(windows) // capacity.windows_per_member, capacity.max_members - 1)
    starts = [*((each, restart) for each in last[1:]), *[(earlier, True)] * count][:count]
    return [first, *together(partial(fit, *start, own) for start, own in zip(starts, rng.spawn(count), strict=True))]


def _fit_member(
    windows: Windows,
    ignored: Array,
    new: int,
    capacity: Capacity,
    last: TransitionModel | None,
    restart: bool,
    rng: np.random.Generator,
) -> TransitionModel:
    """The last `new` windows came after the `last` fit. A `restart` takes only the size from that.

    f does not depend on the `ignored` rows of the state.
    """
    full, size = np.flatnonzero(windows.full), len(windows.states)
    inputs = columns(np.concatenate([windows.states, windows.actions, windows.trends]), full)
    inputs[ignored] = 0
    targets = columns(windows.next_states - windows.states, full) / len(windows.rows)
    unit = spread(targets).astype(np.float32)[:, None]

    def sizes_of(errors: Array) -> Array:
        return np.sqrt(np.mean((errors / unit) ** 2, axis=0)) + 1e-5

    start = last.increments if last and not restart and len(last.increments.centre) == len(inputs) else None
    misses = sizes_of(start(inputs) - targets) if start else None
    if start and misses is not None:
        metrics = start.metrics + 2 * int(new > 0 and misses[-new:].mean() > capacity.tolerance)
    else:
        metrics = max(last.increments.metrics - 2, capacity.min_metrics) if last else capacity.max_metrics
    metrics = min(metrics, capacity.max_metrics, 2 + len(full) // capacity.windows_per_metric)
    steps = 100 + int(capacity.steps_per_window * min(new if start else max(new, len(full) / 8), 5_000))
    held_out = np.arange(len(full)) // 13 % 10 == 4  # in stretches, since neighbouring windows overlap
    descended = fit_expansion(
        start, inputs, targets, rng, metrics=metrics, steps=steps, loss=robust, odds=~held_out, landmark_odds=misses
    )
    increments = _or_affine(descended, inputs, targets, held_out, capacity.kernel_gain)

    # With the kernel fixed, one ridge solution refines f, fits s and gives the posterior.
    errors = targets - increments(inputs)
    sizes = sizes_of(errors)
    level = np.log(sizes).mean()
    posterior = Posterior.of(increments, inputs, np.vstack([errors, np.log(sizes) - level]), robust_counts(sizes))
    draws = 5 + -(size + 6) % 4  # the compiled product takes four rows at a time, so the last few are free
    weights = np.vstack([posterior.mean, posterior.deviations(draws, rng)])
    weights[:size] += increments.weights
    weights[size, -1] += level
    outputs = increments.with_weights(weights)

    few = evenly(len(full), 4_000)
    fitted = outputs(columns(inputs, few))
    residuals = (columns(targets, few) - fitted[:size]) / np.exp(fitted[size])
    return TransitionModel(
        increments=descended,
        outputs=outputs.ignoring(ignored).of_first_inputs(size + len(windows.actions)),
        residuals=residuals * np.minimum(1, 3 / sizes_of(residuals)),
        max_log_noise=float(np.quantile(fitted[size], 0.99)),
        max_leverage=max(1.0, 3 * float(np.quantile((fitted[size + 1 :] ** 2).sum(axis=0), 0.95))),
        error=float(sizes[held_out].mean()) if held_out.any() else 0.0,
    )


def _or_affine(kernel: KernelExpansion, inputs: Array, targets: Array, held_out: Array, gain: float) -> KernelExpansion:
    """The affine fit, which extrapolates, unless the `kernel` clearly predicts some held-out dimension better."""
    known, tested = (np.flatnonzero(rows)[evenly(int(rows.sum()), 2_000)] for rows in (~held_out, held_out))
    weights = robust_least_squares(kernel.standardised(columns(inputs, known)), columns(targets, known))
    affine = replace(KernelExpansion.affine(weights), centre=kernel.centre, scale=kernel.scale)
    errors = [np.abs(each(columns(inputs, tested)) - columns(targets, tested)).sum(axis=1) for each in (kernel, affine)]
    rounding = 1e-4 * len(tested) * spread(targets)
    return kernel if (errors[0] + rounding < (1 - gain) * errors[1]).any() else affine
