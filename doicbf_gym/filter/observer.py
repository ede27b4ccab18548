"""The sampled disturbance observer, which keeps the true disturbance within `d_hat +- e`.

    d_hat <- d_hat + (1 - rho) delta
    e     <- rho (e + k1 dt) + (1 - rho) (lag + noise)

`delta`, `lag` and `noise` come from innovation.py. The result is cut to what was already known.
"""

import math

from doicbf_gym.filter.innovation import (
    CHANNEL_WIDTH,
    COUNT,
    CURVATURE,
    DELTA,
    FIRST,
    HEAD,
    LAG,
    MISFIT,
    NEARLY_LINEAR,
    NOISE,
    TABLE_HEAD,
    USABLE,
)
from doicbf_gym.filter.records import Alarm, Memory, Program
from doicbf_gym.native import Vector, kernel, scratch, tail
from doicbf_gym.native.vectors import all_finite, clip, copy

_TO_SPARE = 1.1  # A disturbance that has just passed its bound is likely to be growing still.
MOST_WIDENING = 2.5  # A bound that is seen broken grows to cover what was seen, up to this factor.


@kernel
def raise_alarm(memory: Memory, alarm: int, channel: int) -> None:
    memory.guaranteed = False
    if memory.alarm == Alarm.NONE:
        memory.alarm, memory.alarm_channel = alarm, channel


@kernel
def observe(program: Program, memories: Memory, start: int, stop: int) -> None:
    """Learns from each pending step, which took `x` to `measured`. The range must fit on the stack."""
    nx, nu, nd = program.nx, program.nu, program.nd
    width, size = 2 * nd + 2 * nx + nu + program.plain_size + 2, HEAD + CHANNEL_WIDTH * nd
    steps, out = scratch(TABLE_HEAD + (stop - start) * width), scratch((stop - start) * size)
    rest = tail(steps, TABLE_HEAD)
    for i in range(start, stop):
        m = memories[i]
        rest = _append(nx, m.x, _append(nd, m.bound, _append(nd, m.d_hat, rest)))
        rest = _append(program.plain_size, m.p, _append(nx, m.measured, _append(nu, m.u, rest)))
        rest[0], rest[1], rest = m.t, m.precision, tail(rest, 2)
    steps[COUNT], steps[FIRST] = stop - start, TABLE_HEAD
    program.innovation(steps, out)
    for k in range(stop - start):
        m = memories[start + k]
        if m.pending and not (m.restart or m.unmeasured):
            steps[COUNT], steps[FIRST] = 1, TABLE_HEAD + k * width
            _learn(program, m, steps, tail(out, k * size))


@kernel
def _append(size: int, values: Vector, target: Vector) -> Vector:
    copy(size, values, target)
    return tail(target, size)


@kernel
def _learn(program: Program, memory: Memory, step: Vector, out: Vector) -> None:
    """`out` is the innovation of `step`, a table of one."""
    m, nd, d = memory, program.nd, tail(step, int(step[FIRST]))
    size, usable = HEAD + CHANNEL_WIDTH * nd, False
    for attempt in range(4):
        usable = all_finite(size, out) and (usable or out[USABLE] > 0)
        if not usable or out[CURVATURE] < NEARLY_LINEAR or attempt == 3:
            break
        for j in range(nd):
            limit = MOST_WIDENING * program.declared_bound[j]
            d[j] = clip(d[j] + out[HEAD + CHANNEL_WIDTH * j + DELTA], -limit, limit)
        program.innovation(step, out)

    for j in range(nd):
        if usable:
            channel = tail(out, HEAD + CHANNEL_WIDTH * j)
            _update(program, memory, j, d[j] + channel[DELTA], channel)
        elif program.rho[j] < 1:
            spread = m.e[j] + program.rate[j] * program.dt
            _settle(memory, j, m.d_hat[j] - spread, m.d_hat[j] + spread)
    if usable and out[MISFIT] > 0:
        raise_alarm(memory, Alarm.MODEL.value, 0)


@kernel
def _update(program: Program, memory: Memory, j: int, seen: float, channel: Vector) -> None:
    m, rho, noise = memory, program.rho[j], channel[NOISE]
    excess = abs(seen) - noise > m.bound[j] * (1 + 1e-6)
    if excess:
        raise_alarm(memory, Alarm.BOUND.value, j)
        m.bound[j] = min(_TO_SPARE * abs(seen), MOST_WIDENING * program.declared_bound[j])
    if rho == 1:
        m.e[j] = m.bound[j]
        return

    d_hat, e = m.d_hat[j], m.e[j]
    delta = clip(seen, -m.bound[j] - noise, m.bound[j] + noise) - d_hat
    spread, doubt = e + program.rate[j] * program.dt, channel[LAG] + noise
    if abs(delta) > spread + doubt or excess:
        raise_alarm(memory, Alarm.RATE.value, j)
        spread = max(spread, abs(delta) + doubt)
    centre, radius = d_hat + (1 - rho) * delta, rho * spread + (1 - rho) * doubt
    if program.paper_bound:
        # The paper's bound with mu_1 = beta, under which e^2 decays at beta towards (k1 / beta)^2
        limit = program.rate[j] * program.dt / math.log(rho)
        m.d_hat[j], m.e[j] = centre, max(radius, math.sqrt(rho * e * e + (1 - rho) * limit * limit))
    else:
        _settle(memory, j, max(centre - radius, d_hat - spread), min(centre + radius, d_hat + spread))


@kernel
def _settle(memory: Memory, j: int, low: float, high: float) -> None:
    """Takes the part of `[low, high]` that is within the channel's bound as the new interval."""
    bound = memory.bound[j]
    low, high = clip(low, -bound, bound), clip(high, -bound, bound)
    memory.d_hat[j] = (low + high) / 2
    memory.e[j] = min((high - low) / 2 + 1e-12 * bound, bound)  # Rounding must not cut the edge off.
