"""The kinematic bicycle, as the `System` of Bicycle-v0 and as the paper's."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from doicbf_gym.envs.bicycle.certificate import Arc, clearance, in_metres, stop
from doicbf_gym.envs.core.braking import VehicleBackup, worst_road
from doicbf_gym.model import Constraint, Disturbance, System, Tube

X, Y, HEADING, SPEED = range(4)
STEERING, PEDAL = range(2)
SLIP, BIAS, GRADE = range(3)
PAPER_OBSTACLE = (0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Steering:
    """A bicycle's geometry. See `BicycleEnv` for what each field means."""

    wheelbase: float
    max_steering: float
    dt: float

    @property
    def turning_radius(self) -> float:
        return self.wheelbase / math.tan(self.max_steering)

    def curvature(self, u: Any) -> Any:
        return np.tan(self.max_steering * u[STEERING]) * (1 / self.wheelbase)

    def motion(self, x: Any, u: Any) -> list[Any]:
        """The rates of the position and heading, with no disturbance."""
        return [x[SPEED] * np.cos(x[HEADING]), x[SPEED] * np.sin(x[HEADING]), x[SPEED] * self.curvature(u)]


@dataclass(frozen=True)
class Bicycle(Steering):
    max_acceleration: float
    max_lateral: float
    max_speed: float
    bound: tuple[float, ...]
    rate: tuple[float, ...]

    def matrix(self, x: Any) -> Any:
        v, heading = x[SPEED], x[HEADING]
        return [[-v * np.sin(heading), 0, 0], [v * np.cos(heading), 0, 0], [0, v / self.wheelbase, 0], [0, 0, 1]]

    def lateral(self, v: Any, u: Any) -> list[Any]:
        """One smooth constraint for each side."""
        pull = v * v * self.curvature(u)
        return [self.max_lateral - pull, self.max_lateral + pull]

    def speed_after_hold(self, x: Any, u: Any, tube: Tube) -> Any:
        """The most that it can be. In between it is below the chord from the speed now."""
        return np.maximum(x[SPEED] + self.dt * (self.max_acceleration * u[PEDAL] + tube.high(GRADE, self.dt)), 0)

    def top_speed(self, x: Any, u: Any, tube: Tube) -> Any:
        return np.maximum(x[SPEED], self.speed_after_hold(x, u, tube))

    def stopping_arc(self, x: Any, u: Any, tube: Tube) -> Arc:
        """Where the car goes under the estimated disturbance, if it holds `u` and then brakes at that steering."""
        speed = self.speed_after_hold(x, u, tube)
        road = worst_road(tube, GRADE, self.dt, self.max_acceleration, self.bound[GRADE])
        metres, seconds = stop(speed, self.max_acceleration, road)
        metres, seconds = metres + self.dt * (x[SPEED] + speed) / 2, seconds + self.dt
        (slip, slip_error), (bias, bias_error) = (_middle(tube, j, seconds) for j in (SLIP, BIAS))
        norm = np.sqrt(1 + slip * slip)
        cos, sin = np.cos(x[HEADING]) / norm, np.sin(x[HEADING]) / norm
        curvature = (self.curvature(u) + bias / self.wheelbase) / norm
        drift = bias_error / (2 * self.wheelbase)
        return Arc(x[X], x[Y], cos - slip * sin, sin + slip * cos, curvature, metres * norm, slip_error, drift)


def _middle(tube: Tube, channel: int, seconds: Any) -> tuple[Any, Any]:
    """The centre and the half-width of a channel's range over the coming seconds."""
    low, high = tube.low(channel, seconds), tube.high(channel, seconds)
    return (low + high) / 2, (high - low) / 2


def _outside(x: Any, u: Any, obstacles: Any) -> Any:
    east, north = x[X] - obstacles[0], x[Y] - obstacles[1]
    return np.sqrt(east * east + north * north + 1e-30) - obstacles[2]


@functools.lru_cache(maxsize=64)
def bicycle_system(car: Bicycle) -> System:
    def obstacle_certificate(x: Any, u: Any, tube: Tube, obstacles: Any) -> Any:
        return in_metres(clearance(car.stopping_arc(x, u, tube), obstacles), obstacles[2])

    return System(
        dynamics=lambda x, u: [*car.motion(x, u), car.max_acceleration * u[PEDAL]],
        state_dim=4,
        input_bounds=([-1, -1], [1, 1]),
        dt=car.dt,
        constraints={
            "obstacle": Constraint(_outside, (1.5, 3.0, 20.0), guarded_gains=20.0),
            "lateral": Constraint(lambda x, u: car.lateral(x[SPEED], u), 20.0),
            "speed": Constraint(lambda x, u: car.max_speed - x[SPEED], (2.0, 20.0)),
        },
        disturbance=Disturbance(car.matrix, car.bound, car.rate),
        backup=VehicleBackup(
            lambda x, u: [u[STEERING], -1],
            certificate={
                "obstacle": obstacle_certificate,
                "lateral": lambda x, u, tube: car.lateral(car.top_speed(x, u, tube), u),
                "speed": lambda x, u, tube: car.max_speed - car.top_speed(x, u, tube),
            },
            stops=(SPEED,),
        ),
        families={"obstacles": np.empty((0, 3))},
        domain=lambda x: x[SPEED],
        observer_gain=3.0,
    )


@functools.lru_cache(maxsize=64)
def paper_bicycle_system(car: Steering) -> System:
    def leftness(x: Any, y: Any, heading: Any) -> Any:
        """How far to the car's left the obstacle's centre is."""
        return x * np.sin(heading) - y * np.cos(heading)

    def certificate(x: Any, u: Any, tube: Tube) -> Any:
        """The held arc clears the obstacle, and so does the full-lock circle that turns away from it."""
        length, curvature, radius = x[SPEED] * car.dt, car.curvature(u), car.turning_radius
        held = Arc(x[X], x[Y], np.cos(x[HEADING]), np.sin(x[HEADING]), curvature, length)
        half = np.maximum(np.abs(curvature * length / 2), 1e-9)
        chord, direction = length * np.sin(half) / half, x[HEADING] + curvature * length / 2
        east, north = x[X] + chord * np.cos(direction), x[Y] + chord * np.sin(direction)
        side = np.abs(leftness(east, north, x[HEADING] + curvature * length))
        nearest = np.sqrt(east * east + north * north + 2 * radius * side + radius * radius) - radius
        return [clearance(held, PAPER_OBSTACLE), nearest * nearest - 1]

    return System(
        dynamics=lambda x, u: [*car.motion(x, u), 0],
        state_dim=4,
        input_bounds=([-1], [1]),
        dt=car.dt,
        constraints={"obstacle": Constraint(lambda x, u: x[X] ** 2 + x[Y] ** 2 - 1, (0.2, 1.0, 1.0))},
        backup=VehicleBackup(
            lambda x, u: [np.where(leftness(x[X], x[Y], x[HEADING]) > 0, -1, 1)],
            certificate={"obstacle": certificate},
            stops=(SPEED,),
        ),
    )
