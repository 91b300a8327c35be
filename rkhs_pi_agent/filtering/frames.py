"""Recognising an observation that stacks frames, from transitions alone."""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array, evenly


def newer_frames(states: Array, next_states: Array) -> Array:
    """For each dimension, the other one that it copies with a lag of one step, or -1: (d,)."""
    rows = evenly(len(states), 200)
    before, after = states[rows], next_states[rows]
    moved = before != after
    copies = ((after[:, :, None] == before[:, None]) & moved[..., None]).sum(axis=0)
    newer = np.where((copies.max(axis=1) == moved.sum(axis=0)) & (moved.sum(axis=0) >= 20), copies.argmax(axis=1), -1)
    root = newer
    for _ in newer:
        root = np.where(root >= 0, newer[root], -1)
    return np.where(root < 0, newer, -1)  # dimensions that pass values round in a ring are no stack


def frame_padding(sample: Sample, newer: Array) -> Array:
    """What each older frame holds when an episode starts, in float32. NaN if that is the first reading itself."""
    starts, padding = sample.states[sample.first].astype(np.float32), np.full(len(newer), np.nan, np.float32)
    padded = (newer >= 0) & (starts == starts[:1]).all(axis=0)
    if (starts != starts[:, newer])[:, padded].any():
        padding[padded] = starts[0, padded]
    return padding


def without_padding(sample: Sample) -> Sample:
    """With each padded frame a copy of the next newer one."""
    newer = newer_frames(sample.states, sample.next_states)
    padding, readings = frame_padding(sample, newer), [sample.states, sample.next_states]
    for _ in range(np.isfinite(padding).sum()):
        readings = [np.where(each.astype(np.float32) == padding, each[:, newer], each) for each in readings]
    return replace(sample, states=readings[0], next_states=readings[1])
