"""The paper's three integral laws, `u' = phi(x, u)`, as nominal controllers for any `System`."""

import math
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from doicbf_gym.errors import Error, unknown
from doicbf_gym.model import System, integration, validation
from doicbf_gym.model.parts import Function
from doicbf_gym.model.system import equations
from doicbf_gym.native import Vector

_PREDICTION_STEP = 0.1  # s
_WORST_CONDITION = 1e10


class _Law:
    """`law(x, u)` is the action for a filter in the same `action_mode`: phi itself, or `u + dt phi`.

    `u` is the last applied input. The law keeps no state, so it cannot wind up while the filter corrects it.
    """

    def __init__(self, system: System, action_mode: str) -> None:
        if action_mode not in ("input", "rate"):
            raise unknown("action_mode", action_mode, ("input", "rate"))
        self._model, self._action_mode = equations(system), action_mode
        self._p = self._model.parameters.pack()[: self._model.p.numel()]

    def __call__(self, x: ArrayLike, u: ArrayLike, t: float = 0.0) -> Vector:
        model = self._model
        state, last = validation.array("The state", x, (model.nx,)), validation.array("The input", u, (model.nu,))
        phi = self._phi(state, last, t)
        if self._action_mode == "rate":
            return phi
        return np.clip(last + model.system.dt * phi, *model.system.input_bounds)

    def _phi(self, x: Vector, u: Vector, t: float) -> Vector:
        return self._evaluate(x, u, t)[0].ravel()

    def _compile(self, *values: Any) -> None:
        model = self._model
        undisturbed = [model.at(value, d=ca.SX.zeros(model.nd)) for value in values]
        self._function = ca.Function("law", [model.x, model.u, model.t, model.p], undisturbed)

    def _evaluate(self, x: Vector, u: Vector, t: float) -> list[Vector]:
        return [value.full() for value in self._function.call([x, u, t, self._p])]

    def _error(self, what: str, output: Function) -> Any:
        """A function of the state, traced, with one entry for each input."""
        return self._model.trace(what, output, [self._model.x], (self._model.nu,)).values


class NewtonRaphsonFlow(_Law):
    """`phi = -alpha (dg/du)^-1 g`, where `g` is the error predicted `horizon` seconds on with the input held.

    Args:
        error: `x -> y - y_ref`, one entry for each input. It may ask for `t`.
        prediction: `(x, u) -> the state after the horizon`. By default the undisturbed model is integrated.
    """

    def __init__(
        self,
        system: System,
        error: Function,
        *,
        alpha: float = 10.0,
        horizon: float = 1.0,
        prediction: Function | None = None,
        action_mode: str = "input",
    ) -> None:
        super().__init__(system, action_mode)
        model, horizon = self._model, validation.positive("horizon", horizon)
        self._alpha = validation.positive("alpha", alpha)
        if prediction is None:
            x, steps = model.x, math.ceil(horizon / _PREDICTION_STEP)
            for k in range(steps):
                x = integration.runge_kutta(self._field(k * horizon / steps), x, horizon / steps)
        else:
            x = model.trace("prediction", prediction, [model.x, model.u], (model.nx,)).values
        g = model.at(self._error("error", error), x=x, t=model.t + horizon)
        self._compile(g, ca.jacobian(g, model.u))

    def _field(self, start: float) -> Any:
        return lambda x, s: self._model.at(self._model.field, x=x, t=self._model.t + start + s)

    def _phi(self, x: Vector, u: Vector, t: float) -> Vector:
        g, jacobian = self._evaluate(x, u, t)
        sizes = np.linalg.svd(jacobian, compute_uv=False) if np.isfinite(jacobian).all() else np.zeros(1)
        if sizes[-1] * _WORST_CONDITION <= max(sizes[0], np.abs(g).max()):
            raise Error(
                f"The Newton-Raphson flow's Jacobian dg/du = {jacobian.tolist()} is singular at x = {x.tolist()}, "
                f"u = {u.tolist()}: the input cannot move the predicted error. Start from another input, "
                "lengthen the horizon, or use PILaw, which inverts nothing."
            )
        return -self._alpha * np.linalg.solve(jacobian, g).ravel()


class PILaw(_Law):
    """`phi = -(kp e' + ki e)`: the rate of the PI law `u = -(kp e + ki integral of e)`.

    Args:
        error: `x -> e = y - y_ref`, one entry for each input. It may ask for `t`.
        kp, ki: numbers, or matrices. Positive gains suit an input that raises the output.
    """

    def __init__(
        self, system: System, error: Function, *, kp: ArrayLike, ki: ArrayLike, action_mode: str = "input"
    ) -> None:
        super().__init__(system, action_mode)
        e, nu = self._error("error", error), self._model.nu
        proportional, integral = (
            validation.array(name, gain, () if np.ndim(gain) == 0 else (nu, nu))
            for name, gain in (("kp", kp), ("ki", ki))
        )
        self._compile(-(ca.mtimes(ca.DM(proportional), self._model.rate_of(e)) + ca.mtimes(ca.DM(integral), e)))


class StanleyRate(_Law):
    """`phi = c' + tracking (c - u)`: the rate of a steering command `c`, and a pull back to the command.

    Without the pull, as the paper prints it, a correction by the filter would stay in the input for ever.

    Args:
        command: `x -> c`, in the input's units, such as Stanley's `heading error + arctan(k offset / v)`.
        tracking: 1/s. By default 1 / dt, which returns to the command in one period.
    """

    def __init__(
        self, system: System, command: Function, *, tracking: float | None = None, action_mode: str = "input"
    ) -> None:
        super().__init__(system, action_mode)
        gain = 1 / system.dt if tracking is None else validation.positive("tracking", tracking, or_zero=True)
        c = self._error("command", command)
        self._compile(self._model.rate_of(c) + gain * (c - self._model.u))
