"""What a filter's corrections say about a policy's actions: each refuses a half-space of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doicbf_gym.errors import Error
from doicbf_gym.model import System
from doicbf_gym.native import Vector

_ROUNDING = 1e-3  # In half-ranges of the input: a shorter move is no correction.
_FULL = 0.3  # Likewise: a longer move counts for no more, and nor does one as long as the actuator can make.
_SAMPLES_A_TERM = 8


class Steps(NamedTuple):
    """What the filter was asked and did, one row a step."""

    action: Vector
    """As the policy gave it to the outermost wrapper."""
    last: Vector
    """The input applied before, or NaN at the start of an episode."""
    applied: Vector
    corrected: NDArray[np.bool_]


class HalfSpaces(NamedTuple):
    """One row a step, with zeros where nothing was refused.

    `normal . action - offset` is how far an action reaches into what was refused, in half-ranges of the input.
    """

    normal: Vector
    offset: Vector
    size: Vector
    """Of the correction, from 0 to 1."""


class Refusals:
    """Turns corrections of the input into half-spaces of the policy's action.

    The action need not be the input: it may be the input's rate, and wrappers may rescale it. In all such cases the
    request is affine in the action and the last input, and the steps that passed unchanged show how.
    """

    def __init__(self, system: System) -> None:
        self._low, self._high = system.input_bounds
        self._half, self._most_change = (self._high - self._low) / 2, system.input_rate * system.dt
        self._passed: list[Vector] = []
        self._request: Vector | None = None  # The matrix from (action, last input, 1) to the input asked for

    def half_spaces(self, steps: Steps) -> HalfSpaces:
        causes = np.column_stack([steps.action, steps.last, np.ones(len(steps.last))])
        known = np.isfinite(causes).all(axis=1)
        if self._request is None:
            unclipped = (
                np.minimum(steps.applied - self._low, self._high - steps.applied) > _ROUNDING * self._half
            ).all(1)
            self._learn_request(causes, steps.applied, known & unclipped & ~steps.corrected)
        normal, offset, size = found = HalfSpaces(np.zeros(steps.action.shape), *np.zeros((2, len(causes))))
        if self._request is None:
            return found

        rows = np.flatnonzero(known & steps.corrected)
        asked, last, applied = causes[rows] @ self._request, steps.last[rows], steps.applied[rows]
        # The actuator's own limits would cut the request without the filter too.
        feasible = np.clip(np.clip(asked, self._low, self._high), last - self._most_change, last + self._most_change)
        move = (feasible - applied) / self._half
        length = np.linalg.norm(move, axis=1, keepdims=True)
        direction = np.where(length > _ROUNDING, move, 0) / (np.maximum(length, _ROUNDING) * self._half)
        normal[rows] = direction @ self._request[: steps.action.shape[1]].T
        offset[rows] = (normal[rows] * steps.action[rows]).sum(axis=1) - (direction * (asked - applied)).sum(axis=1)
        strides = np.linalg.norm((feasible - applied) / np.minimum(_FULL * self._half, self._most_change), axis=1)
        size[rows] = np.minimum(strides, 1) * (length[:, 0] > _ROUNDING)
        return found

    def _learn_request(self, causes: Vector, applied: Vector, passed: NDArray[np.bool_]) -> None:
        self._passed.extend(np.column_stack([causes, applied])[passed])
        terms = causes.shape[1]
        if len(self._passed) < _SAMPLES_A_TERM * terms:
            return
        causes, applied = np.split(np.array(self._passed), [terms], axis=1)
        request = np.linalg.lstsq(causes, applied)[0].astype(float)
        if (error := np.abs((causes @ request - applied) / self._half).max()) > _ROUNDING:
            raise Error(
                f"Actions that the filter passed reach it changed in a way that is not linear (by {error:.2g} of "
                "the input's half-range), so its corrections cannot be traced back to the policy. Remove the "
                "wrapper that does this, or use RescaleAction."
            )
        self._request, self._passed = request, []
