"""Stable-Baselines3's VecFrameStack outside its VecNormalize, which is the order that rl_zoo3 puts them in."""

from copy import deepcopy
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rkhs_pi_agent.interop.autoreset import Step
from rkhs_pi_agent.interop.wrappers import layers
from rkhs_pi_agent.numerics.arrays import Array


class OriginalFrames:
    """Stacks the observations from beneath VecNormalize, as the wrappers outside it stack the normalised ones."""

    def __init__(self, env: Any, normalizer: Any) -> None:
        outside = takewhile(lambda layer: layer is not normalizer, layers(env)) if normalizer else ()
        self._stacks = [deepcopy(each.stacked_obs) for each in outside if "stacked_obs" in vars(each)][::-1]
        space = self._stacks[-1].stacked_observation_space if self._stacks else (normalizer or env).observation_space
        if space.shape != env.observation_space.shape:
            raise ValueError("a wrapper outside VecNormalize reshapes observations: put VecNormalize outermost")

    def reset(self, observations: Any) -> Any:
        for stack in self._stacks:
            observations = stack.reset(observations)
        return observations

    def step(self, step: Step) -> Step:
        observations, infos = step.observations, [dict[str, Any]() for _ in step.dones]
        for row, final in step.finals.items():
            infos[row] = {} if final is None else {"terminal_observation": final}
        for stack in self._stacks:
            observations, infos = stack.update(observations, step.dones, infos)
        finals = {row: infos[row].get("terminal_observation") for row in step.finals}
        return replace(step, observations=observations, finals=finals)


def for_each_frame(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """One frame's `values`, repeated to the `shape` of a stack."""
    return np.tile(values, np.array(shape, dtype=int) // (np.shape(values) or 1))
