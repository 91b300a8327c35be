"""A quadratic reward from set-points and weights, for a log that has none."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.tables.columns import Columns, locate, matches
from rkhs_pi_agent.settings import number

Targets = Mapping[str, float | str]
"""By column: a number, or the column that holds its set-point."""


@dataclass(frozen=True)
class SetPoints:
    """r = −Σᵢ wᵢ (zᵢ − targetᵢ)², where z is a row's observation followed by its action."""

    targets: Array
    weights: Array
    followed: dict[int, int]  # for the entries of z whose target is another entry

    @classmethod
    def of(cls, columns: Columns, targets: Targets, weights: Mapping[str, float]) -> "SetPoints":
        """A column with a target has weight 1 unless it is given, and one with only a weight has target 0."""
        names = (*columns.observations, *columns.actions)
        place = "the choice of observations and actions"
        result = cls(np.zeros(len(names)), np.zeros(len(names)), {})
        for (name, target), position in zip(targets.items(), locate(list(targets), names, place), strict=True):
            result.weights[position] = 1.0
            if not isinstance(target, str):
                result.targets[position] = number(f"the target of {name!r}", target, -1e30, 1e30)
            elif (entry := locate([target], names, place)[0]) != position and entry < len(columns.observations):
                result.followed[position] = entry
            else:
                raise ValueError(
                    f"the target of {name!r} is {'itself' if entry == position else f'the action {target!r}'}: "
                    "give a number, or the column that holds its set-point"
                )
        for name, position in zip(weights, locate(list(weights), names, place), strict=True):
            result.weights[position] = number(f"the weight of {name!r}", weights[name], 0, 1e30)
        if not result.weights[: len(columns.observations)].any():
            raise ValueError("no observation has a set-point or a weight, so there is nothing to control: add --target")
        return result

    def numbers(self, size: int) -> dict[int, float]:
        """The targets that are no columns, by entry; none if an action has one. `size` is the observation's."""
        entries = [entry for entry in np.flatnonzero(self.weights).tolist() if entry not in self.followed]
        return {} if self.weights[size:].any() else {entry: float(self.targets[entry]) for entry in entries}

    def rewards(self, observations: Array, actions: Array) -> Array:
        """Not finite where a value that counts is not."""
        entries, rewards = [*observations.T, *actions.T], np.zeros(len(observations))
        with np.errstate(invalid="ignore"):  # a failed reading beside a failed set-point
            for at in np.flatnonzero(self.weights).tolist():
                target = entries[self.followed[at]] if at in self.followed else self.targets[at]
                rewards -= self.weights[at] * (entries[at] - target) ** 2
        return rewards


def with_inputs(columns: Columns, names: Iterable[str]) -> Columns:
    """A controller must see its set-points and disturbances, so any that are not yet observations are added."""
    for name in names:
        if not matches(name, (*columns.observations, *columns.actions)):
            columns = replace(columns, observations=(*columns.observations, name))
    return columns
