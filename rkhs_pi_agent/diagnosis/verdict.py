"""Which candidate became the controller, and on what evidence."""

from dataclasses import dataclass
from math import nan


@dataclass(frozen=True)
class Verdict:
    """`Diagnosis` defines the fields."""

    candidate: str = ""
    trial_steps: int = 0
    earned: float = nan
    regret: float = nan
    correction_trust: float = nan
