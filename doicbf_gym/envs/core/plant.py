"""Moves a vehicle through one period, with speeds that stop at zero, and finds each constraint's least value.

The period is cut wherever a speed reaches or leaves zero, so that every piece is smooth.
"""

import math

from doicbf_gym.envs.core.records import Episode, Task
from doicbf_gym.model.flow import MARGIN_WIDTH, OWNER, RATE, VALUE, dip
from doicbf_gym.native import Vector, kernel, scratch, tail
from doicbf_gym.native.vectors import copy, fill

_MOST_PIECES = 8
_MOST_REFINEMENT = 64
_AT_REST = 1e-9  # m/s


@kernel
def advance(task: Task, episode: Episode) -> None:
    """Takes `x` one period on under `u`, and sets `margins`."""
    flow, e = task.flow, episode
    d, d_end, slope = scratch(flow.nd), scratch(flow.nd), scratch(flow.nd)
    free, x_end = scratch(flow.nx), scratch(flow.nx)
    before, after = scratch(MARGIN_WIDTH * e.capacity), scratch(MARGIN_WIDTH * e.capacity)
    copy(flow.nd, e.d, d)
    steepness = 0.0
    for j in range(flow.nd):
        slope[j] = (e.d_next[j] - d[j]) / flow.dt
        steepness += abs(slope[j])
    fill(flow.constraints, e.margins, math.inf)
    t, smooth = e.t, False

    substeps = task.substeps * int(min(1 + e.x[task.stops[0]] * task.refinement, _MOST_REFINEMENT))
    for _ in range(substeps):
        remaining = flow.dt / substeps
        for piece in range(_MOST_PIECES):
            h = remaining
            fill(flow.nx, free, 1.0)
            moving = _all_above(task, e.x, steepness * h * h / 4)  # Then no speed can dip to zero and back.
            if moving:
                flow.advance(e.x, e.u, d, slope, free, e.p, h, t, x_end)
                moving = _all_above(task, x_end, steepness * h * h / 4)
            if not moving:
                event = _next_event(task, e, d, slope, t, h, free)
                h = event if piece < _MOST_PIECES - 1 else h
                flow.advance(e.x, e.u, d, slope, free, e.p, h, t, x_end)
                for k in range(task.stop_count):
                    if x_end[task.stops[k]] < _AT_REST:
                        x_end[task.stops[k]] = 0.0
            for j in range(flow.nd):
                d_end[j] = d[j] + h * slope[j]
            if not (smooth and moving):
                flow.margins(e.x, e.u, d, free, e.p, t, before)
            count = flow.margins(x_end, e.u, d_end, free, e.p, t + h, after) // MARGIN_WIDTH
            for i in range(count):
                a, b = tail(before, i * MARGIN_WIDTH), tail(after, i * MARGIN_WIDTH)
                lowest = min(a[VALUE], b[VALUE])
                share = dip(a[VALUE], h * a[RATE], b[VALUE], h * b[RATE])[0]
                if share > 0:
                    lowest = min(lowest, _bottom(task, e, d, slope, free, t, h, share, i, a, b))
                e.margins[int(a[OWNER])] = min(e.margins[int(a[OWNER])], lowest)

            copy(flow.nx, x_end, e.x)
            d, d_end, before, after = d_end, d, after, before
            t, remaining, smooth = t + h, remaining - h, moving
            if remaining <= 0:
                break


@kernel
def measure(task: Task, episode: Episode) -> None:
    """Sets `margins` to the constraints' values now."""
    flow, e = task.flow, episode
    free, values = scratch(flow.nx), scratch(MARGIN_WIDTH * e.capacity)
    fill(flow.nx, free, 1.0)
    fill(flow.constraints, e.margins, math.inf)
    for i in range(flow.margins(e.x, e.u, e.d, free, e.p, e.t, values) // MARGIN_WIDTH):
        value = tail(values, i * MARGIN_WIDTH)
        e.margins[int(value[OWNER])] = min(e.margins[int(value[OWNER])], value[VALUE])


@kernel
def _all_above(task: Task, x: Vector, level: float) -> bool:
    for k in range(task.stop_count):
        if x[task.stops[k]] <= level:
            return False
    return True


@kernel
def _next_event(task: Task, e: Episode, d: Vector, slope: Vector, t: float, h: float, free: Vector) -> float:
    """The time until a speed stops or starts, or `h`. Clears `free` for each speed that is held until then."""
    flow = task.flow
    d_end, rates, end_rates = scratch(flow.nd), scratch(flow.nx), scratch(flow.nx)
    for j in range(flow.nd):
        d_end[j] = d[j] + h * slope[j]
    flow.field(e.x, e.u, d, e.p, t, rates)
    flow.field(e.x, e.u, d_end, e.p, t, end_rates)
    soonest = h
    for k in range(task.stop_count):
        i = task.stops[k]
        speed, acceleration, jerk = e.x[i], rates[i], (end_rates[i] - rates[i]) / h
        root = math.sqrt(acceleration * acceleration - 2 * jerk * speed)  # NaN if it never reaches zero
        if speed < _AT_REST and acceleration + 1e-9 * jerk <= 0:
            free[i] = 0.0
            when = -acceleration / jerk
        elif acceleration < 0:
            when = 2 * speed / (root - acceleration)
        else:
            when = -(acceleration + root) / jerk
        if 1e-12 < when < soonest:
            soonest = when
    return soonest


@kernel
def _bottom(
    task: Task,
    e: Episode,
    d: Vector,
    slope: Vector,
    free: Vector,
    t: float,
    h: float,
    share: float,
    index: int,
    start: Vector,
    end: Vector,
) -> float:
    """The least value of a constraint that dips near `share` of the way through a piece."""
    flow, s = task.flow, share * h
    x, d_there, values = scratch(flow.nx), scratch(flow.nd), scratch(MARGIN_WIDTH * e.capacity)
    for j in range(flow.nd):
        d_there[j] = d[j] + s * slope[j]
    flow.advance(e.x, e.u, d, slope, free, e.p, s, t, x)
    flow.margins(x, e.u, d_there, free, e.p, t + s, values)
    there = tail(values, index * MARGIN_WIDTH)
    earlier = dip(start[VALUE], s * start[RATE], there[VALUE], s * there[RATE])[1]
    later = dip(there[VALUE], (h - s) * there[RATE], end[VALUE], (h - s) * end[RATE])[1]
    return min(there[VALUE], earlier, later)
