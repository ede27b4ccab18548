"""One step of each integrator, symbolically."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from doicbf_gym.model.equations import Equations


def runge_kutta(field: Callable[[Any, Any], Any], x: Any, h: Any) -> Any:
    """The classic fourth-order step. `field(x, s)` is the rate `s` seconds into the step."""
    k1 = field(x, 0)
    k2 = field(x + h / 2 * k1, h / 2)
    k3 = field(x + h / 2 * k2, h / 2)
    k4 = field(x + h * k3, h)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def is_continuous(equations: Equations) -> bool:
    """Whether the plant has a trajectory between samples, rather than only a map from one to the next."""
    return equations.system.integrator == "rk4"


def substep(
    equations: Equations,
    x: Any,
    t: Any,
    h: Any,
    d: Any,
    slope: Any,
    free: Any = 1,
    limit: Callable[[Any], Any] = lambda x: x,
) -> Any:
    """The state `h` seconds on, under the disturbance `d + slope * s`. States whose `free` is 0 stay put.

    The dynamics see each trial state through `limit`.
    """

    def field(state: Any, s: Any) -> Any:
        return free * equations.at(equations.field, x=limit(state), d=d + slope * s, t=t + s)

    if equations.step_map is not None:
        return equations.at(equations.step_map, x=x, d=d, t=t)
    if is_continuous(equations):
        return runge_kutta(field, x, h)
    stepped = x + h * field(x, 0)
    if equations.system.integrator == "euler":
        return stepped
    # Semi-implicit: a position, whose rate the input does not enter, moves at the new velocities.
    inputs = [ca.depends_on(rate, equations.u) for rate in ca.vertsplit(equations.field)]
    positions = [i for i, driven in enumerate(inputs) if not driven and _is_position(equations, i)]
    stepped[positions] = x[positions]
    stepped[positions] += h * field(stepped, 0)[positions]
    return stepped


def _is_position(equations: Equations, index: int) -> bool:
    """Whether a state's undisturbed rate is simply another state."""
    rate = equations.at(equations.field[index], d=ca.SX.zeros(equations.nd))
    return any(ca.is_equal(rate, equations.x[i], 2) for i in range(equations.nx) if i != index)


def period(equations: Equations, substeps: int, slope: Any) -> Any:
    """The state one period on, under a disturbance that reaches `d` at the end, changing at `slope`."""
    dt = equations.system.dt
    x, h = equations.x, dt / substeps
    for i in range(substeps):
        x = substep(equations, x, equations.t + i * h, h, equations.d + slope * (i * h - dt), slope)
    return x
