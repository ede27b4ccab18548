"""`System`: one description of the dynamics, the limits and the escape."""

import functools
import inspect
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from doicbf_gym.errors import Error
from doicbf_gym.model import gains, inputs, validation
from doicbf_gym.model.description import Description
from doicbf_gym.model.equations import Equations
from doicbf_gym.model.parameters import Parameters
from doicbf_gym.model.parts import Backup, Constraint, Disturbance, Function
from doicbf_gym.model.substeps import choose_substeps
from doicbf_gym.native import Vector

_LONGEST_DELAY = 100  # Periods
_MOST_STATES = 10_000
_Constructor = TypeVar("_Constructor", bound=Callable[..., None])


def _keeping_arguments(construct: _Constructor) -> _Constructor:
    """Keeps them as given, so that `replace` and unpickling derive the rest afresh."""
    names = list(inspect.signature(construct).parameters)[1:]

    @functools.wraps(construct)
    def keeping(self: Any, *arguments: Any, **keywords: Any) -> None:
        construct(self, *arguments, **keywords)
        self._arguments = dict(zip(names, arguments, strict=False)) | keywords

    return cast(_Constructor, keeping)


class System(Description):
    """`x' = F(x, u) + l(x) d`, with the input held for `dt` seconds. Treat it as immutable.

    Functions are written in ordinary NumPy, and traced once. After its usual arguments, any of them may ask by name
    for `t` (seconds since reset) and for parameters.

    Args:
        dynamics: `F(x, u)`, which need not be affine in `u`.
        state_dim: the length of `x`.
        input_bounds: the least and the greatest input. Either may be infinite.
        dt: the sampling period, in seconds.
        constraints: what must hold at all times, by name.
        disturbance: `l(x)` and the bounds on `d`.
        backup: the escape manoeuvre, without which there is no guard and no guarantee.
        input_rate: the most that each input may change in a second (`inf` for no limit).
        parameters: defaults of values that may change at any step, by name.
        families: default rows of tables whose length may change too, such as obstacles. A
            constraint, terminal set or certificate that asks for one is applied to each row.
        integrator: how the plant moves between samples: "rk4" for continuous time, "euler",
            "semi-implicit", or a function `(x, u, d) -> next x`.
        substeps: integration steps in a period. By default "rk4" takes as many as the dynamics need.
        domain: `function(x)`, all above zero where the model holds. The observer skips a period in which the
            edge is within reach, so that it does not take a hard stop for a disturbance.
        observer_gain: beta (1/s), one for all channels or one each. By default 0.3 / dt. Under noise it is the
            most that the observer uses: it picks a lower gain from the noise and the rate bound.
        angles: the indices of the states that are the same modulo 2 pi, and may be measured wrapped.
        noise: the most that each measured state can differ from the true one, or one bound for all. The error
            may jump anywhere in that range at each sample.
        smoothing: under noise, trades room for a quiet input. At 0 the filter acts on each measurement at once.
        delay: the input returned at step `k` acts from step `k + delay`. Until then the input of `reset` holds.
        discrete_inputs: the only values that the input takes. Row `i` is action `i` of a `Discrete` space.
    """

    _arguments: dict[str, Any]

    @_keeping_arguments
    def __init__(
        self,
        dynamics: Function,
        state_dim: int,
        input_bounds: tuple[ArrayLike, ArrayLike],
        dt: float,
        constraints: Mapping[str, Constraint],
        disturbance: Disturbance | None = None,
        backup: Backup | None = None,
        *,
        input_rate: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        families: Mapping[str, ArrayLike] | None = None,
        integrator: str | Function = "rk4",
        substeps: int | None = None,
        domain: Function | None = None,
        observer_gain: ArrayLike | None = None,
        angles: Sequence[int] = (),
        noise: ArrayLike | None = None,
        smoothing: float = 1.0,
        delay: int = 0,
        discrete_inputs: ArrayLike | None = None,
    ) -> None:
        _check_parts(constraints, disturbance, backup)
        self.dynamics, self.constraints = dynamics, dict(constraints)
        self.disturbance, self.backup = disturbance, backup
        self.integrator, self.domain = integrator, domain
        self.state_dim = validation.whole("state_dim", state_dim, most=_MOST_STATES)
        self.angles = _angles(angles, self.state_dim)
        self.dt = validation.positive("dt", dt)
        self.observer_gain = 0.3 / self.dt if observer_gain is None else observer_gain
        self.input_bounds = inputs.bounds(input_bounds)
        self.input_range = inputs.typical_range(*self.input_bounds)
        self.input_span = self.input_range[1] - self.input_range[0]
        self.discrete_inputs = inputs.choices(discrete_inputs, *self.input_bounds)
        self.input_dim = self.input_bounds[0].size
        self.input_rate = inputs.rate(input_rate, self.input_dim)
        self.noise, self.delay = noise_bounds(noise, self.state_dim), delay_steps(delay)
        self.smoothing = validation.positive("smoothing", smoothing, or_zero=True)
        self._equations = Equations(self, Parameters(parameters or {}, families or {}))
        for guarded in (False, True):  # So that a mistake in the gains shows here
            gains.resolve(self._equations, None, guarded)
        self.substeps = choose_substeps(self._equations, substeps)

    @property
    def relative_degrees(self) -> dict[str, int]:
        """How often each constraint is differentiated before the input appears (the most, of several values)."""
        return {name: max(degrees) for name, degrees in self._equations.degrees.items()}

    def replace(self, **changes: Any) -> "System":
        """A system like this one, with some of the constructor's arguments changed."""
        return System(**(self._arguments | changes))

    def __setattr__(self, name: str, value: Any) -> None:
        if "_arguments" in vars(self) and name in _ARGUMENTS:
            advice = f"Use system.replace({name}=...), which gives a new one."
            warnings.warn(f"The System was already built from its {name}, and may ignore this. {advice}", stacklevel=2)
        super().__setattr__(name, value)

    def __deepcopy__(self, memo: Any) -> "System":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (cloudpickle.dumps(self._arguments),)  # Plain pickle refuses lambdas.


_ARGUMENTS = frozenset(inspect.signature(System).parameters)


def equations(system: System) -> Equations:
    """The traced form of a system, for the rest of the package."""
    if not isinstance(system, System):
        raise Error(f"Expected a dg.System, not {system!r}.")
    return system._equations


def noise_bounds(noise: Any, size: int) -> Vector:
    if noise is None or isinstance(noise, numbers.Real):
        return np.full(size, validation.positive("noise", noise or 0.0, or_zero=True))
    return validation.magnitudes("noise (one bound for each state)", noise, size)


def delay_steps(delay: Any) -> int:
    steps = validation.whole("delay (in periods, not seconds)", delay, least=0)
    if steps > _LONGEST_DELAY:
        raise Error(f"delay must be at most {_LONGEST_DELAY} periods, not {delay}. Use a longer dt.")
    return steps


@functools.lru_cache(maxsize=8)  # Worker processes send the same system again and again.
def _rebuild(arguments: bytes) -> System:
    return System(**cloudpickle.loads(arguments))


def _check_parts(constraints: Any, disturbance: Any, backup: Any) -> None:
    if not isinstance(constraints, Mapping) or not constraints:
        raise Error(f"constraints must be a dict of at least one name and dg.Constraint, not {constraints!r}.")
    for name, constraint in constraints.items():
        if not isinstance(name, str) or not isinstance(constraint, Constraint):
            raise Error(f"Write constraint {name!r} as 'name': dg.Constraint(lambda x, u: ...).")
    if not isinstance(disturbance, Disturbance | None):
        raise Error(f"disturbance must be a dg.Disturbance or None, not {disturbance!r}.")
    if not isinstance(backup, Backup | None):
        raise Error(f"backup must be a dg.Backup or None, not {backup!r}.")


def _angles(angles: Any, state_dim: int) -> tuple[int, ...]:
    if np.ndim(angles) != 1 or any(validation.whole("An index in angles", i, least=0) >= state_dim for i in angles):
        raise Error(f"angles must list indices of states, from 0 to {state_dim - 1}, not {angles!r}.")
    return tuple(sorted({int(i) for i in angles}))
