"""What a fit says of itself: what won, how well the models predict, and how the loop behaves on them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline import doubts
from rkhs_pi_agent.offline.doubts import Doubt
from rkhs_pi_agent.offline.prediction import Prediction, errors_of, root_mean_square
from rkhs_pi_agent.offline.responses import DELAYS, GAINS, Response
from rkhs_pi_agent.offline.returns import ReturnEstimate


@dataclass(frozen=True)
class Loops:
    """The fitted controller and the logged one, under one change of set point and one load."""

    outputs: Sequence[str]
    actions: Sequence[str]
    set_points: Array  # (steps, tracked outputs)
    fitted: Response
    logged: Response | None  # None if no PID explains the log


@dataclass(frozen=True)
class FitReport:
    """`str` gives it in words."""

    names: Sequence[str]  # of the entries that are predicted: all but set points and disturbances
    diagnosis: Diagnosis
    predictions: Sequence[Prediction]  # of held-out stretches, by the best kind of model
    returns: ReturnEstimate
    model: str  # that kind
    model_errors: Mapping[str, Array]  # `errors`, for each kind
    loops: Loops | None  # None if the plant is too far from linear to have margins
    findings: Sequence[str]  # about the log, which need not count against the controller
    log_doubts: Sequence[Doubt]  # those that the log itself gives
    stride: int = 1  # the log's rows in one step of the controller
    period: float | None = None  # of that step, in seconds or the time column's unit

    @property
    def errors(self) -> Array:
        """The root mean square error of the open-loop predictions, for each entry, in its own unit."""
        return errors_of(self.predictions)

    @property
    def no_change_errors(self) -> Array:
        """Those of predicting that the readings stay as they are."""
        return root_mean_square([each.changes for each in self.predictions])

    def doubts(self) -> list[Doubt]:
        """The reasons not to trust the controller."""
        found = [*self.log_doubts]
        found += doubts.of_response(self.loops.fitted, self.loops.logged) if self.loops else ()
        found += doubts.of_returns(self.returns)
        if not self._tracks:  # a tracker has margins, and its logged actions answer loads that no prediction knows of
            found += [
                *doubts.of_extrapolation(self.returns),
                *doubts.of_predictions(self.errors, self.no_change_errors),
            ]
        return found

    def warnings(self) -> list[str]:
        """A sentence for each of the `doubts`, and for a controller that must not be called at every row."""
        slow = f"the plant is slow beside its log, so the controller is right only if it is {self._pace}"
        return [*map(str, self.doubts()), *[slow] * (self.stride > 1)]

    def verdict(self) -> str:
        pace = f" It must be {self._pace}." * (self.stride > 1)
        if causes := [each.cause for each in self.doubts()]:
            return f"Do not trust this controller: {'; '.join(causes)}.{pace}"
        return f"The controller is better than the logged one on the models. Watch its first run on the plant.{pace}"

    def __str__(self) -> str:
        return "\n".join([*self.findings, *self._controller(), *self._errors(), self._return(), *self._loops()])

    @property
    def _tracks(self) -> bool:
        return bool(self.loops and self.loops.set_points.size)

    @property
    def _pace(self) -> str:
        timing = f", which is every {self.period:.4g} by the time column" if self.period else ""
        return f"called once in {self.stride} rows{timing}"

    def _controller(self) -> Iterator[str]:
        diagnosis = self.diagnosis
        yield f"The controller is the candidate {diagnosis.candidate!r}. It is untried, so it has earned nothing."
        if diagnosis.history:
            delay = f", and allows for a dead time of {_steps(diagnosis.delay)}" * (diagnosis.delay > 0)
            yield f"It remembers the last {_steps(diagnosis.history)}{delay}."
        if diagnosis.correction_trust >= 0:
            yield f"The importance-weighted correction of the model had a weight of {diagnosis.correction_trust:.0%}."
        else:
            yield "The importance-weighted correction of the model was not used."

    def _errors(self) -> Iterator[str]:
        names, steps = list(map(repr, self.names)), max(each.steps[-1] for each in self.predictions)
        ahead = f"up to {steps} steps" if steps > 1 else "one step"
        yield f"RMS error on held-out episodes, predicting {ahead} from the inputs alone ({self.model}):"
        for name, error, baseline in zip(names, self.errors, self.no_change_errors, strict=True):
            yield f"  {name:<{max(map(len, names))}}  {error:<9.3g} (assuming no change: {baseline:.3g})"

    def _return(self) -> str:
        returns = self.returns
        predicted = f"{_rounded(returns.predicted, 4)} ± {_rounded(returns.uncertainty, 2)}"
        rival = "" if returns.regressed is None else f", {_rounded(returns.regressed, 4)} for the logged controller"
        return (
            f"Return over up to {returns.steps:,} steps: {predicted} predicted for the policy{rival}, "
            f"{_rounded(returns.logged, 4)} in the log."
        )

    def _loops(self) -> Iterator[str]:
        if self.loops is None:
            return
        yield "In closed loop, on linear models that each lack a fifth of the log:"
        yield f"  fitted  {_described(self.loops.fitted)}"
        if self._tracks:
            yield f"  logged  {_described(self.loops.logged) if self.loops.logged else 'no PID explains its actions'}"


def _described(response: Response) -> str:
    if response.gain_margin is None or response.delay_margin is None:
        return "does not settle within the test"
    gain = f"{response.gain_margin:g}{' or more' * int(response.gain_margin == GAINS[-1])}"
    delay = f"{_steps(response.delay_margin)}{' or more' * int(response.delay_margin == DELAYS[-1])}"
    margins = f"gain margin {gain}, delay margin {delay}"
    if response.set_point_error is None:
        return margins
    errors = f"{response.set_point_error:.1%} after a change of set point, {response.load_error:.1%} after a load"
    return f"{margins}; mean error {errors}"


def _steps(count: int) -> str:
    return f"{count} step{'s' * (count != 1)}"


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"
