"""A log's columns by their part in the loop, for the models that judge a controller."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.data.chains import ages, chains, linked
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread


@dataclass(frozen=True)
class Validation:
    parts: int = 5
    folds: int = 3  # the parts that are held out in turn
    max_rows: int = 50_000  # of the log, so that validating takes a bounded time
    max_episode_steps: int = 1_000  # a longer episode counts as several
    prediction_steps: int = 50  # of an open-loop prediction
    max_scatter: float = 0.5  # fewer if noise would spread its paths by more, in standard deviations of the state
    paths: int = 256  # that are simulated at once
    arx_orders: tuple[int, ...] = (1, 3, 10)
    armax_orders: tuple[int, ...] = (1, 2, 3)
    settling_steps: int = 10  # at the start of a run, whose errors an unknown past spoils
    max_terms: int = 300
    max_fitted_rows: int = 10_000
    min_delay_searched: int = 20
    smoothing: tuple[float, ...] = (0, 0.1, 1, 10, 100)  # as in `Memory`, since a log need have no noise in its actions


VALIDATION = Validation()


@dataclass(frozen=True)
class Signals:
    """The plant moves the readings. Set points and measured disturbances are given to it, and are replayed."""

    sample: Sample  # as the controller sees it
    episodes: Sequence[range]
    set_points: Array  # entries of the observation
    disturbances: Array

    @classmethod
    def of(
        cls,
        sample: Sample,
        set_points: Sequence[int] = (),
        disturbances: Sequence[int] = (),
        max_rows: int = VALIDATION.max_rows,
    ) -> "Signals":
        """The `sample` holds its episodes one after another. Long ones are cut, and many are thinned."""
        breaks = sample.first[1:] | (sample.states[1:] != sample.next_states[:-1]).any(axis=1)
        starts = [0, *(np.flatnonzero(breaks) + 1).tolist()]
        longest = min(VALIDATION.max_episode_steps, -(-len(sample) // VALIDATION.parts))
        episodes = cut(list(map(range, starts, [*starts[1:], len(sample)])), longest)
        episodes = [episodes[at] for at in evenly(len(episodes), len(episodes) * max_rows // len(sample))]
        stops = np.cumsum(list(map(len, episodes))).tolist()
        given = np.unique(np.array(set_points, int)), np.array(disturbances, int)
        return cls(sample[np.concatenate(episodes)], list(map(range, [0, *stops], stops)), *given)

    @cached_property
    def readings(self) -> Array:
        """Their entries of the observation."""
        return np.setdiff1d(np.arange(self.sample.states.shape[1]), np.append(self.set_points, self.disturbances))

    @cached_property
    def plant(self) -> Sample:
        """From readings to readings. The scaled disturbances follow the actions."""
        sample, loads = self.sample, self.sample.states[:, self.disturbances]
        inputs = np.hstack([sample.actions, (loads - loads.mean(axis=0)) / self.disturbance_units])
        readings, arrivals = sample.states[:, self.readings], sample.next_states[:, self.readings]
        unknown = np.full_like(inputs, np.nan)
        return replace(
            sample, states=readings, next_states=arrivals, actions=inputs, action_means=unknown, action_stds=unknown
        )

    @cached_property
    def disturbance_units(self) -> Array:
        return 2 * spread(self.sample.states[:, self.disturbances].T)

    def observations(self, readings: Array, rows: Array) -> Array:
        """Those of `rows`, with other readings."""
        observations = self.sample.states[rows]
        observations[:, self.readings] = readings
        return observations

    def inputs(self, actions: Array, rows: Array) -> Array:
        """Those of `rows`, with other actions."""
        return np.hstack([actions, self.plant.actions[rows, actions.shape[1] :]])

    def before(self, rows: Array, count: int) -> Array:
        """`rows` and those that led to them, (m, count). A run's first row stands in for any before it."""
        earlier = chains(self._preceding, rows, count).T
        return np.where(earlier >= 0, earlier, self._ages[1][rows, None])

    def history(self, rows: Array, steps: int) -> History:
        """What a controller would remember that had just seen the observations of `rows`."""
        earlier = self.before(rows, steps + 2)
        return History(self.sample.states[earlier[:, :-1]], self.sample.actions[earlier[:, 1:]])

    def with_past(self, rows: Array, steps: int) -> Array:
        """Those of `rows` that follow as many `steps`, or else the three quarters that follow most."""
        counts = self._ages[0][rows]
        return rows[counts >= min(steps, np.quantile(counts, 0.25))]

    def only(self, rows: Array, most: int) -> "Signals":
        """Those `rows` as a log of their own, thinned to about `most`."""
        return self.of(self.sample[rows], self.set_points.tolist(), self.disturbances.tolist(), most)

    def rows(self, part: int, parts: int) -> Array:
        """Of every so many episodes."""
        return np.concatenate(self.episodes[part::parts])

    @cached_property
    def breaks(self) -> Array:
        """The rows, but the first, that do not go on from the row above. An episode that was cut is still one run."""
        return 1 + np.flatnonzero(self._preceding[1:] != np.arange(len(self.sample) - 1))

    @cached_property
    def _preceding(self) -> Array:
        return linked(self.sample)[1]

    @cached_property
    def _ages(self) -> tuple[Array, Array]:
        return ages(self._preceding)


def cut(episodes: Sequence[range], steps: int) -> list[range]:
    return [rows[start : start + steps] for rows in episodes for start in range(0, len(rows), steps)]


def side_by_side(stretches: Sequence[range], copies: int = 1) -> tuple[Array, Array]:
    """The row of each stretch at each step, (steps, copies · m), which stays at its last; and their lengths."""
    starts, lengths = np.tile([[rows.start for rows in stretches], list(map(len, stretches))], copies)
    return starts + np.minimum(np.arange(lengths.max())[:, None], lengths - 1), lengths
