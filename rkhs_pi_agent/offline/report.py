"""What a fit says of itself: its diagnosis, its prediction errors, and its predicted return."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.prediction import Prediction, root_mean_square
from rkhs_pi_agent.offline.returns import ReturnEstimate

MAX_OUTSIDE_DATA = 0.1


@dataclass(frozen=True)
class FitReport:
    """`str` gives it in words."""

    names: Sequence[str]  # of the observation's entries
    diagnosis: Diagnosis
    predictions: Sequence[Prediction]  # of held-out stretches
    returns: ReturnEstimate

    @property
    def errors(self) -> Array:
        """The root mean square error of the open-loop predictions, for each entry, in its own unit."""
        return root_mean_square([each.errors for each in self.predictions])

    @property
    def no_change_errors(self) -> Array:
        """Those of predicting that the state stays as it is."""
        return root_mean_square([each.changes for each in self.predictions])

    def warnings(self) -> list[str]:
        """A sentence for each reason not to trust the policy."""
        returns, baseline = self.returns, self.no_change_errors
        checks = (
            (
                not returns.predicted - returns.uncertainty > returns.logged,
                "the policy is not clearly better than the controller that made the log, and may be worse: "
                "log more episodes, with more varied actions",
            ),
            (
                returns.outside_data > MAX_OUTSIDE_DATA,
                f"{returns.outside_data:.0%} of the policy's predicted steps lie outside the logged states and "
                "actions, so its return is a guess: log where it is meant to run",
            ),
            (
                np.sum(self.errors > baseline) > np.sum(baseline > 0) / 2,
                "the model predicts held-out episodes worse than assuming no change: add the columns that complete "
                "the state, such as speeds",
            ),
        )
        return [sentence for failed, sentence in checks if failed]

    def __str__(self) -> str:
        returns, steps = self.returns, max(each.steps[-1] for each in self.predictions)
        names = list(map(repr, self.names))
        rows = zip(names, self.errors, self.no_change_errors, strict=True)
        predicted = f"{_rounded(returns.predicted, 4)} ± {_rounded(returns.uncertainty, 2)}"
        return "\n".join(
            [
                str(self.diagnosis),
                f"RMS error on held-out episodes, predicting up to {steps} steps from the actions alone:",
                *(
                    f"  {name:<{max(map(len, names))}}  {error:<9.3g} (assuming no change: {baseline:.3g})"
                    for name, error, baseline in rows
                ),
                f"Return over up to {returns.steps:,} steps: {predicted} predicted for the policy, "
                f"{_rounded(returns.logged, 4)} in the log.",
            ]
        )


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"
