"""The on-policy state sampler: log Ψ̄ is fitted on states that the latest policy would visit, and on some others."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array, rows_of
from rkhs_pi_agent.solvers.finite_horizon.domain import StateDomain
from rkhs_pi_agent.solvers.finite_horizon.paths import rollout
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan


@dataclass(frozen=True)
class SupportSettings:
    """The shares are those in one dimension, and halve with each further one. The rest are on-policy states."""

    paths: int = 90  # of the latest policy through the model
    action_noise: float = 0.25  # spreads those paths where the system has no noise in the action
    buffered: float = 0.35  # these reach modes that the policy does not visit
    space_filling: float = 0.25  # the minimiser would exploit a gap in the support
    jitter: float = 3.0  # in deviations of one step's noise, since the expectation reads that far from a state


SUPPORT = SupportSettings()


class StateSampler:
    """Support for a finite horizon, drawn for a few neighbouring steps at a time."""

    def __init__(
        self,
        model: Model,
        plan: Plan | None,
        sample: Sample,
        domain: StateDomain,
        horizon: int,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._sample, self._domain, self._rng = model, sample, domain, rng
        starts = rng.choice(sample.starts, SUPPORT.paths)
        self._imagined = rollout(
            model,
            plan.guess if plan else None,
            starts,
            horizon + 1,
            self._domain,
            model.action_noise / 2 or SUPPORT.action_noise,
            rng,
        ).states
        self._extent = np.quantile(rows_of(self._imagined), [0.002, 0.998], axis=0)

    def around(self, steps: range, size: int) -> Array:
        """`size` support states for those `steps`, (size, d)."""
        rng, sample = self._rng, self._sample
        breadth = 0.5 ** (sample.states.shape[1] - 1)  # states that cannot cover the space only distort the fit
        fill, buffered = int(SUPPORT.space_filling * breadth * size), int(SUPPORT.buffered * breadth * size)
        states = np.vstack(
            [
                self._buffered(steps, buffered),
                rng.choice(rows_of(self._imagined[steps]), size - buffered - fill),
            ]
        )
        states += max(SUPPORT.jitter * breadth, 1) * self._model.dynamics.draw_noise(len(states), rng)
        return self._domain.project(np.vstack([states, self._fill(states, fill)]))

    def _buffered(self, steps: range, count: int) -> Array:
        """Next states from about those steps, or from any step if there are none."""
        sample = self._sample
        if not count:
            return sample.next_states[:0]
        near = np.flatnonzero(np.abs(sample.steps - np.mean(steps)) <= 1.5 * len(steps))
        return sample.next_states[self._rng.choice(near if len(near) else len(sample), count)]

    def _fill(self, states: Array, count: int) -> Array:
        """A Latin hypercube around `states` and all steps' paths."""
        ends = np.vstack([np.quantile(states, [0.01, 0.99], axis=0), self._extent])
        ranks = self._rng.permuted(np.tile(np.linspace(-0.08, 1.08, count), (states.shape[1], 1)), axis=1)
        return ends.min(axis=0) + ranks.T * np.ptp(ends, axis=0)
