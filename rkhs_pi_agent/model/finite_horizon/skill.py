"""A skill's cost, inferred from demonstrations that keep close to some surface in state space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.regression import standardisation
from rkhs_pi_agent.numerics.polynomials import monomials


@dataclass(frozen=True)
class SkillSpace:
    """The surface on which each thin coordinate is a quadratic in the wide ones; calling it gives the cost."""

    centre: Array
    wide: Array  # (d, d - c)
    thin: Array  # (d, c)
    surface: Array  # (monomials, c)
    weights: Array  # (c,)

    def offsets(self, states: Array) -> Array:
        """How far states, (n, d), lie off the surface, (n, c), in units of one step's noise."""
        centred = states - self.centre
        return centred @ self.thin - monomials(centred @ self.wide, 2) @ self.surface

    def __call__(self, states: Array, step: int) -> Array:
        return self.offsets(states) ** 2 @ self.weights


def learn_skill(demonstrations: Sequence[Array], noise: Array, temperature: float) -> SkillSpace:
    """From paths of states, each (steps, d), one step's noise factor, (d, r), and λ.

    Under a cost of w·offset² a step, optimal control holds the offset's variance at √(λ / 8w) in units
    of the noise. Inverting that gives each weight.
    """
    states = np.vstack(demonstrations)
    centre, spread = standardisation(states)
    whitening = (np.linalg.pinv(noise / spread[:, None]) / spread).T
    white = (states - centre) @ whitening
    variances, directions = np.linalg.eigh(white.T @ white / len(white))
    # A direction is constrained if the demonstrations vary less along it than noise alone would make them.
    is_thin = variances < np.mean([len(path) for path in demonstrations]) / 2
    wide, thin = whitening @ directions[:, ~is_thin], whitening @ directions[:, is_thin]

    design, heights = monomials((states - centre) @ wide, 2), (states - centre) @ thin
    gram = design.T @ design
    # Neighbouring states of a path are far from independent, hence a ridge as large as a tenth of the data.
    surface = np.linalg.solve(gram + 0.1 * np.diag(np.diag(gram)), design.T @ heights)
    spread = np.maximum((heights - design @ surface).var(axis=0), 1.0)
    return SkillSpace(centre, wide, thin, surface, temperature / (8 * spread**2))
