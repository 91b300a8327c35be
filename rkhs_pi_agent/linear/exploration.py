"""What differs when Ψ̄ is estimated for the exploration policy: an optimistic cost, and fewer transitions."""

from dataclasses import replace

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.model.finite_horizon.costs import LearnedCost, StateCost
from rkhs_pi_agent.model.finite_horizon.events import AbruptEvent
from rkhs_pi_agent.numerics.arrays import evenly
from rkhs_pi_agent.settings import Settings


def without_narrow_gaps(cost: StateCost) -> StateCost:
    """An optimistic `cost`, with each observed jump taken to extend at least three deviations of the noise.

    That cost is zero away from the observed states. Ψ is an average over paths, so a free gap of any width would
    draw the policy, though the noise lets no policy pass through one that is narrower than this.
    """
    if not isinstance(cost, LearnedCost):
        return cost
    events = (replace(each, radius=1.5 * each.reach) if isinstance(each, AbruptEvent) else each for each in cost.events)
    return replace(cost, events=tuple(events))


def thinned(sample: Sample, settings: Settings) -> Sample:
    """An even share of `sample`. The basic estimator keeps all of it, since it has few transitions for each step."""
    return sample if settings.operator == "basic" else sample[evenly(len(sample), CONSTANTS.exploring_transitions)]
