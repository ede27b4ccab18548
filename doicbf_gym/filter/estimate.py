"""Where the plant is, when its sensors are noisy and its actuator is late.

The *hard set* `x +- spread` surely holds the true state: it is the measurement's box, cut by the prediction from the
last set. It jumps about with the noise, and a barrier on it would pass every jump on to the input. So the QP works on a
*smooth set*, of states and of disturbances, whose edges keep a little outside the hard ones and move slowly.
"""

import math

from doicbf_gym.filter.evidence import prediction
from doicbf_gym.filter.records import Alarm, Memory, Program, raise_alarm
from doicbf_gym.model.flow import advance_period
from doicbf_gym.native import Vector, kernel, tail
from doicbf_gym.native.vectors import clip, copy, fill

# These decide how quiet the input is, and never whether it is safe. They are for a `smoothing` of 1.
_PERIODS = 20  # That a smooth edge takes to follow a hard one
_CHANNEL_ROOM = 0.25  # Of `e`. A state's room is its noise bound.
_MOST_ROOMS = 3.0  # An edge never falls further behind than this.


@kernel
def begin_estimate(program: Program, memory: Memory) -> None:
    """At a reset, once the disturbance's interval is set. The input in `u` holds until the first new one acts."""
    m = memory
    for k in range(program.delay):
        copy(program.nu, m.u, tail(m.queue, k * program.nu))
    fill(program.nd, m.mean, 0.0)
    copy(program.nd, m.d_hat, m.smooth_d)
    copy(program.nd, m.e, m.smooth_e)


@kernel
def forget_state(program: Program, memory: Memory) -> None:
    """Goes by the measurement alone."""
    m = memory
    fill(program.nd, m.mean_error, math.inf)  # It counts on cancelling the last measurement's error.
    for i in range(program.nx):
        m.offset[i], m.spread[i] = 0.0, program.noise[i]
        m.smooth[i], m.smooth_spread[i] = m.measured[i], 2 * program.noise[i]


@kernel
def reread(program: Program, memory: Memory) -> None:
    """Between periods, a noisy measurement that differs from the last counts only if the state is in doubt."""
    m = memory
    for i in range(program.nx):
        if m.measured[i] + m.offset[i] != m.x[i] and m.doubt != Alarm.NONE:
            forget_state(program, m)
            return
    for i in range(program.nx):
        if m.measured[i] + m.offset[i] != m.x[i]:
            m.measured[i] = m.x[i] - m.offset[i]


@kernel
def cut_state(program: Program, memory: Memory, out: Vector, predicted: bool) -> None:
    """Cuts the measurement's box by the prediction in `out`. If nothing is left, one of the two is wrong.

    At the edge of the domain nothing is predicted. The plant is likely to be held there, so the smooth set stays put.
    """
    m = memory
    for i in range(program.nx):
        noise, centre = program.noise[i], m.smooth[i]
        low, high = -noise, noise
        if predicted:
            state = prediction(program, out, i)
            miss, centre = state.centre - m.measured[i], state.smooth
            if abs(miss) > state.reach + noise:
                raise_alarm(m, Alarm.SENSOR.value if noise > 0 else Alarm.MODEL.value, i)
            else:
                low, high = max(miss - state.reach, low), min(miss + state.reach, high)
        m.offset[i], m.spread[i] = (low + high) / 2, (high - low) / 2
        low, high = _follow(program, centre - m.measured[i], m.smooth_spread[i], low, high, noise)
        m.smooth[i], m.smooth_spread[i] = m.measured[i] + (low + high) / 2, (high - low) / 2


@kernel
def smooth_channels(program: Program, memory: Memory) -> None:
    m = memory
    for j in range(program.nd):
        d_hat, e, bound = m.d_hat[j], m.e[j], m.bound[j]
        low, high = _follow(program, m.smooth_d[j], m.smooth_e[j], d_hat - e, d_hat + e, _CHANNEL_ROOM * e)
        low, high = max(low, -bound), min(high, bound)
        m.smooth_d[j], m.smooth_e[j] = (low + high) / 2, (high - low) / 2


@kernel
def _follow(
    program: Program, centre: float, spread: float, low: float, high: float, room: float
) -> tuple[float, float]:
    """The edges of `centre +- spread`, moved towards their places `room` outside `[low, high]`, and never inside."""
    below, above = low - (centre - spread), centre + spread - high
    # An average over n periods leaves 1 / sqrt(n) of the noise, so the time goes with the square of the smoothing.
    share, room = 1 / max(_PERIODS * program.smoothing**2, 1.0), room * program.smoothing
    below = clip(below + share * (room - below), 0.0, _MOST_ROOMS * room)
    above = clip(above + share * (room - above), 0.0, _MOST_ROOMS * room)
    return low - below, high + above


@kernel
def commit(program: Program, memory: Memory) -> None:
    """At the end of a period, the input that acted leaves the queue and the last one returned joins it."""
    if program.delay:
        waiting = (program.delay - 1) * program.nu
        copy(waiting, tail(memory.queue, program.nu), memory.queue)
        copy(program.nu, memory.u, tail(memory.queue, waiting))


@kernel
def locate(program: Program, memory: Memory) -> None:
    """Takes the measurement as the present."""
    m = memory
    for i in range(program.nx):
        m.x[i] = m.measured[i] + m.offset[i]
    if not (program.noisy and program.measures):
        copy(program.nx, m.x, m.smooth)
        copy(program.nd, m.d_hat, m.smooth_d)
        copy(program.nd, m.e, m.smooth_e)


@kernel
def look_ahead(program: Program, memories: Memory, start: int, stop: int) -> None:
    """Predicts the state at which the next input will begin to act. Episodes take turns, so that they overlap."""
    for i in range(start, stop):
        copy(program.nx, memories[i].smooth, memories[i].ahead)
    for k in range(program.delay):
        for i in range(start, stop):
            m = memories[i]
            u, t = tail(m.queue, k * program.nu), m.t + k * program.dt
            advance_period(program.flow, m.ahead, u, m.smooth_d, m.p, t)
