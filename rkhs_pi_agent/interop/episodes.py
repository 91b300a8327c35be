"""Finding the episodes in logged rows, which may interleave those of several environments."""

import warnings
from collections import deque
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from rkhs_pi_agent.data.buffer import Transitions
from rkhs_pi_agent.numerics.arrays import Array

MAX_OPEN_EPISODES = 4_096


@dataclass(frozen=True)
class _Ending:
    row: int  # counted over all batches
    move: Array
    cost: float


class EpisodeTracker:
    """Follows episodes from batch to batch: a row continues one if it starts where that one last arrived.

    A row that starts where an episode *ended* betrays a log of a vector environment that resets itself. Either
    that row is the reset, with no reward, or the ending row arrived at the next episode's first observation.
    """

    def __init__(self, earlier: Transitions | None = None) -> None:
        self._open: dict[bytes, int] = {}
        self._endings: dict[bytes, deque[_Ending]] = {}
        self._longest_move: Array | float = 0.0
        self._rows = 0
        if earlier:
            self._follow(earlier[-MAX_OPEN_EPISODES:])

    def link(self, batch: Transitions) -> Transitions:
        """`batch` with the episodes' first rows marked, and without the rows that span a reset."""
        offset = self._rows
        first, chained = self._follow(batch)
        moves = np.abs(batch.next_observations - batch.observations)
        resets = [row for row in chained if batch.costs[row] == 0]
        if len(resets) == len(chained) and any(chained[row].cost != 0 or self._jumps(moves[row]) for row in resets):
            spanning = resets
            cause = "a row after an episode's end holds only the reset, as in Gymnasium's next-step autoreset"
        elif any(self._jumps(ending.move) for ending in chained.values()):
            spanning = [ending.row - offset for ending in chained.values() if ending.row >= offset]
            ends = np.flatnonzero(batch.terminated | batch.truncated).tolist()
            # The log may stop before the row that would betray its last endings.
            spanning += [row for row in ends if self._jumps(moves[row])]
            cause = "an episode's last next_observation is the first of the next episode: log the final observation"
        else:
            return replace(batch, first=first)
        outcome = "Such rows are left out" if spanning else "It was buffered by an earlier call, and spoils the model"
        warnings.warn(f"a transition spans a reset: {cause}. {outcome}", stacklevel=3)
        return replace(batch, first=first)[np.setdiff1d(np.arange(len(batch)), spanning).astype(int)]

    def _follow(self, batch: Transitions) -> tuple[Array, dict[int, _Ending]]:
        """Which rows begin an episode, and the ending, if any, at which each of those starts."""
        ended, moves = batch.terminated | batch.truncated, np.abs(batch.next_observations - batch.observations)
        # Most rows go on from the row before, and need no search. One with no reward may be a step that only resets.
        is_next = (batch.observations[1:] == batch.next_observations[:-1]).all(axis=1)
        goes_on = np.pad(is_next & ~ended[:-1] & (batch.costs[:-1] != 0), 1)
        first, chained = ~goes_on[: len(batch)], {}
        for row in np.flatnonzero(~(goes_on[:-1] & goes_on[1:])[: len(batch)]).tolist():
            key, next_key = batch.observations[row].tobytes(), batch.next_observations[row].tobytes()
            if first[row] and (waiting := self._open.pop(key, 0)):
                first[row] = False
                if waiting > 1:
                    self._open[key] = waiting - 1
            elif first[row] and (endings := self._endings.get(key)):
                chained[row] = endings.pop()
            if ended[row]:
                endings = self._endings.setdefault(next_key, deque(maxlen=MAX_OPEN_EPISODES))
                endings.append(_Ending(self._rows + row, moves[row], batch.costs[row]))
            elif not (goes_on[row + 1] or (row in chained and batch.costs[row] == 0)):
                self._open[next_key] = self._open.get(next_key, 0) + 1
        ordinary = ~ended
        ordinary[list(chained)] = False
        self._longest_move = np.maximum(self._longest_move, moves[ordinary].max(axis=0, initial=0))
        self._rows += len(batch)
        for waiting_at in (self._open, self._endings):
            for key in list(islice(waiting_at, max(len(waiting_at) - MAX_OPEN_EPISODES, 0))):
                del waiting_at[key]
        return first, chained

    def _jumps(self, move: Array) -> bool:
        return bool(np.any(self._longest_move) and (move > 1.5 * self._longest_move).any())


def split_episodes(transitions: Transitions) -> list[list[int]]:
    """The rows of each episode."""
    episodes: list[list[int]] = []
    waiting: dict[bytes, list[list[int]]] = {}
    for row, observation in enumerate(transitions.observations):
        candidates = None if transitions.first[row] else waiting.get(observation.tobytes())
        episode = candidates.pop(0) if candidates else []
        if not episode:
            episodes.append(episode)
        episode.append(row)
        if not (transitions.terminated[row] or transitions.truncated[row]):
            waiting.setdefault(transitions.next_observations[row].tobytes(), []).append(episode)
    return episodes
