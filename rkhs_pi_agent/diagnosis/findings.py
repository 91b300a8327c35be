"""What the checks on held-out transitions found, and the advice that follows."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import nan


class DiagnosisWarning(UserWarning):
    """Of faults in the data, or of a policy that should not be trusted yet."""


@dataclass(frozen=True)
class Limits:
    """Beyond these, a figure is a finding."""

    dynamics_error: float = 0.1  # with a horizon
    cost_error: float = 0.5
    non_affinity: float = 0.1
    hidden_state: float = 0.3
    regret: float = 0.3
    path_error: float = 0.5
    optimism: float = 0.25
    progress: float = 0.6
    shortfall: float = 0.92
    horizons: float = 8  # fewer are a finding
    episodes: float = 4  # likewise


LIMITS = Limits()


@dataclass(frozen=True)
class Diagnosis:
    """`str` gives the findings in words. Figures are shares unless marked, and NaN where they do not apply.

    Attributes:
        dynamics_error: Of the moves' variance, not predicted. With a horizon, noise in the action is not counted.
        cost_error: Of the rewards' variance, not predicted. Each miss counts at most two deviations.
        non_affinity: Of the actions' effect, not linear in the action. Only a problem with a horizon assumes it is.
        effective_sample_share: Of the transitions, what the importance weights leave.
        path_error: Of the states' variance, not predicted at the end of a path of the planner's length.
        predicted_return: The model's reward along those paths, per step, under the actions that were taken.
        realised_return: What they really earned, per step.
        optimism: The excess of the one over the other, beyond chance, in the rewards' deviations.
        progress: Of all the gain in return so far, what the latest third of the transitions brought.
        shortfall: Of the way from a poor reward to the best seen, what the latest third of the transitions lacks.
        horizons: How many times the transitions span 1 / (1 − γ) steps, over which returns add up.
        episodes: How many the transitions hold. A long one counts once for each 1,000 steps. Neither this nor
            `horizons` applies to a run in which no episode has ended.
        hidden_state: Of the held-out error over several steps, what memory of the steps before removes.
        delay: The steps before an action takes effect.
        reward_varies: Whether any state has paid more than another.
        changed_at: The row of the buffer at which the plant changed; 0 if it has not.
        poor_excitation: Why the actions cannot show their effect, if so.
        assumes_affinity: Whether the solver takes the actions' effect to be linear.
        history: The steps that the controller remembers; 0 if `predict` is a pure function.
        candidate: What won: "path integral", "LQR", "path integral with LQR" or "baseline".
        trial_steps: For how many steps it was tried on the plant without noise, itself or a policy close to it.
        earned: An episode's return by that trial, with the luck of its starts taken out on the model.
        regret: Of the way from a poor episode to the best stretch of episodes seen, what its estimated return lacks.
        correction_trust: Of the importance-weighted correction of the model, what cross-validation let the solver use.
        violations: The steps of learning that ended beyond one of the `limits`.
        unguarded: Whether the actions' effect on some limited entry cannot be predicted.
    """

    dynamics_error: float
    cost_error: float
    non_affinity: float
    effective_sample_share: float
    path_error: float = nan
    predicted_return: float = nan
    realised_return: float = nan
    optimism: float = nan
    progress: float = nan
    shortfall: float = nan
    horizons: float = nan
    hidden_state: float = nan
    delay: int = 0
    reward_varies: bool = True
    changed_at: int = 0
    poor_excitation: str | None = None
    episodes: float = nan
    assumes_affinity: bool = False
    history: int = 0
    candidate: str = ""
    trial_steps: int = 0
    earned: float = nan
    regret: float = nan
    correction_trust: float = nan
    violations: int = 0
    unguarded: bool = False

    def findings(self) -> list[str]:
        """The cause and the remedy of each fault. Symptoms are given only where no cause has been found."""
        return [*self._failures(), *(list(self._causes()) or self._symptoms())]

    def __str__(self) -> str:
        findings = self.findings() or ["The method's assumptions hold on held-out transitions."]
        return "\n".join([*findings, *self._verdict()])

    def _verdict(self) -> Iterator[str]:
        if self.candidate not in ("", "baseline"):
            trial = f"earns about {self.earned:,.4g} an episode, by a trial of {self.trial_steps:,} steps"
            record = trial if self.trial_steps else "has not been tried"
            yield f"The controller is the candidate {self.candidate!r}, which {record}."
        if self.history:
            delay = f", and allows for a dead time of {_steps(self.delay)}" * (self.delay > 0)
            yield f"It remembers the last {_steps(self.history)}{delay}."
        if self.correction_trust >= 0:
            yield f"Of the importance-weighted correction, {self.correction_trust:.0%} was used. Near 0% is usual."

    def _failures(self) -> Iterator[str]:
        if self.unguarded:
            yield (
                "A limit is not guarded: a linear prediction shows no steady effect of the actions on it, so "
                "only a penalty keeps the policy from it. Take more steps, and keep an interlock."
            )
        if self.violations:
            yield (
                f"A limit was passed on {_steps(self.violations)} of learning. The guard is statistical: "
                "set the limits further in, lower authority=, and keep an interlock."
            )
        if self.candidate == "baseline":
            yield (
                "No learned controller has beaten the baseline, so keep using that; predict() follows the best learned "
                "one. More steps may help."
            )
        elif self.regret > LIMITS.regret:
            yield (
                f"The controller is clearly worse than episodes already seen: it lacks {self.regret:.0%} of their "
                "gain over a poor one. Do not rely on it; take more steps."
            )

    def _causes(self) -> Iterator[str]:
        if self.poor_excitation:
            yield f"Too little variation in the actions: {self.poor_excitation}."
        if self.changed_at:
            yield (
                f"The plant changed: old and new data disagree from about row {self.changed_at:,}. "
                "The agent follows the new plant and leaves out the earlier rows; more steps make up for them."
            )
        if self.hidden_state > LIMITS.hidden_state and not self.history:
            delay = f", and actions take effect with a delay of {_steps(self.delay)}" * (self.delay > 0)
            yield (
                f"The observation lacks state: earlier steps remove {self.hidden_state:.0%} of the error in predicting "
                f"it{delay}. The controller has no memory: take more steps with the default estimator and "
                "history='auto', or add the missing sensor."
            )
        if not self.reward_varies:
            yield (
                "No reward has been seen yet: every state has paid the same. "
                "Take more steps, shape the reward, or pass cost=."
            )

    def _symptoms(self) -> Iterator[str]:
        if self.optimism > LIMITS.optimism:
            yield (
                f"The policy exploits errors of the model, which predicts {self.predicted_return:.3g} a step on "
                f"held-out paths that earned {self.realised_return:.3g}. Take more steps, so that they are corrected."
            )
        if self.path_error > LIMITS.path_error:
            yield (
                f"Over many steps the model loses track: it misses {self.path_error:.0%} of the states' variation on "
                "held-out paths. Take more steps, and look for state that the observation lacks."
            )
        if self.assumes_affinity and self.dynamics_error > LIMITS.dynamics_error:
            yield (
                f"{self.dynamics_error:.0%} of the motion is neither predicted nor like noise in the action. "
                "Look for contacts, or for state that the observation lacks; more steps may help."
            )
        if self.cost_error > LIMITS.cost_error:
            yield (
                f"{self.cost_error:.0%} of the reward's variation is not predicted. "
                "It may be noisy, jump, or depend on something that the observation lacks; more steps may help."
            )
        if self.assumes_affinity and self.non_affinity > LIMITS.non_affinity:
            yield (
                f"{self.non_affinity:.0%} of the actions' effect is not linear in the action. Narrow the bounds to "
                "leave out dead zones and saturation, or declare no horizon: that solver does not need it to be."
            )
        if self.shortfall > LIMITS.shortfall:
            yield (
                f"The latest steps earned only {max(1 - self.shortfall, 0):.0%} of the best reward seen, so the "
                "policy may not have found the way there yet. Take more steps."
            )
        if self.progress > LIMITS.progress:
            yield (
                f"Learning has not levelled off: the latest third of the steps brought {min(self.progress, 1):.0%} "
                "of the gain so far. Take more steps."
            )
        if self.horizons < LIMITS.horizons:
            yield (
                f"The transitions span only {self.horizons:.1f} times the steps that the policy plans over, too few "
                "to bear out its predicted return. Take more steps."
            )
        elif self.episodes < LIMITS.episodes:
            yield "The transitions hold too few episodes to show that the policy works from a start. Take more steps."


def _steps(count: int) -> str:
    return f"{count} step{'s' * (count > 1)}"
