"""Stand-ins for numbers that record what NumPy-style code does to them, as CasADi expressions.

CasADi's own symbols would do, but `math.sin` of one is silently NaN, and NumPy calls on them depend on a
process-wide setting that is not ours to change.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from doicbf_gym.errors import Error

_SAME_NAME = "sin cos tan sinh cosh tanh exp expm1 log log1p log10 sqrt floor ceil sign hypot copysign fmod"
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ca, name) for name in _SAME_NAME.split()},
    **{f"arc{name}": getattr(ca, f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("absolute", "fabs"), ca.fabs),
    **dict.fromkeys(("minimum", "fmin"), ca.fmin),
    **dict.fromkeys(("maximum", "fmax"), ca.fmax),
    **dict.fromkeys(("power", "float_power"), operator.pow),
    **dict.fromkeys(("logical_and", "bitwise_and"), ca.logic_and),
    **dict.fromkeys(("logical_or", "bitwise_or"), ca.logic_or),
    **dict.fromkeys(("logical_not", "invert"), ca.logic_not),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "log2": lambda a: ca.log(a) / math.log(2),
    "floor_divide": lambda a, b: ca.floor(a / b),
    "remainder": lambda a, b: a - b * ca.floor(a / b),
    "clip": lambda a, low, high: ca.fmin(ca.fmax(a, low), high),
    "erf": ca.erf,
}


def _elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    def scalar(*items: Any) -> Symbol:
        return Symbol(function(*map(expression, items)))

    if all(isinstance(operand, Symbol | float | int) for operand in operands):
        return scalar(*operands)
    return _as_symbols(np.frompyfunc(scalar, len(operands), 1)(*map(_plain, operands)))


def _plain(value: Any) -> Any:
    return np.asarray(value, dtype=object)


def _as_symbols(value: Any) -> Any:
    return value.view(Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    if ufunc.__name__ == "matmul":
        result = _as_symbols(np.matmul(*map(_plain, inputs)))
    elif ufunc.__name__ not in _UFUNCS:
        raise Error(f"{ufunc.__name__} cannot be compiled. Use arithmetic, np.where or: {_SAME_NAME}.")
    elif method == "__call__":
        result = _elementwise(_UFUNCS[ufunc.__name__], *inputs)
    else:
        binary = np.frompyfunc(functools.partial(_elementwise, _UFUNCS[ufunc.__name__]), 2, 1, identity=None)
        options.pop("dtype", None)
        result = _as_symbols(getattr(binary, method)(*map(_plain, inputs), **options))
    if out is None:
        return result
    out[0][...] = result
    return out[0]


def _array_function(_: Any, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
    if function is np.where:
        return _elementwise(ca.if_else, *arguments)
    if function is np.linalg.solve:
        matrix, right = arguments
        return symbols(ca.solve(to_matrix(matrix), to_matrix(right))).reshape(np.shape(right))
    arguments = [_plain(a).view(Symbols) if isinstance(a, Symbol) else a for a in arguments]
    return _as_symbols(function._implementation(*arguments, **options))


class Symbol:
    """One real number whose value is not known yet."""

    __slots__ = ("expression",)
    __array_ufunc__ = _ufunc
    __array_function__ = _array_function

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def __float__(self) -> NoReturn:
        raise Error(
            "A state or input was turned into a Python float. Use np.sin rather than math.sin, avoid float() "
            "and dtype=float, and return a list rather than filling an array made by np.zeros."
        )

    __int__ = __index__ = __float__

    def __bool__(self) -> NoReturn:
        raise Error(
            "Python cannot branch on a state or input. Use np.where(condition, a, b) rather than `if`, "
            "np.maximum and np.minimum rather than max and min, and & and | rather than `and` and `or`."
        )


def _method(name: str, reflected: bool = False) -> Callable[..., Any]:
    return lambda *operands: _elementwise(_UFUNCS[name], *(operands[::-1] if reflected else operands))


_BINARY = "add:add sub:subtract mul:multiply truediv:divide pow:power mod:remainder floordiv:floor_divide"
_BINARY += " and:logical_and or:logical_or"
_OTHERS = "neg:negative pos:positive abs:absolute invert:invert lt:less le:less_equal gt:greater"
_OTHERS += " ge:greater_equal eq:equal ne:not_equal"
for _operator, _name in (pair.split(":") for pair in f"{_BINARY} {_OTHERS}".split()):
    setattr(Symbol, f"__{_operator}__", _method(_name))
for _operator, _name in (pair.split(":") for pair in _BINARY.split()):
    setattr(Symbol, f"__r{_operator}__", _method(_name, reflected=True))
for _name in _UFUNCS:  # On a plain object array, np.sin calls each element's `sin` method.
    setattr(Symbol, _name, _method(_name))


class Symbols(np.ndarray):
    """An array of symbols."""

    __array_ufunc__ = _ufunc
    __array_function__ = _array_function  # type: ignore[assignment]


def symbols(column: Any) -> Any:
    """A CasADi matrix as a flat array of symbols, row by row."""
    array = np.empty(column.numel(), dtype=object)
    array[:] = [Symbol(element) for element in ca.vertsplit(ca.vec(column.T))] if column.numel() else []
    return array.view(Symbols)


def expression(value: Any) -> Any:
    """A symbol or a number as a CasADi scalar."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.expression if isinstance(value, Symbol) else ca.SX(float(value))


def to_matrix(values: Any) -> Any:
    """Nested symbols and numbers as a CasADi matrix; a flat sequence becomes a column."""
    array = _plain(values)
    flat = ca.vertcat(ca.SX(0, 1), *map(expression, array.flat))
    return ca.reshape(flat, array.shape[1], array.shape[0]).T if array.ndim == 2 else flat
