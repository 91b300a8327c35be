"""The model of a problem with no horizon: dynamics, reward and termination, over `repeat` steps at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.encoding import Encoding, find_encoding
from rkhs_pi_agent.filtering.filter import Filter
from rkhs_pi_agent.filtering.relevance import LASTING, is_fleeting, persistence
from rkhs_pi_agent.model.discounted.domain import Domain
from rkhs_pi_agent.model.discounted.moves import Moves
from rkhs_pi_agent.model.discounted.reward import LearnedReward, QuadraticReward, fit_reward
from rkhs_pi_agent.model.discounted.reward_scale import RewardScale
from rkhs_pi_agent.model.discounted.set_points import SetPoints, sparsity, successes
from rkhs_pi_agent.model.discounted.table import Table
from rkhs_pi_agent.model.discounted.termination import TerminationModel, fit_termination
from rkhs_pi_agent.model.discounted.transition import TransitionModel, fit_ensemble
from rkhs_pi_agent.model.discounted.windows import Windows, choose_repeat
from rkhs_pi_agent.numerics.arrays import Array, columns, evenly
from rkhs_pi_agent.screening.inliers import inlier_mask
from rkhs_pi_agent.tuning import TUNING, Tuning

MARGIN = 0.1  # of the domain, in its widths: a kernel extrapolates poorly, so only affine dynamics get more

Reward = Callable[[Array, Array, Array], Array]
"""`reward(next_states, increments, actions)` of one step of the environment, (n,)."""


class Draws(NamedTuple):
    """The randomness of one step of m paths."""

    residuals: Array  # (d, m)
    uniform: Array  # (binary dimensions, m)


class Step(NamedTuple):
    next_states: Array  # (d, n)
    rewards: Array  # (n,)
    survival: Array | float  # (n,): the chance that the episode goes on
    leverage: Array  # (n,)
    noise: Array  # (n,): the size of the residuals there, in standard deviations of the increments


@dataclass(frozen=True)
class PlantModel:
    """States are columns in the `encoding`'s coordinates."""

    encoding: Encoding
    domain: Domain
    repeat: int
    transition: TransitionModel
    reward: LearnedReward | None  # None under a given cost
    termination: TerminationModel | None
    set_points: SetPoints
    sparsity: float  # the share of the running rewards that equal the lowest
    age: int  # the transitions that have come since it was last fitted from scratch
    moves: Moves | None = None
    alternatives: tuple[TransitionModel, ...] = ()  # other fits of the dynamics, where those are hard to learn
    reward_scale: RewardScale = field(default_factory=RewardScale)  # which its rewards are in
    table: Table | None = None  # which stands in for the regressions, between discrete states

    @property
    def is_linear_quadratic(self) -> bool:
        return self.transition.is_linear and isinstance(self.reward, QuadraticReward) and self.termination is None

    @property
    def has_sparse_reward(self) -> bool:
        return self.sparsity > 0.5

    @property
    def ensemble(self) -> tuple[TransitionModel, ...]:
        return self.transition, *self.alternatives

    def at_single_steps(self) -> "PlantModel":
        """If affine: that model is as good for one step, and a high gain may be unstable when its action is held."""
        return replace(self, repeat=1) if self.transition.is_linear and self.termination is None else self

    def step(self, states: Array, actions: Array, reward: Reward, draws: Draws | None = None) -> Step:
        """Hold `actions`, (k, n), from `states`, (d, n). The m `draws` repeat along the n columns."""
        if self.table:
            return self._recalled_step(self.table, states, actions, reward, draws)
        if self.moves:
            actions, levels = self.moves.applied(states, actions, self.repeat)
        moves, noise, leverage = self.transition(states, actions)
        if draws:
            sizes = noise.reshape(-1, draws.residuals.shape[1])
            moves += (sizes * draws.residuals[:, None]).reshape(states.shape)
        next_states = self.domain.project(states + self.repeat * moves)
        if self.moves:
            next_states[self.moves.last_action] = levels
        if draws and len(self.domain.binary):
            self.domain.round(next_states, np.tile(draws.uniform, len(sizes)))
        increments = (next_states - states) / self.repeat
        rewards = reward(next_states, increments, actions)
        if self.termination is None:
            return Step(next_states, self.repeat * rewards, 1.0, leverage, noise)
        learned = rewards if reward is self.reward else _learned_rewards(self.reward, next_states, increments, actions)
        inputs = np.vstack([next_states, increments, actions, learned, self.set_points.error(next_states)])
        survival, rewards = self.termination(inputs, self.repeat * rewards)
        return Step(next_states, rewards, survival, leverage, noise)

    def _recalled_step(self, table: Table, states: Array, actions: Array, reward: Reward, draws: Draws | None) -> Step:
        """The reward that was seen replaces the learned part of `reward`."""
        uniform = np.resize(draws.uniform[0], states.shape[1]) if draws and len(draws.uniform) else 0.5
        next_states, seen, terminated, visits = table(states, actions, uniform)
        step = next_states, next_states - states, actions
        rewards = reward(*step) + (np.nan_to_num(seen - self.reward(*step)) if self.reward else 0)
        return Step(next_states, rewards, 1.0 - terminated, 1 / (1 + visits**2), np.ones(len(visits)))

    def draw(self, count: int, rng: np.random.Generator, inflation: float = 1.0) -> Draws:
        chosen = (self.transition.residuals.shape[1] * rng.random(count)).astype(int)  # quicker than `integers`
        residuals = columns(self.transition.residuals, chosen)
        return Draws(inflation * residuals, rng.random((len(self.domain.binary), count), np.float32))


def usable(sample: Sample) -> Sample:
    """Without the far ends of runaway episodes, nor the far tail of a Gaussian reward, whose square float32 lacks."""
    sample = replace(sample, costs=np.where(np.abs(sample.costs) < 1e-18, 0, sample.costs))
    return sample[inlier_mask(sample, None)]


def fit_plant(
    sample: Sample,
    episode_steps: int,
    control_cost: ActionCost | None,
    last: PlantModel | None,
    new: int,
    rng: np.random.Generator,
    *,
    learn_reward: bool = True,
    has_requirements: bool = False,
    restart: bool = False,
    filter_: Filter | None = None,
    tuning: Tuning = TUNING,
) -> PlantModel:
    """Go on from the `last` model, since which `new` transitions have come, unless told to `restart`.

    `filter_` is the one whose states the `sample` holds. If the problem `has_requirements`, any dimension may be read,
    so none is left out for being fleeting.
    """
    age, warm = (last.age + new if last else 0), None if restart else last
    for_reward_alone = learn_reward and not has_requirements
    if warm:  # which dimensions are fleeting is judged only at a restart, or a doubtful one would cause many
        dropped = warm.encoding.left_out & for_reward_alone
        if dropped.any():
            dropped &= persistence(sample) < (1 + LASTING) / 2
        warm = warm if warm.encoding.has_structure_of(_encoding(sample, filter_, False, dropped)) else None
    if warm:
        encoding = warm.encoding
    else:
        encoding = _encoding(sample, filter_, learn_reward, for_reward_alone and is_fleeting(sample))
    following, moves = successors(sample), Moves.of(filter_, encoding)
    tracks = moves is not None and len(moves.errors) > 0
    repeat = 1 if tracks else choose_repeat(sample, following, encoding, episode_steps, tuning.time_scale)
    windows = Windows.of(sample, following, encoding, repeat, tuning.time_scale)
    ignored, before = moves.ignored if moves else np.zeros(0, int), last.ensemble if last else ()
    transition, *alternatives = fit_ensemble(windows, ignored, new, before, warm is None, tuning.capacity, rng)
    domain = Domain.around(np.hstack([windows.states, windows.next_states]), 1 if transition.is_linear else MARGIN)

    if moves and tracks:
        set_points = SetPoints.at_zero(windows.states, moves.errors)
    else:
        set_points = _set_points(sample, following, encoding, episode_steps)
    reward = termination = None
    if learn_reward:
        rewarded = _rewarded(sample, tuning.time_scale.max_windows)
        reward = fit_reward(rewarded, encoding, control_cost, set_points, new, warm.reward if warm else None, rng)
    if windows.terminated.any():
        predicted = domain.project(windows.states + repeat * transition(windows.states, windows.actions)[0])
        step = predicted, (predicted - windows.states) / repeat, windows.actions
        inputs = np.vstack([*step, _learned_rewards(reward, *step), set_points.error(predicted)])
        termination = fit_termination(windows, inputs, new, warm.termination if warm else None, rng)
    return PlantModel(
        encoding,
        domain,
        repeat,
        transition,
        reward,
        termination,
        set_points,
        sparsity(sample),
        age if warm else 0,
        moves,
        tuple(alternatives),
    )


def _encoding(sample: Sample, filter_: Filter | None, unwrapped: bool, unwanted: Array | bool) -> Encoding:
    """What the filter adds to the readings keeps its zero, and is no angle."""
    encoding = find_encoding(sample, unwrapped)
    if filter_ is None:
        return encoding.without_redundancy(sample, len(encoding.centre), unwanted)
    dimensions = np.arange(len(encoding.centre))
    added, is_action = dimensions >= len(filter_.readout.centre), np.isin(dimensions, filter_.last_action)
    periods = np.where(added, 0, encoding.periods)
    periods[: len(filter_.readout.centre)] = np.maximum(periods[~added], filter_.readout.geometry.periods)
    return replace(
        encoding,
        centre=np.where(added, 0, encoding.centre),
        periods=periods,
        newer=np.full(len(dimensions), -1),
        unit=np.where(is_action | (periods > 0), 1, encoding.unit),
    ).without_redundancy(sample, len(filter_.readout.centre), unwanted)


def _set_points(sample: Sample, following: Array, encoding: Encoding, episode_steps: int) -> SetPoints:
    """From the arrivals at a goal: the steps of one stay there are no independent evidence."""
    succeeded = successes(sample, episode_steps)
    arrivals, others = succeeded.copy(), np.flatnonzero(~succeeded)
    arrivals[following[succeeded & (following >= 0)]] = False
    states = sample.next_states
    return SetPoints.of(encoding(states[others[evenly(len(others), 1_000)]]), encoding(states[arrivals]))


def _learned_rewards(reward: LearnedReward | None, next_states: Array, increments: Array, actions: Array) -> Array:
    return reward(next_states, increments, actions) if reward else np.zeros(actions.shape[1], np.float32)


def _rewarded(sample: Sample, most: int) -> Sample:
    """The transitions that show the running reward. That of a termination is the termination model's."""
    known = np.isfinite(sample.costs)
    if not known.any():
        raise ValueError("no transition has a reward: give rewards, or both cost= and control_cost=")
    rows = np.flatnonzero(known & ~sample.ended if (known & ~sample.ended).any() else known)
    return sample[rows[evenly(len(rows), most)]]
