"""A bank of filters of one system: the Python side of the kernels, behind every public filter."""

import warnings
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from doicbf_gym.errors import Error, GuaranteeWarning
from doicbf_gym.filter import program
from doicbf_gym.filter.options import Options
from doicbf_gym.filter.records import Alarm, Memory
from doicbf_gym.filter.step import ABSORB, ACT, NOT_FINITE
from doicbf_gym.model import System, validation
from doicbf_gym.model.system import equations
from doicbf_gym.native import Table, Vector

_ALARMS = {
    Alarm.UNSAFE_START: "the backup is not certified from the start state {x}. Start further from the limits",
    Alarm.BOUND: "disturbance channel {j} exceeded its declared bound of {k0}. Declare a wider bound",
    Alarm.RATE: "disturbance channel {j} changed faster than its declared rate of {k1}. Declare a higher rate, "
    "or check the system's dynamics, integrator and domain",
    Alarm.MODEL: "the state moved to {x}, which no disturbance explains. Check the system's dynamics, "
    "integrator and domain",
    Alarm.VIOLATION: "a constraint was violated at {x}. Run `doicbf-gym check` on the system",
}


class Bank:
    """`size` independent filters. Callers write `memory.measured` and `memory.request`, and read the rest."""

    def __init__(self, system: System, options: Options, size: int = 1, single_precision: bool = False) -> None:
        model = equations(system)
        self.system, self.options, self.size = system, options, size
        self.program = program.compile_program(model, options)
        self.rest = np.clip(0.0, *system.input_bounds)  # The input before an episode's first
        state, action, channels = np.zeros(model.nx), np.zeros(model.nu), np.zeros(model.nd)
        self.memory = Table(
            Memory,
            size,
            **dict.fromkeys(("measured", "x"), state),
            **dict.fromkeys(("request", "u", "asked"), action),
            **dict.fromkeys(("d_hat", "e", "bound"), channels),
            margins=np.zeros(len(system.constraints)),
            precision=np.finfo(np.float64).eps,
            single_precision=single_precision,
        )
        self._warned: set[bool] = set()

    def reserve(self, p_size: int, capacity: int) -> None:
        """Makes room for parameter vectors of this size, which give up to `capacity` constraint values."""
        self.memory.reserve("p", p_size)
        self.memory.reserve("headroom", capacity)
        self.memory.capacity[:] = self.memory.headroom.shape[1]

    def restart(
        self, rows: Any, x: ArrayLike, u: ArrayLike | None = None, parameters: Mapping[str, Any] | None = None
    ) -> None:
        """Has the next `absorb` begin an episode in the given rows."""
        model = equations(self.system)
        p = model.parameters.pack(parameters)
        last = self.rest if u is None else validation.array("The initial input", u, (model.nu,))
        self.reserve(p.size, model.capacity(p))
        memory = self.memory
        memory.p[rows, : p.size] = p
        memory.u[rows] = np.clip(last, *self.system.input_bounds)
        memory.precision[rows] = np.finfo(np.float32 if getattr(x, "dtype", None) == "float32" else float).eps
        memory.restart[rows] = True

    def absorb(self) -> None:
        alarms = ABSORB.call(self.program.handle, *self.memory.every_row)
        if alarms == NOT_FINITE:
            require_finite("state", self.memory.measured)
        if alarms:
            self.warn()

    def act(self) -> None:
        if ACT.call(self.program.handle, *self.memory.every_row) == NOT_FINITE:
            require_finite("action", self.memory.request)

    def warn(self) -> None:
        """Warns of an unsafe start, and of a broken assumption, once each in this bank's life."""
        memory, model = self.memory, equations(self.system)
        for row in np.flatnonzero(memory.alarm):
            alarm, j = Alarm(memory.alarm[row]), memory.alarm_channel[row]
            if (alarm == Alarm.UNSAFE_START) not in self._warned:
                self._warned.add(alarm == Alarm.UNSAFE_START)
                k0, k1 = (model.k0[j], model.k1[j]) if model.nd else (0, 0)
                cause = _ALARMS[alarm].format(x=memory.x[row].round(4).tolist(), j=j, k0=k0, k1=k1)
                message = f"Safety is not guaranteed from t = {memory.t[row]:g} s: {cause}."
                warnings.warn(message, GuaranteeWarning, stacklevel=4)

    def barriers(self, row: int = 0) -> dict[str, Vector]:
        """The links b_0 ... b_m of each constraint, at the last measured state and applied input."""
        model, memory = equations(self.system), self.memory
        if self.program not in model.compiled:
            inputs = [model.x, model.u, model.d, model.error, model.t, model.p]
            model.compiled[self.program] = [
                (c, ca.Function("links", [*inputs, model.parameters.member(c.family)], [ca.vertcat(*c.links)]))
                for c in program.chains(model, self.options)
            ]
        p = memory.p[row]
        point = memory.x[row], memory.u[row], memory.d_hat[row], memory.e[row], memory.t[row], p[: model.p.numel()]
        found: dict[str, list[Vector]] = {name: [] for name in model.constraints}
        for barrier, links in model.compiled[self.program]:
            for member in model.parameters.rows(barrier.family, p):
                found[barrier.name].append(links(*point, member).full().ravel())
        return {name: min(chains, key=lambda b: b[0], default=np.empty(0)) for name, chains in found.items()}


def write(target: Vector, value: Any, what: str) -> None:
    """Copies a caller's array into a kernel's slot, refusing any other shape."""
    if type(value) is not np.ndarray or value.shape != target.shape or value.dtype.kind not in "fiu":
        value = validation.array(what, value, target.shape)
    target[...] = value


def require_finite(what: str, rows: Vector) -> None:
    finite = np.isfinite(rows)
    if not finite.all():
        row = int(np.argmin(finite.all(axis=1)))
        where = f" of environment {row}" if len(rows) > 1 else ""
        raise Error(f"The {what}{where} must hold finite numbers, not {rows[row]}. It was not used.")
