"""The paper's three integral laws, `u' = phi(x, u)`, as nominal controllers for any `System`."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from doicbf_gym.errors import Error, unknown
from doicbf_gym.model import System, integration, validation
from doicbf_gym.model.equations import Equations
from doicbf_gym.model.parts import Function
from doicbf_gym.model.system import equations
from doicbf_gym.native import Vector

_PAPER_ALPHA = 10.0  # 1/s
_WORST_CONDITION = 1e10
_MOST_PREDICTION_STEPS = 10_000


class _Law:
    """A law keeps no state, so it cannot wind up while the filter corrects it."""

    def __init__(self, system: System, action_mode: str, *values: Any) -> None:
        if action_mode not in ("input", "rate"):
            raise unknown("action_mode", action_mode, ("input", "rate"))
        model = equations(system)
        self._system, self._action_mode = system, action_mode
        self._defaults = model.parameters.pack()
        self._function = ca.Function("law", [ca.vertcat(model.x, model.u, model.t, model.d, model.p)], list(values))

    def __call__(
        self,
        x: ArrayLike,
        u: ArrayLike,
        t: float = 0.0,
        *,
        disturbance: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> Vector:
        """The action for a filter in the same `action_mode`: phi itself, or `u + dt phi` within the input bounds.

        Args:
            x, u, t: the state, the last applied input, and the seconds since reset.
            disturbance: what the model takes `d` to be, such as the filter's estimate. By default zero.
            parameters: values in place of the defaults of the system's parameters.
        """
        system, model = self._system, equations(self._system)
        state, last = validation.array("The state", x, (model.nx,)), validation.array("The input", u, (model.nu,))
        d = np.zeros(model.nd) if disturbance is None else validation.array("The disturbance", disturbance, (model.nd,))
        p = self._defaults if parameters is None else model.parameters.pack(parameters)
        point = np.concatenate([state, last, [validation.positive("t", t, or_zero=True)], d, p[: model.p.numel()]])
        values = [value.full() for value in self._function.call([ca.DM(point.tolist())])]
        try:
            if not all(np.isfinite(value).all() for value in values):
                raise Error("Its value is not finite. Look for a division by zero or the root of a negative number.")
            phi = self._phi(*values).ravel()
        except Error as problem:
            raise Error(
                f"{type(self).__name__} fails at x = {state.tolist()}, u = {last.tolist()}. {problem}"
            ) from None
        return phi if self._action_mode == "rate" else np.clip(last + system.dt * phi, *system.input_bounds)

    def _phi(self, *values: Vector) -> Vector:
        return values[0]


class NewtonRaphsonFlow(_Law):
    """`phi = -alpha (dg/du)^-1 g`, where `g` is the error predicted `horizon` seconds on with the input held.

    Args:
        error: `x -> y - y_ref`, one entry for each input. It may ask for `t` and for parameters.
        alpha: 1/s, below 2 / dt. By default the paper's 10, or 1 / dt (a whole Newton step a period) if that is less.
        prediction: `(x, u) -> the state after the horizon`. By default the model is integrated.
    """

    def __init__(
        self,
        system: System,
        error: Function,
        *,
        alpha: float | None = None,
        horizon: float = 1.0,
        prediction: Function | None = None,
        action_mode: str = "input",
    ) -> None:
        model, horizon = equations(system), validation.positive("horizon", horizon)
        self._alpha = min(_PAPER_ALPHA, 1 / system.dt) if alpha is None else validation.positive("alpha", alpha)
        _require_stable("alpha", self._alpha, system)
        if prediction is None:
            x, horizon = _predict(model, horizon)
        else:
            x = model.trace("prediction", prediction, [model.x, model.u], (model.nx,)).values
        g = model.at(_trace(model, "error", error), x=x, t=model.t + horizon)
        super().__init__(system, action_mode, g, ca.jacobian(g, model.u))

    def _phi(self, *values: Vector) -> Vector:
        g, jacobian = values
        sizes = np.linalg.svd(jacobian, compute_uv=False)
        if sizes[-1] * _WORST_CONDITION <= max(sizes[0], np.abs(g).max()):
            raise Error(
                f"Its Jacobian dg/du = {jacobian.tolist()} is singular: the input cannot move the predicted error. "
                "Start from another input, change the horizon, or use PILaw, which inverts nothing."
            )
        return -self._alpha * np.linalg.solve(jacobian, g)


class PILaw(_Law):
    """`phi = -(kp e' + ki e)`: the rate of the PI law `u = -(kp e + ki integral of e)`.

    `e'` comes from the model. A disturbance that the law is not told of leaves a steady error.

    Args:
        error: `x -> e = y - y_ref`, one entry for each input. It may ask for `t` and for parameters.
        kp, ki: numbers, one for each input, or matrices. Positive gains suit an input that raises the output.
    """

    def __init__(
        self, system: System, error: Function, *, kp: ArrayLike, ki: ArrayLike, action_mode: str = "input"
    ) -> None:
        model = equations(system)
        e, proportional, integral = _trace(model, "error", error), _gain(model, "kp", kp), _gain(model, "ki", ki)
        super().__init__(system, action_mode, -(proportional @ model.rate_of(e) + integral @ e))


class StanleyRate(_Law):
    """`phi = c' + tracking (c - u)`: the rate of a steering command `c`, and a pull back to the command.

    With `tracking=0`, as the paper prints it, a correction by the filter stays in the input for ever.

    Args:
        command: `x -> c`, in the input's units, such as Stanley's `heading error + arctan(k offset / v)`.
        tracking: 1/s, below 2 / dt. By default 1 / dt, which returns to the command in one period.
    """

    def __init__(
        self, system: System, command: Function, *, tracking: float | None = None, action_mode: str = "input"
    ) -> None:
        model = equations(system)
        gain = 1 / system.dt if tracking is None else validation.positive("tracking", tracking, or_zero=True)
        _require_stable("tracking", gain, system)
        c = _trace(model, "command", command)
        super().__init__(system, action_mode, model.rate_of(c) + gain * (c - model.u))


def _trace(model: Equations, what: str, function: Function) -> Any:
    """A function of the state, with one entry for each input."""
    return model.trace(what, function, [model.x], (model.nu,)).values


def _predict(model: Equations, horizon: float) -> tuple[Any, float]:
    """The state after the horizon by the system's own integrator, and the horizon in its whole steps."""
    h = model.system.dt / model.system.substeps
    steps = max(math.ceil(horizon / h - 1e-9), 1)
    if steps > _MOST_PREDICTION_STEPS:
        raise Error(f"A horizon of {horizon:g} s takes {steps} steps of {h:g} s. Shorten it, or give prediction=.")
    h = horizon / steps if integration.is_continuous(model) else h
    after = integration.substep(model, model.x, model.t, h, model.d, 0)
    step, x = ca.Function("step", [model.x, model.t, model.u, model.d, model.p], [after]), model.x
    for k in range(steps):
        x = step(x, model.t + k * h, model.u, model.d, model.p)
    return x, steps * h


def _gain(model: Equations, name: str, value: ArrayLike) -> Any:
    gain = validation.array(name, value)
    gain = validation.array(name, gain, (model.nu,) * min(gain.ndim, 2))
    return ca.DM(gain if gain.ndim == 2 else gain * np.eye(model.nu))


def _require_stable(name: str, gain: float, system: System) -> None:
    if gain * system.dt >= 2:
        raise Error(
            f"{name}={gain:g} overshoots by more at each sample, so the input would diverge. "
            f"With dt = {system.dt:g} keep it below {2 / system.dt:g}."
        )
