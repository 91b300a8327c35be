"""Learning the filter from transitions. Start here."""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.filter import Filter, Readout
from rkhs_pi_agent.filtering.gain import MemoryTest
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.filtering.identification import fit_predictor, with_resting_action
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.filtering.predictor import Predictor
from rkhs_pi_agent.filtering.reduction import reduced
from rkhs_pi_agent.numerics.arrays import Array, is_binary, spread
from rkhs_pi_agent.settings import MAX_HISTORY
from rkhs_pi_agent.tuning import Memory


@dataclass(frozen=True)
class Needs:
    """What the problem asks of a filter."""

    tracked: Array  # as in `Filter`
    rate: Array | None
    passive: Array  # (k,): zero action
    free: Array  # (k,): whether each action has any range
    is_timed: bool  # then each step has its own cost, so the state stays at the present and holds what is on its way
    may_wrap: bool = False  # whether only the reward can tell one turn of an angle from the next: no limit or cost does


@dataclass(frozen=True)
class Identified:
    """A predictor, with the data that it was fitted to."""

    needs: Needs
    past: Past
    usable: Array
    predictor: Predictor
    settings: Memory
    undisturbed: Predictor  # the same, before any estimate of a disturbance

    @classmethod
    def of(cls, needs: Needs, sample: Sample, usable: Array, history: str | int, settings: Memory) -> "Identified":
        """`usable`, (n,), leaves out the rows on which a plant had run away."""
        set_points, geometry, usable = needs.tracked[:, 1], Geometry.of(sample, needs.may_wrap), usable | ~usable.any()
        signals = ~np.isin(np.arange(sample.states.shape[1]), set_points)
        signals &= ~is_binary(sample.next_states.T) | np.isin(np.arange(len(signals)), needs.tracked[:, 0])
        geometry = Geometry(geometry.periods * signals, geometry.circles[signals[geometry.circles].all(axis=1)])
        past = Past.of(sample, geometry, sample.actions[usable].mean(axis=0) if len(set_points) else needs.passive)
        longest = MAX_HISTORY - 1 if history == "auto" else min(int(history), MAX_HISTORY - 1)
        predictor = undisturbed = fit_predictor(past, geometry, usable, signals, longest, settings)
        if len(set_points):
            predictor = predictor.with_disturbance(settings.disturbance_rate)
            if settings.refine and history == "auto":
                predictor = settings.refine(cls(needs, past, usable, predictor, settings, undisturbed))
        predictor = with_resting_action(predictor, past)
        return cls(
            needs, Past.of(sample, geometry, predictor.readout.resting), usable, predictor, settings, undisturbed
        )

    @property
    def dead_time(self) -> int:
        return int(min(self.predictor.dead_times[self.needs.free], default=0))

    def filter(self) -> Filter:
        dead_time, lead = (0, 0) if self.needs.is_timed else (self.dead_time, self.dead_time + 1)
        holds = self.needs.rate is not None
        return self._filter(reduced(self.predictor, self.past, self.usable, lead, holds, self.settings), dead_time)

    def without_memory(self) -> Filter | None:
        """It may still have to hold the last action."""
        own = self.predictor.readout
        readout = replace(own, lagged=0 * own.lagged[:1], levels=0 * own.levels)
        return None if self.needs.rate is None else self._filter(readout, 0)

    def differencing(self) -> Filter:
        """The readings and their last changes, as they are: a linear prediction would distort a nonlinear plant's."""
        own, size = self.predictor.readout, len(self.predictor.covariance)
        signals = np.flatnonzero(self.predictor.covariance.diagonal())
        lagged = np.zeros((1, own.lagged.shape[1], size + len(signals)))
        lagged[0, signals, size + np.arange(len(signals))] = 1 / spread(self.past.changes[:, signals].T)
        readout = replace(own, lagged=lagged, levels=np.zeros((len(own.levels), lagged.shape[2])))
        return replace(self._filter(readout, 0), predicts=False)

    def test(self, rng: np.random.Generator) -> MemoryTest:
        signals = self.predictor.covariance.diagonal() > 0
        return MemoryTest(self.past, self.dead_time, self.usable, signals, self.settings, rng)

    def _filter(self, readout: Readout, dead_time: int) -> Filter:
        tracked, largest = self.needs.tracked, 2 * np.abs(self.past.changes[:, : len(readout.centre)]).max(axis=0)
        used = np.ptp(self.past.sample.actions, axis=0)[self.needs.free].min(initial=2) / 2
        largest = np.where(largest > 0, largest / max(used, 0.01), np.inf)  # gentle actions hide how fast it can move
        largest[np.append(tracked[:, 1], readout.geometry.circles[:, 0])] = np.inf
        return Filter(readout, dead_time, tracked, self.needs.rate, largest)


def fit_filter(
    identified: Identified, history: str | int, rng: np.random.Generator, had_memory: bool = False
) -> Filter | None:
    """Unless asked for, by `history` or by set points to track, memory must earn its place.

    Less is enough to keep it: under a good policy, the readings alone show much of what the memory knows.
    """
    tracks = len(identified.needs.tracked) > 0
    if history == 0 and not tracks:
        return identified.without_memory()
    test = identified.test(rng)
    if history not in ("auto", 0) or (tracks and not test.is_strongly_nonlinear):
        return identified.filter()
    needed = identified.settings.min_gain / (2 if had_memory else 1)
    if not test.is_markov and test.gain((filter_ := identified.filter()).readout) > needed:
        return filter_
    return identified.differencing() if tracks else identified.without_memory()
