"""`explore` and `observe`: a user's own loop, in which the agent sees no reset and may not have chosen the action."""

import numpy as np

from rkhs_pi_agent.data.buffer import Transitions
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
        self._goes_on = False  # whether the last transition's episode does

    def explore(self, observations: Array) -> Array:
        """The action, in the environment's units, for one row."""
        spaces = self._learner.problem.spaces
        if self._draw:
            self._explorer.applied(self._draw.actions)
        draw = self._explorer.draw(observations, np.array([not (self._draw or self._goes_on)]))
        actions = spaces.to_env(draw.actions)
        self._draw = draw._replace(actions=spaces.from_env(actions))
        return actions

    def observe(self, batch: Transitions) -> None:
        if draw := self._draw:
            batch = arrays.with_behaviour(batch, draw.actions, draw.means, draw.stds)
        goes_on, batch = not (batch.terminated[-1] or batch.truncated[-1]), self._tracker.link(batch)
        if draw and len(batch) == 1:
            self._explorer.applied(batch.actions)
        else:
            self._explorer.remember(batch)
        self._draw, self._goes_on = None, goes_on
        self._learner.extend([batch])
