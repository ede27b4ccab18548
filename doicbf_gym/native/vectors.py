"""Small loops that every kernel needs."""

import math

from doicbf_gym.native.kernels import kernel
from doicbf_gym.native.pointers import Vector


@kernel
def copy(size: int, source: Vector, target: Vector) -> None:
    for i in range(size):
        target[i] = source[i]


@kernel
def fill(size: int, target: Vector, value: float) -> None:
    for i in range(size):
        target[i] = value


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def dot(size: int, a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@kernel
def least(size: int, values: Vector) -> float:
    """The least value, with NaN counted as minus infinity so that it never passes for safe."""
    result = math.inf
    for i in range(size):
        if not values[i] >= result:
            result = -math.inf if math.isnan(values[i]) else values[i]
    return result


@kernel
def all_finite(size: int, values: Vector) -> bool:
    for i in range(size):
        if not math.isfinite(values[i]):
            return False
    return True
