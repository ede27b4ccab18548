"""The cruise-control car, as the `System` of ACC-v0 and as the paper's."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from doicbf_gym.envs.acc.certificate import least_headway
from doicbf_gym.envs.core.braking import VehicleBackup
from doicbf_gym.model import Constraint, Disturbance, System

GRAVITY = 9.81  # m/s^2
POSITION, SPEED, GAP, LEAD_SPEED = range(4)
ROAD, LEAD = range(2)

_CERTIFICATE_GAIN = 2.0  # 1/s


@dataclass(frozen=True)
class Car:
    """See `ACCEnv` for what each field means. With no `power` the pedal is affine."""

    mass: float
    friction: float
    power: float | None
    resistance: tuple[float, ...]
    min_gap: float
    time_gap: float
    road_bound: float
    road_rate: float
    dt: float

    @property
    def brakes(self) -> float:
        """The deceleration at full braking, less drag (m/s^2)."""
        return self.friction * GRAVITY

    def drag(self, v: Any) -> Any:
        c0, c1, c2 = (c / self.mass for c in self.resistance)
        return c0 + v * (c1 + v * c2)

    def drag_slope(self, v: Any) -> Any:
        _, c1, c2 = (c / self.mass for c in self.resistance)
        return c1 + 2 * c2 * v

    def acceleration(self, v: Any, u: Any) -> Any:
        """v' with no disturbance. It never grows with `v`."""
        demand = self.brakes * u
        if self.power is not None:
            demand = demand / np.sqrt(1 + (np.maximum(demand, 0) * v * (self.mass / self.power)) ** 2)
        return demand - self.drag(v)

    def headway(self, x: Any) -> Any:
        return x[GAP] - self.min_gap - self.time_gap * x[SPEED]


@functools.lru_cache(maxsize=64)
def acc_system(car: Car, lead_bound: float) -> System:
    return _system(
        car,
        state_dim=4,
        dynamics=lambda x, u: [x[SPEED], car.acceleration(x[SPEED], u[0]), x[LEAD_SPEED] - x[SPEED], 0],
        disturbance=Disturbance(
            lambda x: [[0, 0], [1, 0], [0, 0], [0, 1]], [car.road_bound, lead_bound], [car.road_rate, math.inf]
        ),
        lead=lambda x, tube: (x[LEAD_SPEED], tube.bound[LEAD]),
        gains=(0.5, 20.0),
        stops=(SPEED, LEAD_SPEED),
        observer_gain=3.0,
    )


@functools.lru_cache(maxsize=64)
def paper_acc_system(car: Car, lead_speed: float) -> System:
    return _system(
        car,
        state_dim=3,
        dynamics=lambda x, u: [x[SPEED], car.acceleration(x[SPEED], u[0]), lead_speed - x[SPEED]],
        disturbance=Disturbance(lambda x: [[0], [1], [0]], [car.road_bound], [car.road_rate]),
        lead=lambda x, tube: (lead_speed, 0.0),
        gains=(0.15, 0.5),
        stops=(SPEED,),
        observer_gain=1.0,
    )


def _system(car: Car, lead: Any, gains: tuple[float, float], stops: tuple[int, ...], **parts: Any) -> System:
    def certificate(x: Any, u: Any, tube: Any) -> Any:
        lead_speed, lead_braking = lead(x, tube)
        return least_headway(car, car.headway(x), x[SPEED], lead_speed, lead_braking, u[0], tube)

    return System(
        input_bounds=([-1], [1]),
        dt=car.dt,
        constraints={"headway": Constraint(lambda x, u: car.headway(x), gains)},
        backup=VehicleBackup(
            lambda x, u: [-1], certificate={"headway": certificate}, gain=_CERTIFICATE_GAIN, stops=stops
        ),
        domain=lambda x: x[SPEED],
        **parts,
    )
