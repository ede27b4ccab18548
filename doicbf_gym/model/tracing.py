"""Calls a user's function on symbols, and reports its mistakes in the user's terms."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from doicbf_gym.errors import Error
from doicbf_gym.model.parameters import Parameters
from doicbf_gym.model.parts import Function
from doicbf_gym.model.symbols import Symbol, symbols, to_matrix
from doicbf_gym.native import Block


class Expression(NamedTuple):
    """A traced result. With a `family` it is evaluated once for each member."""

    values: Any
    family: str | None = None


class Tracer:
    """The symbols that a system's functions are traced on: state, input, disturbance, time, parameters."""

    def __init__(self, nx: int, nu: int, nd: int, parameters: Parameters) -> None:
        self.x, self.u, self.d = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("d", nd)
        self.t, self.p = ca.SX.sym("t"), parameters.p
        self.parameters = parameters

    def trace(
        self,
        what: str,
        function: Function,
        arguments: Sequence[Any],
        shape: tuple[int, ...] | None = None,
        optional: Mapping[str, Any] | None = None,
    ) -> Expression:
        """Traces `function(*arguments)`, adding `t`, parameters and `optional` values that it names.

        A result of any length (`shape=None`) may also name one family.
        """
        if not callable(function):
            raise Error(f"{what} must be a function, not {function!r}.")
        offered = {"t": Symbol(self.t), **self.parameters.symbols}
        offered |= {name: symbols(value) for name, value in (optional or {}).items()}
        if shape is None:
            offered |= {name: symbols(member) for name, member in self.parameters.members.items()}
        named = {name: offered[name] for name in _wanted(what, function, len(arguments), offered)}
        families = [name for name in named if name in self.parameters.members]
        if len(families) > 1:
            raise Error(f"{what} takes the families {families}, but can loop over one only. Split it.")
        try:
            result = function(*(symbols(a) if isinstance(a, ca.SX) else a for a in arguments), **named)
            array = np.asarray(result, dtype=object)
            values = to_matrix(array if shape is not None else array.ravel())
        except Exception as problem:
            cause = problem.__cause__ if isinstance(problem.__cause__, Error) else problem
            reason = str(cause) if isinstance(cause, Error) else f"{type(cause).__name__}: {cause}."
            sizes = f"x has {self.x.numel()} entries and u has {self.u.numel()}"
            raise Error(f"{what} could not be traced ({sizes}). {reason}") from problem
        if shape is not None:
            values = _shaped(what, values, array.shape, shape)
        if values.numel() == 0 or any(v.is_constant() and np.isnan(float(v)) for v in values.nonzeros()):
            raise Error(f"{what} returned {result!r}. It must return at least one number, and no NaN.")
        return Expression(values, families[0] if families else None)

    def block(self, values: Any, family: str | None = None) -> Block:
        """Values to compile. A matrix is written row by row."""
        if family is None:
            return Block(ca.vec(values.T))
        return Block(ca.vec(values.T), self.parameters.members[family], self.parameters.headers[family])


def _wanted(what: str, function: Function, positional: int, offered: Mapping[str, Any]) -> list[str]:
    try:
        declared = list(inspect.signature(function).parameters.values())[positional:]
    except ValueError:  # A builtin with no signature
        return []
    for item in declared:
        variadic = item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD)
        if item.name not in offered and item.default is item.empty and not variadic:
            raise Error(
                f"{what} asks for {item.name!r}. After its first {positional} argument(s) it may ask for: "
                f"{', '.join(offered)}."
            )
    return [item.name for item in declared if item.name in offered]


def _shaped(what: str, values: Any, found: tuple[int, ...], shape: tuple[int, ...]) -> Any:
    if [n for n in found if n != 1] != [n for n in shape if n != 1]:
        raise Error(f"{what} must return shape {shape}, but returned shape {found}.")
    return ca.reshape(values, shape[0], int(np.prod(shape[1:])))
