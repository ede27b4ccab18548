"""From recorded or typed points to knots that a spline can pass through without swinging.

Points are complex numbers x + iy, in metres.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doicbf_gym.roads._source import Floats, Source, first

Points = NDArray[np.complex128]

_MIN_RECORDED_POINTS = 20  # fewer points, or points further apart, are deliberate and never noise
_MAX_RECORDED_STEP = 8.0  # m
_CURVATURE_NOISE = 0.015  # 1/m
_JITTER = 2.0  # m that a standing receiver may wander
_REVERSAL = np.radians(160)
_MAX_STEP_RATIO = 3.0


class Knots(NamedTuple):
    points: Points  # on a closed path the last repeats the first
    closed: bool


def make_knots(points: Points, closed: bool | None, source: Source) -> Knots:
    rows = np.flatnonzero(np.diff(points, prepend=np.nan) != 0)
    if len(rows) < 2:
        raise source.error("a path needs two different points or more. Add rows.")
    points, kept, reach = _without_noise(points[rows])
    rows = rows[kept]

    returns = len(points) > 2 and abs(points[-1] - points[0]) <= reach
    if closed is None:
        closed = returns or _lacks_only_the_last_step(points)
    if closed:
        distinct = len(points) - returns
        if distinct < 3:
            raise source.error("a closed path needs three different points or more. Add rows.")
        points, rows = np.append(points[:distinct], points[0]), np.append(rows[:distinct], rows[0])

    turns = _turns(np.append(points, points[1]) if closed else points)
    if (corner := first(np.abs(turns) > _REVERSAL)) is not None:
        raise source.error(
            "the path doubles back here, which a car that drives forwards cannot follow. Put the points "
            "in driving order, with no stray ones and no overlap at the end of a lap.",
            int(rows[corner + 1]),
        )
    return Knots(_with_straights_pinned(points, closed), bool(closed))


def _steps(points: Points) -> Floats:
    return np.abs(np.diff(points))


def _turns(points: Points) -> Floats:
    """The angle turned at each inner point."""
    chords = np.diff(points)
    return np.angle(chords[1:] * chords[:-1].conj())


def _without_noise(points: Points) -> tuple[Points, NDArray[np.intp], float]:
    """Average neighbours over the shortest reach that leaves a smooth line.

    Returns the averages, the index of the first point in each, and the reach.
    """
    reach = min(0.25 * float(np.median(_steps(points))), 0.5)  # merges only points that nearly repeat
    means, starts = _merge(points, reach)
    while _is_noisy(means, reach):
        reach = max(1.4 * reach, float(np.median(_steps(means))))
        means, starts = _merge(points, reach)
    return means, starts, reach


def _merge(points: Points, reach: float) -> tuple[Points, NDArray[np.intp]]:
    """Replace each run of points within `reach` of its first by their mean. The two ends stay put."""
    indices, anchor = [0], complex(points[0])
    for index, point in enumerate(points.tolist()):
        if abs(point - anchor) > reach:
            indices.append(index)
            anchor = point
    starts = np.array(indices if len(indices) > 1 else [0, len(points) - 1])
    means = np.add.reduceat(points, starts)
    means /= np.diff(starts, append=len(points))
    means[[0, -1]] = points[[0, -1]]
    return means, starts


def _is_noisy(points: Points, reach: float) -> bool:
    steps = _steps(points)
    if len(points) < _MIN_RECORDED_POINTS or np.median(steps) > _MAX_RECORDED_STEP:
        return False
    turns, spans = _turns(points), steps[:-1] + steps[1:]
    if reach < _JITTER and np.any((np.abs(turns) > 0.6 * np.pi) & (spans < 2 * _JITTER)):
        return True
    # A road's curvature changes steadily from point to point, and that of noise zigzags.
    curvature = 2 * turns / spans
    zigzag = np.quantile(np.abs(np.diff(curvature, 2)), 0.6)
    return bool(zigzag > max(_CURVATURE_NOISE, 0.3 * np.median(np.abs(curvature))))


def _lacks_only_the_last_step(points: Points) -> bool:
    """Whether one more ordinary step, taken onwards, leads back to the start."""
    steps, gap = _steps(points), abs(points[0] - points[-1])
    is_near = gap <= 1.5 * max(steps[0], steps[-1], np.median(steps)) and gap <= 0.15 * steps.sum()
    return bool(is_near and abs(_turns(points[[-2, -1, 0]])[0]) < np.radians(60))


def _with_straights_pinned(points: Points, closed: bool) -> Points:
    """Add points along each step that is far longer than its neighbour, where a spline would bulge."""
    steps = _steps(points)
    before, after = np.roll(steps, 1), np.roll(steps, -1)
    if not closed:
        before[0], after[-1] = steps[0], steps[-1]
    places: list[int] = []
    added: list[complex] = []
    for index in np.flatnonzero(steps > _MAX_STEP_RATIO * np.minimum(before, after)).tolist():
        fractions = [
            *_doubling(before[index] / steps[index]),
            0.5,
            *(1 - fraction for fraction in reversed(_doubling(after[index] / steps[index]))),
        ]
        places += [index + 1] * len(fractions)
        added += [points[index] + fraction * (points[index + 1] - points[index]) for fraction in fractions]
    return np.insert(points, places, added)


def _doubling(fraction: float) -> list[float]:
    """Fractions of a step that double from the given one, and stop well short of the middle."""
    fractions = []
    while (fraction := 2 * fraction) < 0.35:
        fractions.append(fraction)
    return fractions
