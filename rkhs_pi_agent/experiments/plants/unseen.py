"""Four held-out plants: no choice in the agent's design may rest on them. Importing this module registers them."""

from collections import deque

from gymnasium import register

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.plant import Gains, Limits, Plant


class Furnace(Plant):
    """Two strongly coupled zones, with a relative gain of 2.1: burners in %, temperatures in °C.

    The first burner answers after 2 steps and the second after 9. The load is a cold charge in the first zone.
    """

    dt, substeps, delay = 10.0, 2, 2
    low, high, rest = (0, 0), (100, 100), (50, 50)
    noise, quantum = (0.3, 0.3), (0.25, 0.25)
    set_points, limit = (335, 405), 420
    tuned, incumbent = Gains(1.19, 163, 33.3), Gains(0.3, 160)
    further_delay = 7  # of the second burner

    def start(self) -> list[float]:
        self._pipe = deque([float(self.rest[1])] * self.further_delay)
        return [self.np_random.uniform(350, 390)] * 4  # two zones, then their thermocouples

    def draw_set_points(self) -> Array:
        return self.np_random.uniform(340, 400) + self.np_random.uniform(-5, 5, 2)

    def actuate(self, u: list[float]) -> list[float]:
        self._pipe.append(u[1])
        return [u[0], self._pipe.popleft()]

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        heat = (2 * u[0] + 1.4 * u[1] - 12 * load, 1.5 * u[0] + 2 * u[1])
        loss = [172 * ((zone + 273) / 643) ** 4 for zone in x[:2]]
        return [
            (heat[0] + 2 * drift - loss[0]) / 130,
            (heat[1] + 2 * drift - loss[1]) / 170,
            (x[0] - x[2]) / 25,
            (x[1] - x[3]) / 25,
        ]

    def outputs(self) -> list[float]:
        return self.x[2:]


class SurgeTank(Plant):
    """An integrating plant: a curved inlet valve and the level, both in %. A pump draws a flow that ignores the level.

    The load is 20% more draw.
    """

    dt, substeps, delay = 2.0, 2, 3
    low, high, rest = (0,), (100,), (50,)
    noise, quantum = (0.15,), (0.1,)
    set_points, limit = (35, 65), 72
    tuned, incumbent = Gains(4.46, 52.2, 1.16, 0.741), Gains(1.5, 160)

    def start(self) -> list[float]:
        return [self.np_random.uniform(40, 60), 50.0]  # level, valve

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        level, valve = x
        net = 50 * (valve / 50) ** 1.2 - (50 + 1.5 * drift) * (1 + 0.2 * load)
        at_an_end = (level <= 0 and net < 0) or (level >= 100 and net > 0)
        return [0.0 if at_an_end else net / 80, (u[0] - valve) / 5]

    def outputs(self) -> list[float]:
        return self.x[:1]


class Flexure(Plant):
    """A stage on a stiffening spring, with a damping ratio of 0.04 and a period of 25 steps: volts in, µm out.

    The load is a force worth 1 V.
    """

    dt, substeps, delay = 0.001, 40, 1
    low, high, rest = (-10,), (10,), (0,)
    noise, quantum = (0.15,), (0.1,)
    set_points, limit = (-40, 40), 60
    tuned, incumbent = Gains(0.0323, 0.00673, 0.00633, 0.795), Gains(0.002, 0.001)
    frequency, damping = 250.0, 0.04  # rad/s, and the ratio

    def start(self) -> list[float]:
        return [0.0, 0.0, 0.0]  # position, speed, the amplifier's volts

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        position, speed, volts = x
        force = 8 * (volts + 0.05 * drift - load) - position * (1 + (position / 150) ** 2)
        return [speed, self.frequency * (self.frequency * force - 2 * self.damping * speed), (u[0] - volts) / 5e-4]

    def outputs(self) -> list[float]:
        return self.x[:1]

    def guarded(self, values: list[float] | Array) -> float:
        return abs(values[0])

    def limits(self) -> Limits:
        return {0: (-self.limit, self.limit)}


class Kiln(Plant):
    """Inverse response after 25 steps of dead time: more fuel, in %, first draws in cold air. The outlet is in °C.

    The load is wetter feed, which takes 8 °C.
    """

    dt, substeps, delay = 20.0, 4, 25
    low, high, rest = (0,), (100,), (50,)
    noise, quantum = (0.3,), (0.2,)
    set_points, limit = (180, 220), 235
    tuned, incumbent = Gains(0.742, 1410, 0.389, 0.931), Gains(0.1, 300)

    def start(self) -> list[float]:
        return [self.np_random.uniform(240, 260), 50.0]  # the lining's temperature, and what the draught takes off it

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        lining = 140 + 110 * (u[0] / 50) ** 0.95 + drift - 8 * load
        return [(lining - x[0]) / 180, (u[0] - x[1]) / 40]

    def outputs(self) -> list[float]:
        return [self.x[0] - self.x[1]]


for plant in (Furnace, SurgeTank, Flexure, Kiln):
    register(f"{plant.__name__}-v0", entry_point=f"{__name__}:{plant.__name__}")
