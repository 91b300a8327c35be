"""The reasons not to trust a fitted controller, each with a remedy for a user who has only a file."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.responses import Response
from rkhs_pi_agent.offline.returns import ReturnEstimate

MAX_OUTSIDE_DATA = 0.1
MIN_GAIN_MARGIN = 1.2
MAX_OFFSET = 0.25  # of a change of set point
MAX_LOAD_ERROR = 2.0  # times the logged controller's

SHORT_TEST = (
    "log a short test, in which each set point, or in manual each action, is stepped up and down twice, by enough to "
    "move the reading ten times its noise, and is held each time until the reading settles"
)


class Doubt(NamedTuple):
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}: {self.remedy}"


def of_returns(returns: ReturnEstimate) -> Iterator[Doubt]:
    if not returns.is_clearly_better:
        yield Doubt(
            "the policy is not clearly better than the controller that made the log, and may be worse",
            "keep that one, or log for longer, with more changes of set point or more varied actions",
        )


def of_extrapolation(returns: ReturnEstimate) -> Iterator[Doubt]:
    if returns.outside_data > MAX_OUTSIDE_DATA:
        yield Doubt(
            f"{returns.outside_data:.0%} of the policy's predicted steps lie outside the logged states and actions, "
            "so its return is a guess",
            "log where it is meant to run",
        )


def of_predictions(errors: Array, no_change_errors: Array) -> Iterator[Doubt]:
    if np.sum(errors > no_change_errors) > np.sum(no_change_errors > 0) / 2:
        yield Doubt(
            "the model predicts held-out episodes worse than assuming no change",
            f"name any other logged cause with --disturbances, or {SHORT_TEST}",
        )


def has_margin(response: Response) -> bool:
    return (response.gain_margin or 0) >= MIN_GAIN_MARGIN


def of_response(response: Response, logged: Response | None) -> Iterator[Doubt]:
    calmer = f"{SHORT_TEST}; or calm the controller with a larger --move-cost"
    if response.gain_margin is None:
        yield Doubt("the loop oscillates or runs away on models of the log", calmer)
    elif not has_margin(response):
        yield Doubt(f"the loop would oscillate if the plant's gain were {MIN_GAIN_MARGIN:g} times the model's", calmer)
    elif (response.offset or 0) > max(MAX_OFFSET, (logged and logged.offset) or 0):
        yield Doubt("the loop does not reach its set point on models of the log", SHORT_TEST)
    elif logged and logged.load_error and (response.load_error or 0) > MAX_LOAD_ERROR * logged.load_error:
        yield Doubt(
            f"a load leaves over {MAX_LOAD_ERROR:g} times the error that it does under the logged controller",
            "keep that one if loads matter more than changes of set point",
        )
