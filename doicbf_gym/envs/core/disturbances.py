"""Disturbance generators. Each uses its channel's whole bound and rate, and exceeds neither."""

import enum
import math

from doicbf_gym.envs.core.chance import choice, uniform, up_to
from doicbf_gym.envs.core.records import Episode, Task
from doicbf_gym.native import kernel, tail
from doicbf_gym.native.vectors import clip, copy, fill

SLOPE, AMPLITUDE, PHASE, SHAPE_WIDTH = 0, 1, 2, 3
_WALK_SECONDS = 2.0  # The mean time for which a random walk keeps its slope


class Kind(enum.IntEnum):
    CONSTANT = 0
    RAMP = 1
    SINUSOID = 2
    RANDOM_WALK = 3
    RANDOM = 4  # One of those above, drawn for each channel and episode
    NONE = 5  # Stays at the task's `level`


@kernel
def begin_disturbance(task: Task, episode: Episode) -> None:
    """Sets `d_next` to the disturbance at time zero."""
    fill(task.flow.nd, episode.d_next, 0.0)
    for j in range(task.generated):
        bound, shape = task.bound[j], tail(episode.shapes, j * SHAPE_WIDTH)
        kind = choice(episode, Kind.RANDOM.value) if task.kind == Kind.RANDOM else task.kind
        shape[SLOPE] = math.copysign(up_to(episode, 0.3, 1.0) * _rate(task, j), uniform(episode, -1.0, 1.0))
        shape[AMPLITUDE] = up_to(episode, 0.5, 1.0) * bound
        shape[PHASE] = uniform(episode, 0.0, 2 * math.pi)
        value = up_to(episode, -bound, bound)
        if kind == Kind.SINUSOID:
            value = shape[AMPLITUDE] * math.sin(shape[PHASE])
        episode.kinds[j] = kind
        episode.d_next[j] = task.level[j] if kind == Kind.NONE else value
    if episode.script_rows:
        copy(task.flow.nd, episode.script, episode.d_next)


@kernel
def shift_disturbance(task: Task, episode: Episode) -> None:
    """Moves on to the sample `episode.steps`: `d_next` becomes `d`, and a new one is drawn."""
    nd = task.flow.nd
    copy(nd, episode.d_next, episode.d)
    if episode.script_rows:
        copy(nd, tail(episode.script, nd * min(episode.steps + 1, episode.script_rows - 1)), episode.d_next)
        return
    for j in range(task.generated):
        episode.d_next[j] = _following(task, episode, j)
    if task.has_drive:
        task.drive(task, episode)


@kernel
def _following(task: Task, episode: Episode, j: int) -> float:
    kind, shape = episode.kinds[j], tail(episode.shapes, j * SHAPE_WIDTH)
    value, bound, dt = episode.d[j], task.bound[j], task.flow.dt
    if kind == Kind.CONSTANT or kind == Kind.NONE or bound == 0:
        return value
    if kind == Kind.SINUSOID:
        shape[PHASE] += dt * shape[SLOPE] / shape[AMPLITUDE]
        return shape[AMPLITUDE] * math.sin(shape[PHASE])
    if kind == Kind.RANDOM_WALK and uniform(episode, 0.0, _WALK_SECONDS) < dt:
        shape[SLOPE] = up_to(episode, -1.0, 1.0) * _rate(task, j)
    if abs(value) >= bound:
        shape[SLOPE] = math.copysign(shape[SLOPE], -value)
    return clip(value + dt * shape[SLOPE], -bound, bound)


@kernel
def _rate(task: Task, j: int) -> float:
    """A channel with no rate bound crosses its range in a second."""
    return task.rate[j] if task.rate[j] < math.inf else 2 * task.bound[j]
