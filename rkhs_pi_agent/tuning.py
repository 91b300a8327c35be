"""The constants of the discounted solver, the filter and the trials, each with its reason.

One `Tuning` is handed down to every stage, so an ablation is `RKHSPI(..., tuning=Tuning(closed_form=False))`.
It is for research: it is not saved with a model, and its fields may change in any release.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Schedule:
    first_refit: int = 100
    gap_per_root: float = 6  # refits come at gaps of this times √n
    gap_share: float = 0.05  # or of this share of n, if that is more: each refit reads the whole buffer
    steps_per_iteration: float = 11  # of the environment, for each iteration of the solver
    min_iterations: int = 8
    max_iterations: int = 300
    final_multiple: float = 3  # of the iterations, in a solve whose policy `predict` follows
    trial_multiple: float = 2  # and in one whose policy is tried first
    first_trial_iterations: int = 120  # at least: exploring solves are short, and leave the value unsettled
    restart_growth: float = 1.7  # metrics fitted to early data are too narrow for later, and descent seldom widens them
    look_ahead: float = 1 / 2  # 1 / (1 − γ), as a share of an episode
    settling: float = 4  # and at most this many times the steps in which a tracked output moves by its usual error
    min_look_ahead: float = 20  # steps
    max_look_ahead: float = 250
    rough_look_ahead: float = 100  # steps of the model, at most, where it is an ensemble: its errors add up
    unlimited_episode: int = 200  # steps, assumed until a time limit has been met


@dataclass(frozen=True)
class Trials:
    share: float = 0.2  # of a budget, about
    most: int = 4
    shortest: float = 0.04  # of the budget, so that short episodes are tried several times
    longest: float = 0.25
    min_steps: int = 300  # a smaller budget has none to spare
    std: float = 0.01  # of the noise: too little to break a cycle that `predict` would stay in
    max_step: float = 0.25  # how far an untried policy's actions may be from a tried one's
    starts: int = 48  # from which candidates are compared on the model


@dataclass(frozen=True)
class Exploration:
    max_std: float = 0.8  # of the noise: large noise finds contacts
    min_std: float = 0.15
    min_std_at_risk: float = 0.04  # where episodes terminate: small noise lets a delicate balance last
    quiet_std: float = 0.02
    quiet_share: float = 0.2  # of the periods, at most, that have it
    move_stds: tuple[float, float] = (0.03, 0.2)  # where the policy sets moves, so that the noise adds up
    period: int = 100  # steps with one deviation
    correlation: float = 0.7  # of the noise, over one step of the model
    curiosity: float = 2.5  # for the model's errors, in deviations of the reward, before any reward has been seen
    curiosity_halving: float = 0.05  # the share of rewarded transitions that halves it


@dataclass(frozen=True)
class Caution:
    """Where there are limits or a baseline. Authority is in scaled actions, whose range is two."""

    first_steps: int = 200  # before the first fit: they are the baseline's trial
    first_std: float = 0.02
    first_authority: float = 0.06
    growth: float = 1.7  # of the authority, at each refit after predictions have come true
    surprise: float = 1.6  # they have if the errors on new transitions are at most this many times the old
    steps_lost: int = 3  # on which the baseline has had to act for a trial, after which that is given up
    forgiven: float = 0.02  # of those steps, on each other one
    held_back: float = 0.1  # the share of its actions that the authority may change, if a trial is to count
    effect: float = 0.5  # of the noise on the plant, as a share of the variation that it has anyway
    untracked_std: float = 0.08  # of the noise at half the authority or more, at least, without set points
    margin: float = 4.0  # kept from a limit, in deviations of the prediction's held-out error
    headroom: float = 0.03  # and a share of the way to it, since errors grow with the level
    disturbance_rate: float = 0.5  # of the guard's estimate: a limit cannot wait for the filter's
    gain_error: float = 0.15  # the share by which a predicted change may fall short, beyond that margin
    look_ahead: tuple[int, int] = (4, 40)  # the fewest and the most steps, beyond the dead time
    penalty: float = 3.0  # that the solver sees, in deviations of the reward for each of a limited entry


@dataclass(frozen=True)
class Memory:
    """Of the filter."""

    lags: tuple[int, ...] = (1, 2, 3, 4, 6, 9, 13, 20, 30)  # that held-out error chooses among
    max_dead_time: int = 50
    max_terms: int = 300  # of the linear predictor
    max_rows: int = 10_000
    smoothing: tuple[float, ...] = (0,)  # strengths for held-out error to choose among; exploring noise needs none
    lag_gain: float = 0.01  # the share of the error that more lags must remove
    min_share: float = 0.02  # a direction is kept if it predicts this much variance, relative to what none does
    markov_error: float = 0.12  # a median one-step error under this, in the steps' deviations, needs no memory
    min_gain: float = 0.25  # the share of the multi-step error that memory must remove
    disturbance_rate: float = 0.1  # of its estimate, a step: a log without loads cannot show how fast they come
    refine: Callable[[Any], Any] | None = None  # from an `Identified` with set points to a better `Predictor`


@dataclass(frozen=True)
class TimeScale:
    move: float = 0.55  # how far a window should move the state, in standard deviations: longer ones blur contacts
    max_repeat: int = 6
    min_decisions: int = 60  # in an episode
    max_windows: int = 50_000  # bounds the time and memory of a fit


@dataclass(frozen=True)
class Capacity:
    min_metrics: int = 4
    max_metrics: int = 12
    windows_per_metric: int = 100
    rough: float = 0.1  # the held-out error, in standard deviations, above which the model becomes an ensemble
    windows_per_member: int = 3_500  # more than most plants are given, whose error is noise that no member can learn
    max_members: int = 4
    usual_windows: int = 25_000  # beyond which an ensemble's value, policy and effort grow too
    growth_power: float = 0.5  # of the windows, with which they do
    tolerance: float = 0.03  # metrics are added while new windows miss by more, in standard deviations
    kernel_gain: float = 0.15  # the share of some dimension's error that the kernel must remove, or f is affine
    steps_per_window: float = 0.6  # of descent, for each new window


@dataclass(frozen=True)
class Proximity:
    """To the latest behaviour, where the model is an ensemble and the reward is dense."""

    weight: float = 0.6  # of the `BehaviourPrior`, in deviations of the reward, as the actions become many
    free_actions: int = 4  # noise tries most combinations of so few, and a prior would only slow them down
    share: float = 0.25  # of the transitions, the latest, that it is fitted to


@dataclass(frozen=True)
class Imitation:
    """Of the best observed paths, where the model is an ensemble and the reward is sparse."""

    origins: int = 64  # in each iteration, beside the model's
    trace: float = 0.9  # β: the share of a window's advantage that is passed back to the one before
    steps: int = 20  # windows, after which little is left of it
    per_estimate: int = 12  # iterations between two estimates of the advantages


@dataclass(frozen=True)
class Iteration:
    origins: int = 256  # in each iteration
    replayed: int = 6  # the latest iterations, whose targets the regressions draw on
    descent_steps: int = 10  # in each iteration, for the policy and for the value
    per_correction: int = 24  # iterations between two estimates of the correction
    min_trust: float = 1e-3  # in it, below which paths save the time that it takes
    value_step: float = 0.3  # as a share of Adam's usual `Rates`, since the targets are noisy
    policy_step: float = 0.3
    imitation: Imitation = Imitation()


@dataclass(frozen=True)
class Mixture:
    """Shares of the origins. The rest are buffered states, the later the likelier."""

    imagined: float = 0.3  # where recent paths led: the value is read there, so it must be fitted there
    rewarding: float = 0.2  # so that a rare reward is not lost
    starts: float = 0.04
    crossed: float = 0.1  # buffered, but with some dimensions of another state: another goal, say, or a lower speed
    aimed: float = 0.3  # of the buffered states, with `track`: they are given other set points
    jitter: float = 0.1  # the mean size of the noise on all of them, in standard deviations


@dataclass(frozen=True)
class Paths:
    steps: int = 12  # of the model, on the unperturbed path
    perturbed_steps: int = 6
    offsets: tuple[float, float] = (0.15, 0.7)  # the deviation of ε in the first and in the last mirrored pair
    max_pairs: int = 4  # there is one more than the action has dimensions
    noise: float = 1.3  # times the residuals, which the fit has seen and so understate its errors
    fading: float = 0.6  # of ε, each step
    temperature: float = 0.5  # λ(x), as a share of the best return's lead over the median


@dataclass(frozen=True)
class Shaping:
    rare: float = 0.05  # the share of rewarded transitions from which the reward leads by itself
    strength: float = 2.0  # the pull's standard deviation, in the reward's
    set_point: float = 2.0  # a set-point's error counts as a dimension that stands out by this many deviations


@dataclass(frozen=True)
class Regulation:
    """Of the Gaussian case, LQR."""

    shares: tuple[float, ...] = (1, 0.4, 0.1)  # of the transitions, best first, that a linearisation is fitted to
    effort: tuple[float, ...] = (0, 0.1)  # added costs on the action, for a reward that has none
    radii: tuple[float, ...] = (0.01, 0.1, 1)  # of the region where LQR acts, in the fitted rows' cost to go
    load_radius: float = 3  # with set points it holds every ordinary error, since a load may leave any of them
    max_steps: int = 120  # of the model, on the paths that compare them
    max_moves: float = 0.04  # the mean that `track` allows by default: 2% of the action's range a step
    calm: float = 0.004  # the share of the error that is given up for calmer actions
    detuning: int = 0  # further steps towards calmer actions, of which four make moves ten times as dear


@dataclass(frozen=True)
class Tuning:
    closed_form: bool = True  # without it, the sampled path integral acts alone
    schedule: Schedule = Schedule()
    trials: Trials = Trials()
    exploration: Exploration = Exploration()
    caution: Caution = Caution()
    memory: Memory = Memory()
    time_scale: TimeScale = TimeScale()
    capacity: Capacity = Capacity()
    proximity: Proximity = Proximity()
    iteration: Iteration = Iteration()
    mixture: Mixture = Mixture()
    paths: Paths = Paths()
    shaping: Shaping = Shaping()
    regulation: Regulation = Regulation()


TUNING = Tuning()
