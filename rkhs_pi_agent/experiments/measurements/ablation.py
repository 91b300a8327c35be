"""The agent with one part switched off, by its settings wherever one does that."""

from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.measurements.scoring import scorer_for
from rkhs_pi_agent.experiments.measuring import Measurement
from rkhs_pi_agent.numerics.polynomials import Quadratic
from rkhs_pi_agent.solvers.finite_horizon import cost_to_go

SETTINGS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "weights": {"weights": "none"},
    "kernel": {"rank": 1},
    "exploration": {"exploration": "passive"},
    "re-steering": {"estimator": "linear"},
    "quadratic": {},  # a constant is patched in for it
}
PARTS: dict[str, tuple[str, ...]] = {
    "DoubleSlit-v0": ("nothing", "weights", "kernel", "exploration"),
    "ArmReach-v0": ("nothing", "weights", "kernel", "exploration"),
    "Pendulum-v1": ("nothing", "weights", "exploration"),
    "Reacher-v5": ("nothing", "weights"),
}
# The first release's further ablations, whose names stay known.
EARLIER_PARTS: dict[str, tuple[str, ...]] = {
    "DoubleSlit-v0": ("re-steering", "quadratic"),
    "ArmReach-v0": ("re-steering", "quadratic"),
    "Pendulum-v1": ("kernel", "quadratic", "hope"),
}
# For those whose part is gone: the nearest of today's, and why.
NEAREST: dict[tuple[str, str], tuple[str, str]] = {
    ("Pendulum-v1", "quadratic"): ("nothing", "without a horizon the cost to go has no quadratic factor any more"),
    ("Pendulum-v1", "hope"): ("exploration", "optimism about the cost has given way to an optimistic plan"),
}


class _Constant(Quadratic):
    @classmethod
    def from_coefficients(cls, coefficients: Any, size: int) -> Quadratic:
        return Quadratic(1.0, np.zeros(size), np.zeros((size, size)))


def name_of(env_id: str, part: str) -> str:
    return f"{env_id}-without-{part}"


def substitution_notes() -> dict[str, str]:
    """By the name that is asked for."""
    return {
        name_of(env_id, gone): f"{name_of(env_id, gone)} runs {name_of(env_id, part)}, the nearest ablation: {why}."
        for (env_id, gone), (part, why) in NEAREST.items()
    }


def by_name(parts: dict[str, tuple[str, ...]]) -> dict[str, Measurement]:
    return {name_of(env_id, part): partial(without, env_id, part) for env_id in parts for part in parts[env_id]}


def without(env_id: str, part: str, seed: int, steps: int | None = None) -> dict[str, float]:
    if (env_id, part) in NEAREST:
        part = NEAREST[env_id, part][0]
    scorer = scorer_for(env_id)
    patched = patch.object(cost_to_go, "Quadratic", _Constant) if part == "quadratic" else nullcontext()
    with scorer.make_env("rkhs-pi") as env, patched:
        agent = RKHSPI(env=env, seed=seed, **SETTINGS[part]).learn(steps or scorer.task.steps)
    return {scorer.score_name: scorer.score(agent)}
