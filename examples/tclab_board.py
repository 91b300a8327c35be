"""Learn to control a TCLab board: its PID first, then learning in the background within limits, the verdict, and C.

    pip install '.[tclab]'
    python examples/tclab_board.py --out runs/tclab

It takes three hours on a board. With none attached, it runs on the package's emulator, without waiting for the clock.
However it ends, the heaters are turned off and the transitions are saved. Run it again to go on from them.
"""

import argparse
import signal
import sys
import time
from pathlib import Path

import numpy as np
import tclab
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI

PERIOD = 5.0  # seconds
SET_POINTS, LIMIT, PLAUSIBLE = (32, 45), 55, (0, 100)  # °C
STAY, REFIT_EVERY = 100, 240  # steps
OBSERVATIONS, ACTIONS = ["T1", "T2", "SP1", "SP2"], ["Q1", "Q2"]


class PID:
    """The controller in use today: a cautious PI loop for each heater, with no derivative term."""

    gain, integral_time = 3.0, 150.0

    def __init__(self):
        self.reset()

    def reset(self):
        self.integral = np.zeros(2)

    def __call__(self, observation):
        error = observation[2:] - observation[:2]
        self.integral = np.clip(self.integral + self.gain * PERIOD / self.integral_time * error, 0, 100)
        return np.clip(self.gain * error + self.integral, 0, 100)


class Board:
    """The real one or the emulator, a period at a time."""

    def __init__(self, emulated):
        self.emulated = emulated
        self.lab = tclab.TCLabModel(synced=False) if emulated else tclab.TCLab()
        self.clock = self.lab.tlast if emulated else time.monotonic()

    def read(self):
        """A reading that does not arrive raises in `tclab`; one from a loose sensor raises here."""
        temperatures = np.array([self.lab.T1, self.lab.T2])
        if not np.all((temperatures > PLAUSIBLE[0]) & (temperatures < PLAUSIBLE[1])):
            raise OSError(f"the board read {temperatures} °C: check its sensors")
        return temperatures

    def heat(self, powers):
        self.lab.Q1(float(powers[0]))
        self.lab.Q2(float(powers[1]))

    def turn_off(self):
        """A command may arrive though its answer is lost, so each is sent whatever became of the one before."""
        for command in (lambda: self.lab.Q1(0), lambda: self.lab.Q2(0), self.lab.close):
            try:
                command()
            except (OSError, ValueError) as error:
                print(f"The board did not confirm that it is off ({error}): unplug its power.", file=sys.stderr)

    def wait(self):
        self.clock += PERIOD
        if self.emulated:
            self.lab.update(self.clock)
        else:
            time.sleep(max(self.clock - time.monotonic(), 0))


def open_agent(path):
    if path.exists():
        return RKHSPI.load(path, baseline=PID())
    return RKHSPI(
        observation_space=Box(-np.inf, np.inf, (4,), np.float64),
        action_space=Box(0, 100, (2,), np.float64),
        track={0: 2, 1: 3},
        limits={0: (None, LIMIT), 1: (None, LIMIT)},
        baseline=PID(),
        seed=0,
    )


def learn(agent, board, steps):
    """Until the first refit has finished, `explore` gives the PID's action with a little noise."""
    rng = np.random.default_rng(agent.replay_buffer.size())
    observation = np.append(board.read(), rng.uniform(*SET_POINTS, 2))
    for step in range(1, steps + 1):
        action = agent.explore(observation)
        board.heat(action)
        board.wait()
        temperatures, set_points = board.read(), observation[2:]
        reward = -np.abs(temperatures - set_points).mean()
        arrival = np.append(temperatures, set_points if step % STAY else rng.uniform(*SET_POINTS, 2))
        agent.observe(observation, action, reward, arrival)
        observation = arrival
        if step % REFIT_EVERY == 0 and step < steps:
            print(f"Minute {step * PERIOD / 60:.0f}: {temperatures.round(1)} °C, for {set_points.round(1)}")
            agent.refit(background=True)
            if board.emulated:
                agent.wait_for_refit()  # its time runs far faster than a fit's


def conclude(agent, out):
    agent.refit().save(out / "agent.zip")
    comparison = agent.compare()
    comparison.plot(out / "comparison.png")
    print(agent.diagnose(), comparison, sep="\n")
    print(agent.export(out / "controller.c", observation_names=OBSERVATIONS, action_names=ACTIONS))
    print("The learned controller beats the PID." if comparison.better("error") == "agent" else "Keep the PID for now.")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("runs/tclab"), help="for the agent, the plot and the C")
    parser.add_argument("--steps", type=int, default=2_160, help=f"of {PERIOD:g} seconds each")
    parser.add_argument("--emulate", action="store_true", help="even if a board is attached")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    agent = open_agent(options.out / "agent.zip")
    board = Board(emulated=options.emulate or tclab.tclab.find_arduino()[0] is None)
    try:
        learn(agent, board, options.steps)
    finally:
        board.turn_off()
        agent.save(options.out / "agent.zip")
    conclude(agent, options.out)


def exit_on_signals():
    """By default these end Python at once, with the heaters on. Under nohup, SIGHUP stays ignored."""
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))


if __name__ == "__main__":
    exit_on_signals()
    main()
