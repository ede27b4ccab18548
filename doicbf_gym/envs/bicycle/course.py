"""A path as the table that the bicycle's kernels read, with the speed at which each corner can be taken."""

import warnings

import numpy as np

from doicbf_gym.native import Vector
from doicbf_gym.roads import Path

# The table's columns
EAST, NORTH, COS, SIN, CURVATURE, ADVISED, WIDTH = range(7)

_CORNERING = 0.7  # Of the lateral limit, which leaves some to steer with
_SLOWING = 1.0  # m/s^2, before a corner


def tabulate(path: Path, set_speed: float, max_lateral: float) -> Vector:
    advised = _advised_speeds(path, set_speed, max_lateral)
    columns = path.x, path.y, np.cos(path.heading), np.sin(path.heading), path.curvature, advised
    return np.column_stack(columns).ravel()


def warn_if_too_tight(path: Path, turning_radius: float) -> None:
    if path.tightest_radius < turning_radius:
        factor = np.ceil(15 * turning_radius / path.tightest_radius) / 10
        warnings.warn(
            f"The path's tightest radius is {path.tightest_radius:.3g} m, but the car cannot turn tighter than "
            f"{turning_radius:.3g} m. Enlarge the path, for example with scale={factor:g}, or shorten the wheelbase.",
            stacklevel=3,
        )


def _advised_speeds(path: Path, set_speed: float, max_lateral: float) -> Vector:
    """The fastest speeds from which every later corner can be reached at its own limit."""
    limits = np.minimum(set_speed**2, _CORNERING * max_lateral / np.maximum(np.abs(path.curvature), 1e-9))
    squared = np.concatenate([limits, limits[1:]]) if path.closed else limits
    run_up = 2 * _SLOWING * path.spacing * np.arange(len(squared))
    reachable = np.minimum.accumulate((squared + run_up)[::-1])[::-1] - run_up
    return np.sqrt(np.maximum(reachable[: len(limits)], 0))
