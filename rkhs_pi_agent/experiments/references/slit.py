"""The double slit, solved on a grid by dynamic programming and in closed form."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import log_ndtr, logsumexp, ndtr

from rkhs_pi_agent.experiments.episodes import controller_of
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.double_slit import WALL_COST, DoubleSlit
from rkhs_pi_envs.task import DT, HORIZON

SPACING = 0.01
MARGIN = 3.0


class SlitReference:
    """Exact expected costs for one layout of the slit, of the optimal policy or any other."""

    def __init__(self, env: DoubleSlit) -> None:
        self.env = env
        reach = MARGIN + np.abs([*env.slits.flat, *env.start_range, env.target]).max()
        self.grid = np.arange(-reach, reach, SPACING)
        self._spread = max(np.sqrt(env.noise * DT), 1e-9)
        self._max_move = env.max_control * DT
        self._action_weight = 0.5 * env.control_weight * env.max_control**2 * DT
        self._openings = _merged(env.slits)

    def best_cost(self, start: float | None = None) -> float:
        """The optimal expected cost from `start`, or over the start range."""
        return self.from_start(self._optimum[0], start)

    def cost_of(self, policy: Any, start: float | None = None) -> float:
        """The expected cost of `policy.predict`, free of the sampling error that rare collisions cause."""
        return self.from_start(self.values_of(policy), start)

    def values_of(self, policy: Any) -> Array:
        """The expected cost of `policy.predict` from each point of `grid`. A policy with memory is given none."""

        def act(step: int, _: Array) -> Array:
            observations = np.column_stack([self.grid, np.full(len(self.grid), step / HORIZON)])
            return controller_of(policy, len(observations))(observations.astype(np.float32))[:, 0].clip(-1, 1)

        return self._sweep(act)[0]

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        """The optimal action, with Stable-Baselines3's signature."""
        rows = np.atleast_2d(observation)
        steps = np.rint(rows[:, 1] * HORIZON).astype(int).clip(0, HORIZON - 1)
        cells = np.rint((rows[:, 0] - self.grid[0]) / SPACING).astype(int).clip(0, len(self.grid) - 1)
        return self._optimum[1][steps, cells].reshape(*observation.shape[:-1], 1), None

    def log_psi(self, positions: Array, step: int = 0) -> Array:
        """The paper's log Ψ in closed form: the passive path integral, Gaussian but for the wall."""
        env = self.env
        temperature = env.control_weight * env.noise
        tolerance = temperature / (2 * env.terminal_weight)

        def free_width(steps: int) -> float:
            return tolerance + env.noise * DT * steps

        width = free_width(HORIZON - step)
        free = 0.5 * np.log(tolerance / width) - (positions - env.target) ** 2 / (2 * width)
        if step >= env.wall_step:
            return free
        # Given the target's pull, the position at the wall is Gaussian; Ψ is `free` times its chance to pass.
        before, after = env.noise * DT * (env.wall_step - step), free_width(HORIZON - env.wall_step)
        centre = (positions * after + env.target * before) / width
        low, high = (self._openings.T[..., None] - centre) / np.sqrt(before * after / width)
        low, high = np.where(low > 0, (-high, -low), (low, high))  # the lower tail keeps its precision
        passing = log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))
        return free + np.logaddexp(logsumexp(passing, axis=0), -WALL_COST / temperature)

    @cached_property
    def _optimum(self) -> tuple[Array, Array]:
        cells = round(self._max_move / SPACING)
        actions = np.linspace(-1, 1, 2 * cells + 1)

        def act(_: int, ahead: Array) -> Array:
            windows = np.lib.stride_tricks.sliding_window_view(np.pad(ahead, cells, "edge"), len(actions))
            totals = windows + self._action_weight * actions**2
            best = totals.argmin(axis=1).clip(1, len(actions) - 2)
            left, middle, right = (totals[np.arange(len(best)), best + shift] for shift in (-1, 0, 1))
            vertex = (left - right) / np.maximum(2 * (left - 2 * middle + right), 1e-12)
            return actions[best] + vertex.clip(-1, 1) / cells

        return self._sweep(act)

    def _sweep(self, act: Callable[[int, Array], Array]) -> tuple[Array, Array]:
        """Go backwards over the steps; `act` sees the expected cost to go of aiming at each grid point."""
        env = self.env
        values = env.terminal_weight * (self.grid - env.target) ** 2
        actions = np.empty((HORIZON, len(self.grid)))
        for step in reversed(range(HORIZON)):
            ahead = gaussian_filter1d(values, self._spread / SPACING, mode="nearest", truncate=6)
            if step == env.wall_step - 1:
                low, high = ndtr((self._openings.T[..., None] - self.grid) / self._spread)
                ahead += WALL_COST * (1 - (high - low).sum(axis=0))
            actions[step] = act(step, ahead)
            means = self.grid + self._max_move * actions[step]
            values = self._action_weight * actions[step] ** 2 + np.interp(means, self.grid, ahead)
        return values, actions

    def from_start(self, values: Array, start: float | None) -> float:
        low, high = self.env.start_range if start is None else (start, start)
        return float(np.interp(np.linspace(low, high, 2001), self.grid, values).mean())


def _merged(intervals: Array) -> Array:
    merged: list[list[float]] = []
    for low, high in sorted(intervals.tolist()):
        if merged and low <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], high)
        else:
            merged.append([low, high])
    return np.reshape(merged, (-1, 2))
