"""Runs of consecutive transitions, in a buffer whose rows may interleave several environments."""

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array


def successors(sample: Sample) -> Array:
    """For each transition, the first later row that goes on from its next state, or -1: (n,)."""
    count, rows = len(sample), np.arange(len(sample))
    mixture = np.random.default_rng(0).standard_normal(sample.states.shape[1])
    hashes = np.concatenate([(each * mixture).sum(axis=1) for each in (sample.states, sample.next_states)])
    state, next_state = np.unique(hashes, return_inverse=True)[1].reshape(2, count)
    keys = np.sort((state * count + rows)[~sample.first])
    found = np.append(keys, -1)[np.searchsorted(keys, next_state * count + rows + 1)]
    return np.where((found // count == next_state) & ~sample.ended, found % count, -1)


def predecessors(following: Array) -> Array:
    """The inverse of `successors`."""
    preceding = np.full(len(following) + 1, -1)
    preceding[following] = np.arange(len(following))
    return preceding[:-1]


def linked(sample: Sample) -> tuple[Array, Array]:
    """The successors and the predecessors, where only one row leads to each: coarse readings repeat by chance."""
    following = successors(sample)
    preceding = predecessors(following)
    return np.where(preceding[following] == np.arange(len(sample)), following, -1), preceding


def ages(preceding: Array) -> tuple[Array, Array]:
    """For each row, how many come before it in its run, and the first of those: by pointer doubling."""
    counts, origins = (preceding >= 0).astype(int), np.where(preceding >= 0, preceding, np.arange(len(preceding)))
    while (origins != origins[origins]).any():
        counts, origins = counts + counts[origins], origins[origins]
    return counts, origins


def chains(following: Array, starts: Array, length: int) -> Array:
    """The rows of `length` steps from each of `starts`, (length, n), with -1 once an episode is over."""
    rows = [starts]
    for _ in range(length - 1):
        rows.append(np.where(rows[-1] >= 0, following[rows[-1]], -1))
    return np.array(rows)


def longest_episode(following: Array) -> int:
    """The most steps in a row."""
    return int(ages(following)[0].max()) + 1
