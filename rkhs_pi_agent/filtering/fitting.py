"""Learning the filter from transitions. Start here."""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.problem import Problem
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.filter import Filter, Readout
from rkhs_pi_agent.filtering.gain import memory_gain
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.filtering.identification import fit_predictor, with_resting_action
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.filtering.predictor import Predictor
from rkhs_pi_agent.filtering.reduction import reduced
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.settings import MAX_HISTORY
from rkhs_pi_agent.tuning import Memory


@dataclass(frozen=True)
class Identified:
    """A predictor, with the data that it was fitted to."""

    problem: Problem
    past: Past
    usable: Array
    predictor: Predictor
    settings: Memory

    @classmethod
    def of(cls, problem: Problem, sample: Sample, usable: Array, history: str | int, settings: Memory) -> "Identified":
        """`usable`, (n,), leaves out the rows on which a plant had run away."""
        set_points, geometry = _tracked(problem)[:, 1], Geometry.of(sample)
        signals = ~np.isin(np.arange(sample.states.shape[1]), set_points)
        geometry = Geometry(geometry.periods * signals, geometry.circles[signals[geometry.circles].all(axis=1)])
        resting = sample.actions[usable].mean(axis=0) if len(set_points) else problem.spaces.passive_action
        past = Past.of(sample, geometry, resting)
        longest = MAX_HISTORY - 1 if history == "auto" else min(int(history), MAX_HISTORY - 1)
        predictor = fit_predictor(past, geometry, usable, signals, longest, settings)
        if len(set_points):
            predictor = predictor.with_disturbance(settings.disturbance_rate)
        predictor = with_resting_action(predictor, past)
        return cls(problem, Past.of(sample, geometry, predictor.readout.resting), usable, predictor, settings)

    @property
    def dead_time(self) -> int:
        free = self.problem.spaces.action_radius > 0
        return int(self.predictor.dead_times[free].min()) if free.any() else 0

    def filter(self) -> Filter:
        """With a horizon each step has its own cost, so the state stays at the present and holds what is on its way."""
        dead_time, lead = (0, 0) if self.problem.horizon else (self.dead_time, self.dead_time + 1)
        holds = _rate(self.problem) is not None
        return self._filter(reduced(self.predictor, self.past, self.usable, lead, holds, self.settings), dead_time)

    def without_memory(self) -> Filter | None:
        """It may still have to hold the last action."""
        own = self.predictor.readout
        readout = replace(own, lagged=0 * own.lagged[:1], levels=0 * own.levels)
        return None if _rate(self.problem) is None else self._filter(readout, 0)

    def gain(self, filter_: Filter, rng: np.random.Generator) -> float:
        return memory_gain(self.past, filter_.readout, self.dead_time, self.usable, rng)

    def _filter(self, readout: Readout, dead_time: int) -> Filter:
        tracked, largest = _tracked(self.problem), 2 * np.abs(self.past.changes[:, : len(readout.centre)]).max(axis=0)
        largest[np.append(tracked[:, 1], readout.geometry.circles[:, 0])] = np.inf
        return Filter(readout, dead_time, tracked, _rate(self.problem), largest)


def fit_filter(identified: Identified, history: str | int, rng: np.random.Generator) -> Filter | None:
    """Unless asked for, by `history` or by set points to track, memory must earn its place."""
    tracks = bool(identified.problem.requirements.track)
    if history == 0 and not tracks:
        return identified.without_memory()
    filter_ = identified.filter()
    if tracks or history != "auto" or identified.gain(filter_, rng) > identified.settings.min_gain:
        return filter_
    return identified.without_memory()


def _tracked(problem: Problem) -> Array:
    return np.array(list(problem.requirements.track.items()), int).reshape(-1, 2)


def _rate(problem: Problem) -> Array | None:
    """A move of over half the range takes two steps."""
    required = problem.requirements
    if not required.concern_moves or (problem.horizon and required.move_cost is None):
        return None
    return np.minimum(1, np.ones(problem.spaces.action_size) if required.max_rate is None else required.max_rate)
