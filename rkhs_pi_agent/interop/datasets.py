"""Minari datasets and Stable-Baselines3's replay buffers, read as transitions; and Minari datasets written."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from rkhs_pi_agent.data.buffer import Transitions
from rkhs_pi_agent.data.parts import LEAVES, Part
from rkhs_pi_agent.data.spaces import Spaces, select
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.interop.arrays import from_arrays
from rkhs_pi_agent.interop.episodes import EpisodeTracker, split_episodes
from rkhs_pi_agent.numerics.arrays import Array


def from_dataset(spaces: Spaces, dataset: Any) -> list[Transitions]:
    if isinstance(dataset, str):
        dataset = require("minari", "offline").load_dataset(dataset)
    if hasattr(dataset, "iterate_episodes"):
        batches = _from_minari(spaces, dataset)
    elif hasattr(dataset, "timeouts"):
        batches = _from_replay_buffer(spaces, dataset)
    else:
        raise TypeError(
            f"cannot read transitions from a {type(dataset).__name__}: give a Minari dataset or its id, or a "
            "Stable-Baselines3 replay buffer; for arrays, call observe()"
        )
    if not batches:
        raise ValueError("the dataset holds no transitions: give one that does")
    return [EpisodeTracker().link(batch) for batch in batches]


def to_minari(spaces: Spaces, transitions: Transitions, dataset_id: str, **metadata: Any) -> Any:
    minari = require("minari", "offline")
    if np.isnan(transitions.costs).any():
        raise ValueError("some transitions have no reward for this task: export from the agent that gathered them")
    episodes = []
    for rows in split_episodes(transitions):
        steps = transitions[rows]
        cut_short = np.arange(len(steps)) == len(steps) - 1
        episodes.append(
            minari.data_collector.EpisodeBuffer(
                observations=spaces.unflatten(np.vstack([steps.observations, steps.next_observations[-1:]])),
                actions=spaces.to_env(steps.actions),
                rewards=-steps.costs,
                terminations=steps.terminated,
                truncations=steps.truncated | (cut_short & ~steps.terminated),
                infos={},
            )
        )
    return minari.create_dataset_from_buffers(
        dataset_id,
        episodes,
        observation_space=spaces.observation_space(),
        action_space=spaces.action.space(),
        **metadata,
    )


def _from_minari(spaces: Spaces, dataset: Any) -> list[Transitions]:
    convert = _action_conversion(spaces, getattr(dataset, "action_space", None), "dataset")
    batches = []
    for number, episode in enumerate(dataset.iterate_episodes()):
        try:
            steps, observed = len(episode.actions), len(spaces.flatten(episode.observations)[0])
            if observed != steps + 1:
                raise ValueError(
                    f"it has {observed} observations for {steps} actions, and needs {steps + 1}: "
                    "record the first and the final one"
                )
            if steps:
                before, after = (select(episode.observations, rows) for rows in (np.s_[:-1], np.s_[1:]))
                ends = episode.terminations, episode.truncations
                batches.append(from_arrays(spaces, before, convert(episode.actions), episode.rewards, after, *ends))
        except ValueError as error:
            name = getattr(episode, "id", number)
            raise ValueError(f"nothing was read, because of episode {name} of the dataset: {error}") from error
    return batches


def _from_replay_buffer(spaces: Spaces, buffer: Any) -> list[Transitions]:
    rows = np.roll(np.arange(buffer.size()), -buffer.pos if buffer.full else 0)
    if buffer.optimize_memory_usage:
        raise ValueError(
            "a replay buffer with optimize_memory_usage overwrites each episode's last observation: record without it"
        )
    if not len(rows):
        return []
    convert = _action_conversion(spaces, buffer.action_space, "replay buffer")
    actions = buffer.actions[rows].astype(float)
    if not spaces.choices:  # it stores them scaled to [-1, 1]
        low, high = (bound.astype(float).ravel() for bound in (buffer.action_space.low, buffer.action_space.high))
        actions = low + (actions + 1) / 2 * (high - low)
    dones, rewards = buffer.dones[rows] != 0, buffer.rewards[rows]
    timeouts = buffer.timeouts[rows] != 0 if buffer.handle_timeout_termination else _inferred_timeouts(dones)
    return [
        from_arrays(
            spaces,
            select(buffer.observations, (rows, env)),
            convert(actions[:, env]),
            rewards[:, env],
            select(buffer.next_observations, (rows, env)),
            dones[:, env] & ~timeouts[:, env],
            timeouts[:, env],
        )
        for env in range(buffer.n_envs)
    ]


def _inferred_timeouts(dones: Array) -> Array:
    """Which endings, (steps, environments), were time limits: those of the longest episodes, if several tie."""
    if not dones.any():
        return dones
    lengths = np.zeros(dones.shape, dtype=int)
    for env, column in enumerate(dones.T):
        ends = np.flatnonzero(column)
        lengths[ends, env] = np.diff(ends, prepend=-1)
    longest = lengths == lengths.max()
    timeouts = longest & (longest.sum() > 1)
    if np.array_equal(timeouts.sum(axis=0), dones.sum(axis=0) - 1):
        timeouts = dones  # the only shorter episodes are the oldest, whose beginnings the buffer has overwritten
    warnings.warn(
        "the replay buffer was recorded with handle_timeout_termination=False, so it does not tell time limits from "
        f"terminations. Of its {dones.sum()} endings, {timeouts.sum()} are taken for a time limit of {lengths.max()} "
        "steps: if that is wrong, pass the arrays to observe()",
        stacklevel=5,
    )
    return timeouts


def _has_same_options(declared: Any, action: Part) -> bool:
    if isinstance(declared, Box) or not isinstance(declared, LEAVES):
        return False
    other = Part.of(declared)
    return other.choices == action.choices and np.array_equal(other.low.ravel(), action.low.ravel())


def _action_conversion(spaces: Spaces, declared: Any, source: str) -> Callable[[Any], Any]:
    """From actions in a source's declared space to the agent's units.

    Other bounds are ambiguous. Narrower ones are taken for a safety limit in the same units; [-1, 1], [0, 1]
    and wider ones for the same range in other units. A warning says which.
    """
    if declared is None or (spaces.choices and _has_same_options(declared, spaces.action)):
        return np.asarray
    if spaces.choices or not isinstance(declared, Box) or declared.low.size != spaces.action_size:
        raise ValueError(
            f"the {source}'s action space is {declared}, and the agent's is {spaces.action.space()}: "
            "give data from an environment like the agent's"
        )
    low, high = declared.low.astype(float).ravel(), declared.high.astype(float).ravel()
    scaled = spaces.from_env(np.array([low, high])) if declared.is_bounded() else None
    if scaled is None or np.allclose(scaled, np.outer([-1, 1], spaces.action_radius > 0), atol=1e-5):
        return np.asarray
    normalised = (high == 1).all() and np.isin(low, (-1, 0)).all()
    rescale = normalised or np.abs(scaled).max() > 1 + 1e-5
    warnings.warn(
        f"the {source}'s action bounds are {low.tolist()} to {high.tolist()}, and the agent's are "
        f"{spaces.action.low.ravel().tolist()} to {spaces.action.high.ravel().tolist()}. Its actions are "
        f"{'rescaled from the one range to the other' if rescale else 'taken to be in the same units'}: "
        "if that is wrong, convert them and pass the arrays to observe()",
        stacklevel=5,
    )
    if not rescale:
        return np.asarray
    radius = np.where(high > low, (high - low) / 2, np.inf)
    return lambda actions: spaces.to_env((np.reshape(actions, (-1, len(low))) - (high + low) / 2) / radius)
