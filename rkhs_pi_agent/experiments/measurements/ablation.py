"""The agent with one part switched off by its settings."""

from typing import Any

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.measurements.scoring import scorer_for

SETTINGS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "weights": {"weights": "none"},
    "kernel": {"rank": 1},
    "exploration": {"exploration": "passive"},
}
PARTS = {
    "DoubleSlit-v0": ("nothing", "weights", "kernel", "exploration"),
    "ArmReach-v0": ("nothing", "weights", "kernel", "exploration"),
    "Pendulum-v1": ("nothing", "weights", "exploration"),
    "Reacher-v5": ("nothing", "weights"),
}


def without(env_id: str, part: str, seed: int, steps: int | None = None) -> dict[str, float]:
    scorer = scorer_for(env_id)
    with scorer.make_env("rkhs-pi") as env:
        agent = RKHSPI(env=env, seed=seed, **SETTINGS[part]).learn(steps or scorer.task.steps)
    return {scorer.score_name: scorer.score(agent)}
