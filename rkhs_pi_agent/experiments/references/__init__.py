"""Solutions that use a task's true equations, and share no numerics with the agent."""

from typing import Any, Protocol

import gymnasium as gym


class Reference(Protocol):
    def best_cost(self) -> float:
        """The best known expected cost."""

    def cost_of(self, policy: Any) -> float:
        """The expected cost of `policy.predict`, more precisely than a few episodes would give it."""

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> Any: ...


def reference_for(env: gym.Env[Any, Any]) -> Reference | None:
    """The reference of one of this project's tasks, whatever its keywords; None for any other."""
    task: Any = env.unwrapped
    name = f"{type(task).__module__}.{type(task).__name__}"
    if name == "rkhs_pi_envs.double_slit.DoubleSlit":
        from rkhs_pi_agent.experiments.references.slit import SlitReference

        return SlitReference(task)
    if name == "rkhs_pi_envs.arm_reach.ArmReach":
        from rkhs_pi_agent.experiments.references.arm import ArmReference

        return ArmReference(task)
    if name == "rkhs_pi_envs.arm_torque.ArmReachTorque":
        from rkhs_pi_agent.experiments.references.arm import TorqueReference

        return TorqueReference(task)
    return None
