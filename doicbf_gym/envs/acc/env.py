"""ACC-v0 and PaperACC-v0."""

import math
from collections.abc import Sequence
from typing import Any

from doicbf_gym.envs.acc import recording
from doicbf_gym.envs.acc.model import Car
from doicbf_gym.envs.acc.system import acc_system, paper_acc_system
from doicbf_gym.envs.acc.task import ASSESS, BEGIN, DRIVE, OBSERVATION_SIZE, ACCEpisode, ACCTask, Lead
from doicbf_gym.envs.base import VehicleEnv
from doicbf_gym.envs.core.world import World, faults, make_task, member, require_brakes
from doicbf_gym.errors import Error
from doicbf_gym.model import System
from doicbf_gym.model.validation import magnitudes, positive
from doicbf_gym.native import Table
from doicbf_gym.roads import ColumnOption, SelectOption, UnitOption, load_speed_trace


class ACCEnv(VehicleEnv):
    """Hold a set speed, comfortably, behind a lead car, on a road of unknown grade.

    ## Dynamics
    The state is (position, v, gap, v_lead), in m and m/s. Speeds stop at zero.

        demand = mass friction g u
        force  = demand / sqrt(1 + (max(demand, 0) v / power)^2)
        v'     = (force - (c0 + c1 v + c2 v^2)) / mass + d[0]
        gap'   = v_lead - v,        v_lead' = d[1]

    `d[0]` is grade and wind, and `d[1]` the lead's acceleration, whose rate is unbounded.

    With `mass_error` the forces act on the episode's own mass. The system declares that as a constant `d[2]`, where
    `mass / true mass = 1 / (1 - mass_error^2) + d[2]`.

    ## Constraint
    "headway": `gap - min_gap - time_gap v >= 0`. The backup is full braking.

    ## Action
    The pedal `u` in [-1, 1], from full braking to full throttle. Anything beyond is clipped.

    ## Observation
    v / 30, gap / 100, (v - v_lead) / 10, headway / 50, and the last action; each cut at +-10. They come from
    the measured state.

    ## Reward
    `tracking (1 - discomfort)`, less 20 in a collision, where

        tracking   = max(1 - |v - set_speed| / set_speed, 0)
        discomfort = 0.2 u^2 + 0.01 min(u'^2, 25)

    The lead is slower than the set speed, so tailgating pays.

    ## Start and end
    The speed is uniform up to the set speed, and the headway 5 to 80 m, redrawn until the promise holds.
    `reset` takes the options `state`, `disturbance`, with noise `sensor_errors`, and with a trace `start_time`. A
    collision (`gap <= 0`) terminates. The episode is truncated after 600 steps, or at the end of a trace.

    Args:
        lead: "cruise", "stop_and_go", "hard_brake", "random" (one of those in each episode), or a recorded
            trace: "sample", or anything else that `load_speed_trace` takes. The bounds widen to cover a trace, with a
            warning.
        unit, column, select: passed to `load_speed_trace`.
        start_time: where in the trace every episode starts. By default each plays a random window.
        disturbance: how `d[0]` moves: "constant", "ramp", "sinusoid", "random_walk", "random" (one of those in
            each episode, or a trace's recorded grade if it has one), "none", or a fixed number.
        road_bound, road_rate: the bounds on `|d[0]|` (m/s^2) and on its rate (m/s^3).
        lead_bound: the bound on `|d[1]|` (m/s^2).
        mass, friction, power, resistance: kg; the pedal's range in g; W; and (c0, c1, c2) in SI units.
        min_gap, time_gap, set_speed, dt: m, s, m/s and s.
        terminate_on_collision: False lets the car drive on through the lead.
        noise: the most that the sensor of each state is off.
        delay: the number of periods after which an action takes effect.
        mass_error: each episode's mass is within this share of `mass`.
    """

    def __init__(
        self,
        *,
        lead: Any = "random",
        unit: UnitOption = None,
        column: ColumnOption = None,
        start_time: float | None = None,
        disturbance: str | float = "random",
        road_bound: float = 1.0,
        road_rate: float = 0.05,
        lead_bound: float = 4.0,
        mass: float = 1650.0,
        friction: float = 0.3,
        power: float = 90e3,
        resistance: Sequence[float] = (0.1, 5.0, 0.25),
        min_gap: float = 2.0,
        time_gap: float = 1.8,
        set_speed: float = 30.0,
        dt: float = 0.1,
        terminate_on_collision: bool = True,
        render_mode: str | None = None,
        select: SelectOption = None,
        noise: Sequence[float] | float | None = None,
        delay: int = 0,
        mass_error: float = 0.0,
    ) -> None:
        dt, duration = positive("dt", dt), None
        bounds = recording.Bounds(*_road(road_bound, road_rate), positive("lead_bound", lead_bound, or_zero=True))
        if not recording.is_behaviour(lead):
            trace = load_speed_trace(lead, unit=unit, column=column, select=select)
            use_grade = isinstance(disturbance, str) and disturbance == "random"
            fields, duration = recording.replay(trace, start_time, use_grade, dt), trace.duration
            bounds = recording.cover(bounds, fields, dt)
        elif unit is column is select is start_time is None:
            fields = {"lead": member("lead", lead, Lead)}
        else:
            raise Error(
                f"unit, column, select and start_time describe a recorded trace, but lead={lead!r}. Give a file."
            )
        min_gap = positive("min_gap", min_gap, or_zero=True)
        car = _car(mass, friction, positive("power", power), resistance, min_gap, time_gap, bounds[:2], dt, mass_error)
        system = acc_system(car, bounds.lead_bound, **faults(noise, delay, 4))
        fields |= {"drive": DRIVE, "terminates": terminate_on_collision}
        task = _task(system, car, set_speed, disturbance=disturbance, **fields)
        super().__init__(World(system, task, ACCEpisode, duration=duration), render_mode)
        self.car, self.set_speed = car, float(set_speed)


class PaperACCEnv(VehicleEnv):
    """The paper's cruise control: an affine car behind a steady lead, pushed by a constant disturbance.

    The state is (position, v, gap), from (0, 20, 100) with the input at 0.

        v'   = (mass friction g u - (c0 + c1 v + c2 v^2)) / mass + d
        gap' = lead_speed - v

    The constraint "headway" is `gap - time_gap v >= 0`, with gains (0.15, 0.5) and an observer gain of 1. The
    backup is full braking. The defaults are the paper's Table I. The action, observation, reward, ending and
    keywords are as in `ACCEnv`. `reset` takes the options `state` and `disturbance`.
    """

    def __init__(
        self,
        *,
        disturbance: str | float = 2.0,
        road_bound: float = 2.0,
        road_rate: float = 0.0,
        lead_speed: float = 13.89,
        mass: float = 1650.0,
        friction: float = 0.3,
        resistance: Sequence[float] = (0.1, 5.0, 0.25),
        time_gap: float = 1.8,
        set_speed: float = 24.0,
        dt: float = 0.1,
        terminate_on_collision: bool = True,
        render_mode: str | None = None,
        noise: Sequence[float] | float | None = None,
        delay: int = 0,
        mass_error: float = 0.0,
    ) -> None:
        road, lead_speed = _road(road_bound, road_rate), positive("lead_speed", lead_speed, or_zero=True)
        car = _car(mass, friction, None, resistance, 0.0, time_gap, road, positive("dt", dt), mass_error)
        system = paper_acc_system(car, lead_speed, **faults(noise, delay, 3))
        fields = {"start": (0.0, 20.0, 100.0), "terminates": terminate_on_collision}
        task = _task(system, car, set_speed, disturbance=disturbance, lead_speed=lead_speed, **fields)
        super().__init__(World(system, task, ACCEpisode), render_mode)
        self.car, self.set_speed = car, float(set_speed)


def _road(bound: Any, rate: Any) -> tuple[float, float]:
    rate = rate if rate == math.inf else positive("road_rate", rate, or_zero=True)
    return positive("road_bound", bound, or_zero=True), rate


def _car(
    mass: Any, friction: Any, power: Any, resistance: Any, min_gap: float, time_gap: Any, road: Any, dt: float,
    mass_error: Any,
) -> Car:  # fmt: skip
    resistance = tuple(magnitudes("resistance", resistance, 3).tolist())
    mass, friction, time_gap = positive("mass", mass), positive("friction", friction), positive("time_gap", time_gap)
    if positive("mass_error", mass_error, or_zero=True) >= 1:
        raise Error(f"mass_error must be below 1, not {mass_error!r}. It is a share of the mass: 0.2 for 20%.")
    car = Car(mass, friction, power, resistance, min_gap, time_gap, road[0], road[1], dt, float(mass_error))
    advice = f"Lower road_bound (or the trace's grade){' or mass_error' if mass_error else ''}, or raise friction."
    require_brakes(car.weakest_brakes, car.road_bound, advice)
    return car


def _task(system: System, car: Car, set_speed: Any, **fields: Any) -> Table:
    return make_task(
        ACCTask,
        system,
        generated=1,
        substeps=system.substeps,
        observation_size=OBSERVATION_SIZE,
        begin=BEGIN,
        assess=ASSESS,
        set_speed=positive("set_speed", set_speed),
        min_gap=car.min_gap,
        time_gap=car.time_gap,
        mass_error=car.mass_error,
        **fields,
    )
