"""The agent with one part switched off by its settings."""

from functools import partial
from typing import Any

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.measurements.scoring import scorer_for
from rkhs_pi_agent.experiments.measuring import Measurement

SETTINGS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "weights": {"weights": "none"},
    "kernel": {"rank": 1},
    "exploration": {"exploration": "passive"},
    "re-steering": {"estimator": "linear"},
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


def by_name(parts: dict[str, tuple[str, ...]]) -> dict[str, Measurement]:
    return {f"{env_id}-without-{part}": partial(without, env_id, part) for env_id in parts for part in parts[env_id]}


def without(env_id: str, part: str, seed: int, steps: int | None = None) -> dict[str, float]:
    if part not in SETTINGS:
        raise ValueError(
            f"the agent no longer has {part!r} as a part to leave out: `rkhs-pi score ablation` runs those it has"
        )
    scorer = scorer_for(env_id)
    with scorer.make_env("rkhs-pi") as env:
        agent = RKHSPI(env=env, seed=seed, **SETTINGS[part]).learn(steps or scorer.task.steps)
    return {scorer.score_name: scorer.score(agent)}
