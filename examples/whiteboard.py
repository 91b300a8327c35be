"""Learn the arm once; then reach ten targets and trace a circle, with no further training step.

Run `python examples/whiteboard.py`. It needs the `arm` extra, and writes whiteboard.gif.
"""

import gymnasium as gym
import numpy as np
from PIL import Image

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.references.kinematics import Kinematics

CENTRE = np.array([0.6, 0.0, 0.65])

env = gym.make("rkhs_pi_envs:ArmReach-v0", render_mode="rgb_array")
agent = RKHSPI(env=env, seed=0).learn(6_000, progress_bar=True)
tip_of = Kinematics(env.unwrapped.robot).tip
frames = []


def on_circle(radius, turn):
    return CENTRE + radius * np.array([0, np.sin(2 * np.pi * turn), np.cos(2 * np.pi * turn)])


def reaching(target):
    def cost(states, step):
        tips = tip_of(states)
        return 20 * (tips[:, 0] - 0.6) ** 2 + (step == 99) * 2500 * ((tips - target) ** 2).sum(axis=1)

    return cost


def tracing(states, step):
    """Go out to the circle in 15 steps, then once around it."""
    pen = on_circle(0.18 * min(step / 15, 1), max(step - 15, 0) / 84)
    return 2000 * ((tip_of(states) - pen) ** 2).sum(axis=1)


def perform(cost, marker, film_every):
    policy = agent.retarget(cost)
    env.unwrapped.target = marker  # only so that the picture shows it
    observation, info = env.reset(seed=len(frames))
    for step in range(1, 101):
        observation, *_, info = env.step(policy.predict(observation)[0])
        if step % film_every == 0:
            frames.append(Image.fromarray(env.render()))
    return np.linalg.norm(info["tip"] - marker)


for number in range(10):
    target = on_circle(0.22, number / 10)
    print(f"target {number + 1}: missed by {100 * perform(reaching(target), target, 25):.1f} cm")
print(f"circle: closed to {100 * perform(tracing, on_circle(0.18, 0), 4):.1f} cm")
frames[0].save("whiteboard.gif", save_all=True, append_images=frames[1:] + frames[-1:] * 8, duration=160, loop=0)
