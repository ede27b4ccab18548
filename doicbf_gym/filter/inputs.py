"""The inputs that the actuator can take in this period."""

import math

import numpy as np

from doicbf_gym.filter.records import Memory, Program
from doicbf_gym.native import Vector, kernel
from doicbf_gym.native.vectors import clip


@kernel
def reach(program: Program, last: Vector, j: int) -> tuple[float, float]:
    """The range of input `j` that its bounds and its rate limit allow after the input `last`."""
    change = program.most_change[j]
    return max(program.low[j], last[j] - change), min(program.high[j], last[j] + change)


@kernel
def realise(program: Program, memory: Memory, u: Vector) -> None:
    """Makes `u` an input that can be applied exactly: in reach, and of the action space's precision."""
    for j in range(program.nu):
        low, high = reach(program, memory.u, j)
        value = clip(u[j], low, high)
        u[j] = to_single(value, low, high) if memory.single_precision else value


@kernel
def to_single(value: float, low: float, high: float) -> float:
    """The nearest float32 value that is not outside `[low, high]`."""
    rounded = np.float64(np.float32(value))
    if rounded < low or rounded > high:
        rounded = np.float64(np.float32(value + math.copysign(1e-7 * value, value - rounded)))
    return rounded


@kernel
def distance(program: Program, a: Vector, b: Vector) -> float:
    total = 0.0
    for j in range(program.nu):
        total += ((a[j] - b[j]) / program.span[j]) ** 2
    return math.sqrt(total)
