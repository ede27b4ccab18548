"""A lower bound on the headway constraint when an input is held for one period and the car then brakes fully.

The constraint only falls as the car goes faster or the lead slower, so there is one worst case: the lead
brakes fully, and the road channel climbs at its rate until it meets its bound. Along an upper bound on that
car's speed the constraint is a cubic in time between breakpoints, whose minimum has a closed form.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from doicbf_gym.envs.core.braking import worst_road
from doicbf_gym.model import Tube

if TYPE_CHECKING:
    from doicbf_gym.envs.acc.model import Car


@dataclass
class _Chase:
    """The worst case, followed forward in time."""

    time_gap: float
    h: Any
    speed: Any
    lead_speed: Any
    least: Any

    def advance(self, seconds: Any, acceleration: Any, jerk: Any, lead_braking: Any) -> None:
        """`jerk` must not be negative, so that `h` has at most one local minimum."""
        p0 = self.lead_speed - self.speed - self.time_gap * acceleration  # h' = p0 + p1 s + p2 s^2
        p1 = -lead_braking - acceleration - self.time_gap * jerk
        p2 = -jerk / 2

        def h(s: Any) -> Any:
            return self.h + s * (p0 + s * (p1 * 0.5 + s * p2 * (1 / 3)))

        turn = -2 * p0 / np.maximum(p1 + np.sqrt(np.maximum(p1 * p1 - 4 * p2 * p0, 0)), 1e-12)
        self.least = np.minimum(self.least, np.minimum(h(np.clip(turn, 0, seconds)), h(seconds)))
        self.h = h(seconds)
        self.speed = self.speed + seconds * (acceleration + seconds * jerk * 0.5)
        self.lead_speed = self.lead_speed - seconds * lead_braking


def least_headway(car: "Car", h: Any, v: Any, lead_speed: Any, lead_braking: Any, u: Any, tube: Tube) -> Any:
    """`h` is the constraint now, and channel 0 of the tube is the road."""
    chase, dt = _Chase(car.time_gap, h, v, lead_speed, h), car.dt
    lead_stop = lead_speed / np.maximum(lead_braking, 1e-9)

    # The held input accelerates the car most where it is slowest. A chord covers a stop within the period.
    push = tube.high(0, dt)
    slowest = np.maximum(v + dt * np.minimum(car.acceleration(v, u) + push, 0), 0)
    held = np.maximum(car.acceleration(slowest, u) + push, -v / dt)
    first = np.minimum(lead_stop, dt)
    chase.advance(first, held, 0, lead_braking)
    chase.advance(dt - first, held, 0, 0)

    # Drag is convex in speed, so its tangent, followed down at the hardest braking, is a lower bound.
    road = worst_road(tube, 0, dt, car.brakes, car.road_bound)
    speed = np.maximum(chase.speed, 0)
    drag = car.drag(speed) - car.drag(0)
    brakes = car.brakes + car.drag(0)
    fading = car.drag_slope(speed) * (brakes + drag - road.start)
    drag_end = drag / np.maximum(fading, 1e-12)

    lead_stop = lead_stop - first
    stopped = speed / (brakes - road.top)
    start, acceleration = 0, road.start - brakes - drag
    for corner in (*_in_order(road.climb_seconds, drag_end, lead_stop), stopped):
        end = np.minimum(corner, stopped)
        jerk = np.where(start < road.climb_seconds, road.climb, 0) + np.where(start < drag_end, fading, 0)
        chase.advance(end - start, acceleration, jerk, np.where(start < lead_stop, lead_braking, 0))
        start, acceleration = end, acceleration + jerk * (end - start)
    return chase.least


def _in_order(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return np.minimum(low, c), np.clip(c, low, high), np.maximum(high, c)
