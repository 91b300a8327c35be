"""A model whose actions are moves: the state holds the last action, and perhaps the errors from set points."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.filtering.filter import Filter
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Moves:
    """All but the rate are rows of the encoded state."""

    rate: Array  # (k, 1)
    last_action: Array
    errors: Array
    hidden: Array
    ignored: Array  # what the dynamics may not depend on

    @classmethod
    def of(cls, filter_: Filter | None, encoding: Encoding) -> "Moves | None":
        if filter_ is None or filter_.rate is None:
            return None
        # Set points move nothing. A load shifts the action's level, and a filter that predicts has allowed for that.
        ignores_level = filter_.predicts and len(filter_.errors) > 0
        ignored = np.append(filter_.errors, filter_.last_action) if ignores_level else filter_.errors
        rows = map(encoding.rows, (filter_.last_action, filter_.errors, filter_.hidden, ignored))
        return cls(filter_.rate[:, None].astype(np.float32), *rows)

    @property
    def transient(self) -> Array:
        """What is zero when the plant rests on its set points, under whatever load."""
        return np.append(self.errors, self.hidden)

    @property
    def is_load_invariant(self) -> bool:
        return len(self.ignored) > len(self.errors)

    def applied(self, states: Array, moves: Array, repeat: int) -> tuple[Array, Array]:
        """The moves that the action's bounds leave, and the actions after `repeat` of them."""
        before = states[self.last_action]
        after = (before + repeat * self.rate * moves).clip(-1, 1)
        return (after - before) / (repeat * self.rate), after
