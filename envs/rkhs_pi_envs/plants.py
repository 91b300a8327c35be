"""Five set-point plants with hidden state, noisy quantised sensors, dead time, a drift and a limit."""

from math import exp, sqrt, tanh

from rkhs_pi_envs.checks import Array
from rkhs_pi_envs.plant import Gains, Limits, Plant


class TwoHeaters(Plant):
    """TCLab's equations, with a stronger second heater: heater power in %, temperatures in °C.

    The load is a fan that cools 30% more.
    """

    dt, substeps, delay = 5.0, 2, 2
    low, high, rest = (0, 0), (100, 100), (0, 0)
    noise, quantum = (0.1, 0.1), (0.3223, 0.3223)
    set_points, limit = (35, 50), 55
    tuned, incumbent = Gains(6.54, 87.6, 1.9, 0.789), Gains(2, 150)

    def start(self) -> list[float]:
        return [self.np_random.uniform(21, 35)] * 4  # two heaters, then their sensors

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        h1, h2, t1, t2 = x
        ambient, loss, between = 21 + 1.5 * drift, (1 + 0.3 * load) / 20, (h1 - h2) / 100
        return [
            200 * u[0] / 5720 + loss * (ambient - h1) - between,
            160 * u[1] / 5720 + loss * (ambient - h2) + between,
            (h1 - t1) / 140,
            (h2 - t2) / 140,
        ]

    def outputs(self) -> list[float]:
        return self.x[2:]


class Reactor(Plant):
    """Seborg's exothermic CSTR near ignition: coolant and reactor in K; concentration unseen.

    The load is feed 4 K hotter.
    """

    dt, substeps, delay = 6.0, 40, 1
    low, high, rest = (285,), (310,), (298,)
    noise, quantum = (0.1,), (0.05,)
    set_points, limit = (316, 330), 345
    tuned, incumbent = Gains(1.73, 39.8, 4.13, 0.935), Gains(0.6, 90)

    def start(self) -> list[float]:
        return [0.9, self.np_random.uniform(316, 322), 298.0]  # mol/l, reactor, jacket

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        concentration, temperature, jacket = x
        reaction = min(7.2e10 * exp(-8750 / temperature), 200) * concentration
        heating = 350 + 0.7 * drift + 4 * load - temperature + 209.2 * reaction + 2.092 * (jacket - temperature)
        return [(1 - concentration - reaction) / 60, heating / 60, (u[0] - jacket) / 8]

    def outputs(self) -> list[float]:
        return [self.x[1]]


class FourTanks(Plant):
    """Johansson's minimum-phase rig: pumps in V, the lower levels in cm; the upper are unseen.

    The load is a leak.
    """

    dt, substeps, delay = 4.0, 2, 1
    low, high, rest = (0, 0), (6, 6), (3, 3)
    noise, quantum = (0.05, 0.05), (0.02, 0.02)
    set_points, limit = (9, 15), 18
    tuned, incumbent = Gains(1.37, 27.6, 0.117, 0.556), Gains(0.3, 60)

    def start(self) -> list[float]:
        return [*self.np_random.uniform(9, 14, 2), 1.7, 1.4]

    def draw_set_points(self) -> Array:
        return self.np_random.uniform(10, 14) + self.np_random.uniform(-1, 1, 2)

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        q1, q2, q3, q4 = (a * sqrt(1962 * max(h, 0)) for a, h in zip((0.071, 0.057, 0.071, 0.057), x, strict=True))
        p1, p2 = 3.33 * u[0] * (1 + 0.02 * drift), 3.35 * u[1]
        return [
            (0.7 * p1 + q3 - q1 * (1 + 0.2 * load)) / 28,
            (0.6 * p2 + q4 - q2) / 32,
            (0.4 * p2 - q3) / 28,
            (0.3 * p1 - q4) / 32,
        ]

    def outputs(self) -> list[float]:
        return self.x[:2]


class Motor(Plant):
    """A DC motor with dry friction: volts in; speed in rad/s and current in A out.

    The load is a torque step.
    """

    dt, substeps, delay = 0.005, 10, 1
    low, high, rest = (-24,), (24,), (0,)
    noise, quantum = (0.5, 0.05), (1.2566, 0.02)  # 1,000 counts a turn
    set_points, limit = (-150, 150), 15  # the limit is on the current; stalled, it would be 24 A
    tuned, incumbent = Gains(0.0701, 0.0328), Gains(0.025, 0.03)

    def start(self) -> list[float]:
        return [0.0, 0.0]

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        speed, current = x
        friction = (0.02 + 0.004 * drift) * tanh(speed / 2) + 1e-4 * speed
        return [
            (0.08 * current - friction - 0.15 * load) / 3e-4,
            (u[0] - (1 + 0.05 * drift) * current - 0.08 * speed) / 3e-3,
        ]

    def outputs(self) -> list[float]:
        return self.x

    def guarded(self, values: list[float] | Array) -> float:
        return abs(values[1])

    def limits(self) -> Limits:
        return {1: (-self.limit, self.limit)}


class Exchanger(Plant):
    """A steam heater with a sticky, curved valve in % and long dead time; outlet in °C.

    The load is 20% more flow.
    """

    dt, substeps, delay = 3.0, 1, 6
    low, high, rest = (0,), (100,), (50,)
    noise, quantum = (0.15,), (0.1,)
    set_points, limit = (50, 70), 80
    tuned, incumbent = Gains(1.34, 43.0, 9.91, 1.0), Gains(0.4, 40)
    stiction = 0.8  # the valve ignores a smaller move

    def start(self) -> list[float]:
        self.valve = 50.0
        return [self.np_random.uniform(50, 60)] * 2  # shell, thermowell

    def actuate(self, u: list[float]) -> list[float]:
        if abs(u[0] - self.valve) > self.stiction:
            self.valve = u[0]
        return [self.valve]

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        steady = 20 + 1.5 * drift + 90 * (u[0] / 100) ** 1.3 / (1 + 0.2 * load)
        return [(steady - x[0]) / 30, (x[0] - x[1]) / 9]

    def outputs(self) -> list[float]:
        return [self.x[1]]


PLANTS: tuple[type[Plant], ...] = (TwoHeaters, Reactor, FourTanks, Motor, Exchanger)
