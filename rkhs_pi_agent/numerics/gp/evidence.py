"""The ridge and the length scales (ARD) by marginal likelihood, so that the user sets neither.

Targets y, with the polynomial projected out, are taken as N(0, σ² (K + ridge I)). One eigendecomposition of the Gram
matrix K gives the likelihood of every ridge, each at its best σ².
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.kernels import POWER, ControlAffine, NearGaussian

RIDGES = np.logspace(-10, 4, 85)
LOG_SCALE_BOUNDS = (np.log(0.1), np.log(300.0))
IGNORED = np.log(1e6)  # the log length scale of a dimension that the function does not depend on
LOG_WEIGHT_BOUNDS = (-12.0, 3.0)


@dataclass(frozen=True)
class Prior:
    """On the ARD length scales of standardised inputs. A small sample cannot fix them alone."""

    log_scale: float = 1.3  # a few standard deviations: most functions are smooth over the data
    log_scale_std: float = 1.5  # weak, so that the data can overrule it
    relevance: float = 2.0  # nats against each dimension that is ignored and not minor, or minor and not ignored


PRIOR = Prior()


def best_ridges(spectrum: Array, energies: Array, totals: Array, freedom: int) -> tuple[Array, Array, Array]:
    """For each output: the likeliest ridge, the kernel's variance, and the gain in nats over pure noise.

    `spectrum`, (r,), holds eigenvalues of the Gram matrix; `energies`, (r, outputs), the targets' squared
    components along their eigenvectors; `totals`, (outputs,), the targets' squared norms; and `freedom`
    the number of samples less that of unpenalised terms.
    """
    outside = (totals - energies.sum(axis=0)).clip(0)
    ratios = spectrum / RIDGES[:, None]
    misfits = (1 / (1 + ratios)) @ energies + outside + 1e-300
    gains = -0.5 * (freedom * np.log(misfits / (totals + 1e-300)) + np.log1p(ratios).sum(axis=1)[:, None])
    best, outputs = gains.argmax(axis=0), np.arange(len(totals))
    return RIDGES[best], misfits[best, outputs] / (freedom * RIDGES[best]), gains[best, outputs]


class Evidence:
    """The restricted likelihood of a small sample, as a function of the kernel's log parameters.

    The parameters are the log length scales, then the log of `ControlAffine.weight`.
    """

    def __init__(
        self, states: Array, controls: Array, basis: Array, targets: Array, minor: Array | None = None
    ) -> None:
        self._states = states
        self._minor = np.zeros(states.shape[1], dtype=bool) if minor is None else minor
        self._products = controls @ controls.T
        self._contrasts = null_space(basis.T)
        self._targets = self._contrasts.T @ targets

    def loss(self, parameters: Array) -> tuple[float, Array]:
        """Minus the gain over pure noise, with a weak prior on the length scales; and its gradient."""
        scaled = self._states / np.exp(parameters[:-1])
        plain = NearGaussian(np.ones(1))(scaled, scaled)
        with_controls = plain * self._products * np.exp(parameters[-1])
        spectrum, vectors = np.linalg.eigh(self._contrasts.T @ (plain + with_controls) @ self._contrasts)
        spectrum, components = spectrum.clip(0), vectors.T @ self._targets
        energies = components**2
        ridges, variances, gains = best_ridges(spectrum, energies, energies.sum(axis=0), len(spectrum))

        vectors = self._contrasts @ vectors
        precisions = 1 / (spectrum[:, None] + ridges)
        duals = vectors @ (components * precisions / np.sqrt(variances))
        by_gram = 0.5 * ((vectors * precisions.sum(axis=1)) @ vectors.T - duals @ duals.T)
        pull = by_gram * (plain + with_controls) * plain ** (1 / POWER)
        by_scale = 2 * (pull.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pull @ scaled))

        ignored = parameters[:-1] > IGNORED - 1
        surprise = ~ignored * (parameters[:-1] - PRIOR.log_scale) / PRIOR.log_scale_std
        gradient = np.append(by_scale + surprise / PRIOR.log_scale_std, (by_gram * with_controls).sum())
        return 0.5 * surprise @ surprise + PRIOR.relevance * (ignored != self._minor).sum() - gains.sum(), gradient

    def maximise(self, guess: ControlAffine | None) -> ControlAffine:
        """The likeliest kernel. A `guess` shortens the search."""
        size = self._states.shape[1]
        starts = [np.append(np.full(size, PRIOR.log_scale), -3.0)]
        if self._minor.any():
            starts.append(np.append(np.where(self._minor, IGNORED, PRIOR.log_scale), -3.0))
        if guess is not None and len(guess.on_states.length_scales) == size:
            starts.append(np.log(np.append(guess.on_states.length_scales, guess.weight)))
            # A fit with controls is often noisy, and what it once ignored, its denoised targets would never show.
            starts += [] if self._products.any() else _jumps(starts[-1])
        loss = cache(lambda *parameters: self.loss(np.array(parameters)))  # the search begins at one of the starts
        losses = [loss(*start)[0] for start in starts]
        best = starts[int(np.argmin(losses))]
        if min(losses) < -1:
            bounds = [(IGNORED, IGNORED) if scale > IGNORED - 1 else LOG_SCALE_BOUNDS for scale in best[:-1]]
            found = minimize(
                lambda parameters: tuple(part / len(self._states) for part in loss(*parameters)),
                best,
                jac=True,
                method="L-BFGS-B",
                bounds=[*bounds, LOG_WEIGHT_BOUNDS],
                options={"maxfun": 15 if best is starts[0] else 5, "ftol": 1e-3, "maxls": 4},
            )
            best = found.x
        kernel = ControlAffine(NearGaussian(np.exp(best[:-1])), float(np.exp(best[-1])))
        return self.maximise(kernel) if guess is None and not self._products.any() else kernel


def ignored_dimensions(kernel: ControlAffine) -> Array:
    return np.log(kernel.on_states.length_scales) > IGNORED - 1


def _jumps(parameters: Array) -> list[Array]:
    """Starts that no gradient leads to: with the least relevant dimensions ignored, or with them restored."""
    scales, weight = parameters[:-1], parameters[-1]
    ignored = scales > IGNORED - 1
    jumps = [np.where(ignored, IGNORED, np.minimum(scales + 1, LOG_SCALE_BOUNDS[1]))]
    if ignored.any():
        restored = PRIOR.log_scale if ignored.all() else scales[~ignored].max() + 1
        jumps.append(np.where(ignored, restored, scales))
    elif len(scales) > 1 and (gaps := np.diff(np.sort(scales))).max() > 0.5:
        minor = scales > np.sort(scales)[gaps.argmax()]
        jumps = [np.where(minor, IGNORED, scales + longer) for longer in (0, 1)]
    return [np.append(jump, weight) for jump in jumps]
