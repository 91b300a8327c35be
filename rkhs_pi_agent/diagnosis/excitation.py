"""Whether transitions can identify the actions' effect: the question of persistent excitation.

States are (n, d) and actions (n, k), scaled to [-1, 1]. The effect of an action entry is identified only by the
part of it that the state and the other entries do not determine.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from rkhs_pi_agent.data.buffer import Transitions
from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.data.problem import Problem
from rkhs_pi_agent.numerics.arrays import Array, evenly

MIN_TRANSITIONS = 20  # fewer say nothing about whatever chose the actions
WIDE_BOUND = 1e3  # half an action's range, from which it may be a placeholder


@dataclass(frozen=True)
class Defect:
    cause: str
    total: bool  # whether nothing at all can be learned of the actions
    remedy: str = "Add noise to the controller's actions, as explore() does, or call learn()"  # with the plant at hand

    @property
    def message(self) -> str:
        return f"{self.cause}. {self.remedy}"


def defect_in(problem: Problem, transitions: Transitions) -> Defect | None:
    states, next_states = problem.states(transitions.observations), problem.states(transitions.next_observations)
    free = np.flatnonzero(problem.spaces.actions.free)
    return find_defect(
        states,
        transitions.actions,
        next_states,
        free,
        problem.requirements.track.values(),
        choices=problem.spaces.choices,
    )


def find_defect(
    states: Array,
    actions: Array,
    next_states: Array,
    entries: Array,
    set_points: Iterable[int] = (),
    names: Sequence[str] = (),
    choices: Choices | None = None,
) -> Defect | None:
    """`entries` are those of the action that its bounds leave free, and `names` are those of all.

    The state's `set_points` move the plant only through the actions, so their changes are excitation, however rare.
    """
    set_points = list(set_points)
    is_aimed = (states[:, set_points] != next_states[:, set_points]).any()
    states, next_states = (np.delete(each, set_points, axis=1) for each in (states, next_states))
    if len(states) < MIN_TRANSITIONS or not len(entries):
        return None
    if np.array_equal(states, next_states):
        return Defect(
            "the state never changes: each next observation is identical to its observation",
            total=True,
            remedy="If the source refills one array in place, copy each reading",
        )
    if choices:
        return _defect_of_choices(states, actions, choices, names)
    ranges = np.ptp(actions[:, entries], axis=0)
    if (still := ranges < 1e-3).any():
        if ranges[still].max() > 0:
            cause = "vary by under a thousandth of the bounds. If those are placeholders, set the true limits"
        elif (np.abs(actions[0, entries[still]]) == 1).any():
            cause = "never vary, and sit at a bound, as actions in other units would once clipped"
        else:
            cause = "never vary, so their effect cannot be learned"
        return Defect(f"{_named(entries[still], actions, names)} {cause}", total=bool(still.all()))
    if len(states) < 10 * (states.shape[1] + len(entries)):
        return None
    innovations = _innovations(states, actions[:, entries])
    stepped = np.array([_is_stepped(states, actions[:, entries], entry) for entry in range(len(entries))])
    if (determined := (np.quantile(innovations, 0.99 if is_aimed else 0.9, axis=0) < 0.05) & ~stepped).any():
        total = bool(np.quantile(innovations, 0.99, axis=0).max() < 1e-3 and not stepped.any())
        others = " and the other entries" if len(entries) > 1 else ""
        return Defect(
            f"{_named(entries[determined], actions, names)} are {'' if total else 'nearly '}a fixed function of the "
            f"state{others}, as under a deterministic controller, so their effect cannot be told from the plant's "
            "own motion",
            total,
        )
    return None


def _defect_of_choices(states: Array, actions: Array, choices: Choices, names: Sequence[str]) -> Defect | None:
    """A fixed rule for choosing still shows the options' effect where it switches, so that is no total defect."""
    picks, tried = choices.picks(actions), choices.sums(actions.any(axis=0, keepdims=True).astype(int))[0]
    if len(short := np.flatnonzero(tried < choices.sizes)):
        cause = "never take some of their options, so the effect of those cannot be learned"
        return Defect(f"{_named(short, picks, names)} {cause}", total=bool((tried == 1).all()))
    rows = evenly(len(states), 1_000)
    distances = cdist(*[_standardised(states[rows])] * 2)
    distances[np.abs(rows[:, None] - rows) <= len(states) // 20] = np.inf  # a held option resembles itself
    differs = (picks[rows] != picks[rows[distances.argmin(axis=1)]]).mean(axis=0)
    if len(fixed := np.flatnonzero((differs < 0.01) & (tried > 1))):
        cause = "are nearly a fixed function of the state, so the other options are seen only where it switches"
        return Defect(f"{_named(fixed, picks, names)} {cause}", total=False)
    return None


def loose_bounds_symptom(states: Array, actions: Array, next_states: Array, first: Array) -> str | None:
    """A sign that actions drawn across their bounds are far larger than the plant was built for."""
    if len(states) < MIN_TRANSITIONS + 3 * (states.shape[1] + 2 * actions.shape[1]):
        return None
    moves, spread = next_states - states, np.ptp(states[first], axis=0) if first.sum() > 2 else np.zeros(1)
    if ((spread > 0) & (np.median(np.abs(moves), axis=0) > 10 * spread)).any():
        return "one step moves the state many times further than episodes start apart"
    by_size, by_sign = (
        _residuals(np.hstack([_standardised(states), inputs]), moves).var(axis=0)
        for inputs in (actions, np.sign(actions))
    )
    if ((by_sign < 0.5 * by_size) & (by_size > 1e-6 * moves.var(axis=0))).any():
        return "the plant responds to an action's sign and not to its size, as if it clipped the action"
    return None


def _innovations(states: Array, actions: Array) -> Array:
    """|action − the best of three predictions of it| / its deviation, (m, k), for a sample of the rows.

    The predictions are a saturated linear law, a locally linear one, and the nearest state's action.
    """
    count = len(states)
    # The latest rows count for more, so that a little exploration after a long log is noticed.
    rows = np.union1d(np.linspace(0, count - 1, 5_000).astype(int), np.arange(count)[-500:])
    queries = np.union1d(np.linspace(0, len(rows) - 1, 300).astype(int), np.arange(len(rows))[-60:])
    deviations = actions.std(axis=0)
    states, actions = _standardised(states[rows]), actions[rows]
    misses = np.abs(np.column_stack([_linear_miss(states, actions, entry) for entry in range(actions.shape[1])]))
    misses = misses[queries]
    for miss, query, distances in zip(misses, queries, cdist(states[queries], states), strict=True):
        # A held or smooth random input resembles itself along a trajectory, so look only at other times.
        distances[np.abs(rows - rows[query]) <= count // 20] = np.inf
        near = np.argsort(distances)[: 3 * states.shape[1] + 6]
        design = np.column_stack([np.ones(len(near)), states[near] - states[query]])
        for predicted in (np.linalg.lstsq(design, actions[near])[0][0].clip(-1, 1), actions[near[0]]):
            np.minimum(miss, np.abs(actions[query] - predicted), out=miss)
    return misses / deviations


def _is_stepped(states: Array, actions: Array, entry: int) -> bool:
    """Whether the entry is held, and then moved to a value that other visits to the same state did not have.

    Once each step of a test has settled, the state does determine the action. The evidence is all in the transients.
    """
    values = actions[:, entry]
    steps = np.flatnonzero(np.diff(values)) + 1
    if not 0 < len(steps) < len(values) / 10:
        return False
    steps, rows = steps[evenly(len(steps), 50)], evenly(len(values), 5_000)
    known = _standardised(np.column_stack([states, np.delete(actions, entry, axis=1)]))
    nearest = np.argsort(cdist(known[steps], known[rows]), axis=1)[:, :15]
    misses = np.abs(np.median(values[rows[nearest]], axis=1) - values[steps])
    is_own = np.abs(_linear_miss(states[rows], actions[rows], entry)).max() > 0.01 * np.ptp(values)
    return bool(is_own and np.mean(misses > np.abs(values[steps] - values[steps - 1]) / 4) > 0.75)


def _linear_miss(states: Array, actions: Array, entry: int) -> Array:
    design = np.column_stack([np.ones(len(states)), states, np.delete(actions, entry, axis=1)])
    target = actions[:, entry]
    unsaturated = (target > target.min()) & (target < target.max())
    fitted = unsaturated if unsaturated.sum() > 2 * design.shape[1] else np.ones_like(unsaturated)
    return target - (design @ np.linalg.lstsq(design[fitted], target[fitted])[0]).clip(target.min(), target.max())


def _residuals(inputs: Array, targets: Array) -> Array:
    design = np.column_stack([np.ones(len(inputs)), inputs])
    return targets - design @ np.linalg.lstsq(design, targets)[0]


def _standardised(states: Array) -> Array:
    spread = states.std(axis=0)
    return (states - states.mean(axis=0)) / np.where(spread > 0, spread, 1)


def _named(entries: Array, actions: Array, names: Sequence[str]) -> str:
    if len(entries) == actions.shape[1]:
        return "the actions"
    if names:
        return f"the actions in {', '.join(repr(names[entry]) for entry in entries)}"
    return f"the actions in {'entry' if len(entries) == 1 else 'entries'} {', '.join(map(str, entries))}"
