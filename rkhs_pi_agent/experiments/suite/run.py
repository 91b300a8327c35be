"""One run of the agent on one task, and everything that is measured on it."""

from contextlib import ExitStack
from time import process_time
from typing import Any

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.measurements.resources import SacRate, time_predictions
from rkhs_pi_agent.experiments.suite.metering import account, metered, warm_up
from rkhs_pi_agent.experiments.suite.scoring import discounted_return, predicted_return, score_of, scored_episodes
from rkhs_pi_agent.experiments.tasks import Task

TIMED_PREDICTIONS = 300


def run_agent(task: Task, steps: int, settings: dict[str, Any], seed: int, *, beside_sac: bool) -> dict[str, Any]:
    """CPU time and memory are those of `learn`, simulator included. Nothing calls `predict` until it returns."""
    warm_up_seconds = warm_up(task, settings)
    with ExitStack() as stack:
        env = stack.enter_context(task.make_env())
        sac = SacRate(stack.enter_context(task.make_env()), seed) if beside_sac else None
        if sac:
            sac.time_stretch()
        env.reset(seed=seed)
        curve = _TrainingCurve()
        agent, meters = metered(lambda: RKHSPI(env=env, seed=seed, **settings).learn(steps, callback=curve))
        if sac:
            sac.time_stretch()
    episodes = scored_episodes(agent, task)
    observations = [observation for episode in episodes for observation in episode.observations]
    watches = time_predictions([agent, sac.model] if sac else [agent], observations, TIMED_PREDICTIONS)
    result = {
        "task": task.name,
        "seed": seed,
        "steps": steps,
        "settings": settings,
        "score": score_of(episodes, task.meta_world),
        "returns": [episode.total_reward for episode in episodes],
        **meters,
        "warm_up_cpu_seconds": warm_up_seconds,
        "predict_ms": watches[0].milliseconds(),
        "gamma": agent.gamma,
        "predicted_return": predicted_return(agent, episodes),
        "realised_return": np.mean([discounted_return(episode, agent.gamma) for episode in episodes]),
        **account(agent),
        "curve": curve.points,
    }
    if sac:
        result |= {"sac_cpu_seconds": sac.cpu_seconds(steps), "sac_predict_ms": watches[1].milliseconds()}
    return result


class _TrainingCurve:
    """The callback. It notes the return of each training episode, exploration included."""

    def __init__(self) -> None:
        self.points: list[dict[str, float]] = []
        self._steps, self._return, self._began = 0, 0.0, process_time()

    def __call__(self, locals_: dict[str, Any], _: Any) -> bool:
        self._steps += 1
        self._return += float(locals_["rewards"][0])
        if locals_["dones"][0]:
            seconds = process_time() - self._began
            self.points.append({"steps": self._steps, "cpu_seconds": seconds, "return": self._return})
            self._return = 0.0
        return True
