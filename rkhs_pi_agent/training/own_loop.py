"""`explore` and `observe`: a user's own loop, in which the agent sees no reset and may not have chosen the action."""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.buffer import LOGGED, Transitions
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.interop import arrays
from rkhs_pi_agent.interop.episodes import EpisodeTracker
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.training.explorer import Draw, Explorer
from rkhs_pi_agent.training.learner import Learner


class OwnLoop:
    def __init__(self, learner: Learner, rng: np.random.Generator) -> None:
        self._learner, self._explorer = learner, Explorer(learner, 1, rng)
        self._tracker = EpisodeTracker(learner.buffer.transitions if len(learner.buffer) else None)
        self._draw: Draw | None = None  # until it is observed
        self._arrival: Array | None = None  # of the last transition, if its episode goes on

    def explore(self, observations: Array) -> Array:
        """The action, in the environment's units, for one row."""
        spaces = self._learner.problem.spaces
        if self._draw:
            self._explorer.applied(self._draw.actions)
        draw = self._explorer.draw(observations, np.array([self._draw is None and self._arrival is None]))
        actions = spaces.to_env(draw.actions)
        self._draw = draw._replace(actions=spaces.from_env(actions))
        return actions

    def history_before(self, observations: Array) -> History | None:
        """What led to `observations`, if the last transition did, so that `predict` can take over without a jump."""
        follows = self._draw is None and self._arrival is not None and np.array_equal(self._arrival, observations)
        return self._explorer.history if follows else None

    def observe(self, batch: Transitions) -> None:
        if (draw := self._draw) and (batch.actors == LOGGED).all():
            batch = arrays.with_behaviour(batch, draw.actions, draw.means, draw.stds)
            batch = replace(batch, actors=np.where(batch.actors == LOGGED, batch.actors, draw.actor))
        arrival = None if batch.terminated[-1] or batch.truncated[-1] else batch.next_observations[-1:]
        batch = self._tracker.link(batch)
        if draw and len(batch) == 1:
            self._explorer.applied(batch.actions)
        else:
            self._explorer.remember(batch)
        self._draw, self._arrival = None, arrival
        self._learner.extend([batch])
