"""Is an input certified: does holding it for one period, then running the backup, keep every constraint?

A system's own certificate answers that where there is one, and a rollout otherwise. Either gives a *slack*:
a lower bound on the constraints to come, less the guard's margin. Zero or more means certified.
"""

import math

from doicbf_gym.filter.inputs import reach
from doicbf_gym.filter.records import Memory, Program
from doicbf_gym.model.flow import MARGIN_WIDTH, RATE, VALUE, dip
from doicbf_gym.native import Vector, kernel, scratch, tail
from doicbf_gym.native.vectors import clip, copy, fill, least

# A constraint that is already within the margin may not get any nearer, so a start on the boundary can leave it.
NO_NEARER = 1 - 1e-6
_DRIFT = 1e-3  # The rollout's allowance for integration error, as a share of a constraint's travel


@kernel
def certificate(program: Program, memory: Memory, u: Vector, margin: float, slacks: Vector) -> int:
    m = memory
    return program.certificate(m.x, u, m.d_hat, m.e, m.bound, m.p, margin, m.t, slacks)


@kernel
def slack(program: Program, memory: Memory, u: Vector, margin: float) -> float:
    if not program.has_certificate:
        return _rollout(program, memory, u, margin)
    slacks = scratch(memory.capacity)
    return least(certificate(program, memory, u, margin, slacks), slacks)


@kernel
def backup_input(program: Program, x: Vector, last: Vector, p: Vector, t: float, u: Vector) -> None:
    """The backup's input as the actuator would take it. Where the policy gives NaN, the last input stays."""
    program.backup(x, last, p, t, u)
    for j in range(program.nu):
        low, high = reach(program, last, j)
        u[j] = last[j] if math.isnan(u[j]) else clip(u[j], low, high)


@kernel
def _rollout(program: Program, memory: Memory, first: Vector, margin: float) -> float:
    """Follows every corner of the tube until all are in the terminal set at once.

    It stops at the first violation. The slack is then negative, and the more so the sooner that came.
    """
    nx, nu, capacity = program.nx, program.nu, memory.capacity
    corners = 1 << program.nd
    states, inputs, floors = scratch(corners * nx), scratch(corners * nu), scratch(corners * capacity)
    d, last, terminal = scratch(program.nd), scratch(nu), scratch(capacity)
    for corner in range(corners):
        copy(nx, memory.x, tail(states, corner * nx))
        copy(nu, first, tail(inputs, corner * nu))
    result = math.inf
    for step in range(program.horizon + 1):
        t, arrived = memory.t + step * program.dt, True
        for corner in range(corners):
            x, u = tail(states, corner * nx), tail(inputs, corner * nu)
            if step > 0:
                copy(nu, u, last)
                backup_input(program, x, last, memory.p, t, u)
            _corner(program, memory, corner, (step + 1) * program.dt, d)
            floor = tail(floors, corner * capacity)
            result = min(result, _hold(program, memory, x, u, d, t, floor, margin if step == 0 else -1.0))
            if result < 0:
                return step - program.horizon - 2.0
            if arrived:
                arrived = least(program.terminal(x, u, memory.p, t + program.dt, terminal), terminal) >= 0
        if arrived:
            return result
    return -1.0


@kernel
def _corner(program: Program, memory: Memory, corner: int, seconds: float, d: Vector) -> None:
    for j in range(program.nd):
        spread = memory.e[j] + program.rate[j] * seconds
        edge = memory.d_hat[j] + (spread if corner >> j & 1 else -spread)
        d[j] = clip(edge, -memory.bound[j], memory.bound[j])


@kernel
def _hold(
    program: Program, memory: Memory, x: Vector, u: Vector, d: Vector, t: float, floors: Vector, margin: float
) -> float:
    """Advances `x` by one period, and returns the least that a constraint exceeds its floor on the way.

    A `margin` of zero or more sets the floors afresh.
    """
    flow = program.flow
    before, after = scratch(MARGIN_WIDTH * memory.capacity), scratch(MARGIN_WIDTH * memory.capacity)
    steady, free, x_next = scratch(flow.nd), scratch(flow.nx), scratch(flow.nx)
    fill(flow.nd, steady, 0.0)
    fill(flow.nx, free, 1.0)
    h, result = flow.dt / flow.substeps, math.inf
    count = flow.margins(x, u, d, free, memory.p, t, before) // MARGIN_WIDTH
    for i in range(count if margin >= 0 else 0):
        floors[i] = clip(NO_NEARER * before[i * MARGIN_WIDTH + VALUE], 0.0, margin)
    for k in range(flow.substeps):
        flow.advance(x, u, d, steady, free, memory.p, h, t + k * h, x_next)
        copy(flow.nx, x_next, x)
        flow.margins(x, u, d, free, memory.p, t + (k + 1) * h, after)
        for i in range(count):
            a, b = tail(before, i * MARGIN_WIDTH), tail(after, i * MARGIN_WIDTH)
            if math.isnan(a[VALUE] + b[VALUE]):
                return -math.inf
            lowest = b[VALUE]
            if flow.continuous:
                lowest = min(lowest, dip(a[VALUE], h * a[RATE], b[VALUE], h * b[RATE])[1])
                floors[i] += _DRIFT * max(a[VALUE] - lowest, 0.0) if margin != 0 else 0.0
            result = min(result, a[VALUE], lowest - floors[i])
        before, after = after, before
    return result
