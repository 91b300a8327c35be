"""The action space of a log whose actions are discrete, such as a relay's on and off."""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

from rkhs_pi_agent.numerics.arrays import Array

MAX_OPTIONS = 10  # a column of more whole numbers is likelier a valve's percent, whose bounds were forgotten


def logged_options(actions: Array, names: Sequence[str]) -> Discrete | MultiDiscrete:
    """Each column's options are the whole numbers that it holds."""
    options = [np.unique(column) for column in actions.T]
    for name, values in zip(names, options, strict=True):
        if len(values) > MAX_OPTIONS or (values % 1).any() or (np.diff(values) != 1).any():
            raise ValueError(
                f"{name!r} holds {len(values):,} values from {values[0]:g} to {values[-1]:g}: give the actuator's "
                "limits with --action-bounds. Without them an action is discrete: on and off, or up to "
                f"{MAX_OPTIONS} consecutive whole numbers"
            )
    counts, starts = list(map(len, options)), [int(values[0]) for values in options]
    return Discrete(counts[0], start=starts[0]) if len(options) == 1 else MultiDiscrete(counts, start=starts)
