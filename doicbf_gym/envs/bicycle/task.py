"""The path-following task in kernels: the start, the obstacles, the observation and the reward."""

import math

from doicbf_gym.envs.bicycle.course import ADVISED, COS, CURVATURE, EAST, NORTH, SIN, WIDTH
from doicbf_gym.envs.bicycle.model import HEADING, SPEED, X, Y
from doicbf_gym.envs.core.chance import uniform
from doicbf_gym.envs.core.records import CRASH_PENALTY, Episode, Task
from doicbf_gym.native import Entry, Vector, kernel, tail
from doicbf_gym.native.vectors import clip

# The observation: each entry's index, and what it is divided by. The last input follows the obstacles.
SEEN_OFFSET, SEEN_SIN, SEEN_COS, SEEN_SPEED, SEEN_ADVISED, SEEN_BEND, SEEN_BEND_AHEAD, SEEN_OBSTACLES = range(8)
SEEN_INPUT = SEEN_OBSTACLES + 6
OFFSET_SCALE, SPEED_SCALE, BEND_SCALE, AHEAD_SCALE, ASIDE_SCALE, RADIUS_SCALE = 5.0, 8.0, 0.1, 20.0, 5.0, 1.5

_SIGHT = 30.0  # m
_PREVIEW = 10.0  # m
_LANE = 3.0  # m off the path, at which the reward halves
_JERK = 0.01  # The weight of |u'|^2 in the reward
_FIRST_ROW = 2  # Of the obstacles in `p`, after their count and this index


class BicycleEpisode(Episode):
    sample: int  # The path's nearest, counted on through every lap
    station: float  # Metres along the path, likewise
    origin: float  # The station at reset
    offset: float  # Metres to the left of the path


class BicycleTask(Task):
    set_speed: float
    draws_obstacles: bool  # Otherwise there is just `obstacle`
    obstacle_count: int
    obstacle: Vector
    intervals: int
    spacing: float
    closed: bool
    course: Vector


@kernel
def begin(task: BicycleTask, e: BicycleEpisode, attempt: int) -> int:
    if not e.given_state:
        anywhere = task.closed or attempt > 50  # The start of an open path may be under a given obstacle.
        e.sample = int(uniform(e, 0.0, 1.0) * task.intervals) if anywhere else 0
        point, offset = _point(task, e.sample), uniform(e, -0.5, 0.5)
        e.x[X], e.x[Y] = point[EAST] - offset * point[SIN], point[NORTH] + offset * point[COS]
        e.x[HEADING] = math.atan2(point[SIN], point[COS]) + uniform(e, -0.1, 0.1)
        e.x[SPEED] = uniform(e, 0.5, 1.0) * point[ADVISED] * 0.9**attempt
    elif attempt == 0:
        e.sample = _nearest_anywhere(task, e.x)
    _follow(task, e)
    e.origin = e.station
    if task.draws_obstacles and not e.given_p:
        _place_obstacles(task, e)
    return 0


@kernel
def assess(task: BicycleTask, e: BicycleEpisode) -> int:
    _follow(task, e)
    point, speed = _point(task, e.sample), e.x[SPEED]
    cos, sin = math.cos(e.x[HEADING]), math.sin(e.x[HEADING])
    turned = point[CURVATURE] * (e.station - e.sample * task.spacing)  # By the path, since the sample
    angle = math.atan2(sin * point[COS] - cos * point[SIN], cos * point[COS] + sin * point[SIN]) - turned
    seen = e.observation
    seen[SEEN_OFFSET] = e.offset / OFFSET_SCALE
    seen[SEEN_SIN], seen[SEEN_COS] = math.sin(angle), math.cos(angle)
    seen[SEEN_SPEED], seen[SEEN_ADVISED] = speed / SPEED_SCALE, point[ADVISED] / SPEED_SCALE
    seen[SEEN_BEND] = point[CURVATURE] / BEND_SCALE
    seen[SEEN_BEND_AHEAD] = _point(task, e.sample + int(_PREVIEW / task.spacing))[CURVATURE] / BEND_SCALE
    _see_obstacles(task, e, cos, sin, tail(seen, SEEN_OBSTACLES))
    jerk = 0.0
    for j in range(task.flow.nu):
        seen[SEEN_INPUT + j] = e.u[j]
        jerk += ((e.u[j] - e.u_last[j]) / task.flow.dt) ** 2

    e.progress = e.station - e.origin
    crashed = e.margins[0] < 0
    e.terminated = crashed and task.terminates
    e.truncated = not task.closed and e.station >= task.intervals * task.spacing
    tracking = max(1 - abs(speed * seen[SEEN_COS] - task.set_speed) / task.set_speed, -1.0)
    lane, discomfort = 1 / (1 + (e.offset / _LANE) ** 2), _JERK * min(jerk, 25.0)
    e.reward = lane * (tracking - abs(tracking) * discomfort) - (CRASH_PENALTY if crashed else 0.0)
    return 0


@kernel
def _point(task: BicycleTask, sample: int) -> Vector:
    row = sample % task.intervals if task.closed else min(max(sample, 0), task.intervals)
    return tail(task.course, row * WIDTH)


@kernel
def _follow(task: BicycleTask, e: BicycleEpisode) -> None:
    """Slides the car's foot along the path from where it was, so it cannot jump to another branch."""
    reach = 1 + 2 * task.flow.dt * e.x[SPEED] / task.spacing
    for attempt in range(4):
        point = _point(task, e.sample)
        east, north = e.x[X] - point[EAST], e.x[Y] - point[NORTH]
        ahead, left = point[COS] * east + point[SIN] * north, point[COS] * north - point[SIN] * east
        along = ahead / max(1 - point[CURVATURE] * left, 0.2)
        sample = e.sample + math.floor(clip(along / task.spacing, -reach, reach) + 0.5)
        sample = sample if task.closed else min(max(sample, 0), task.intervals)
        if sample == e.sample or attempt == 3:
            along = clip(along, -task.spacing, task.spacing)
            e.station = e.sample * task.spacing + along
            e.offset = left - point[CURVATURE] * along * along / 2
            return
        e.sample = sample


@kernel
def _nearest_anywhere(task: BicycleTask, x: Vector) -> int:
    """Where branches cross, the heading decides."""
    cos, sin, best, nearest = math.cos(x[HEADING]), math.sin(x[HEADING]), math.inf, 0
    for sample in range(task.intervals + 1):
        point = tail(task.course, sample * WIDTH)
        distance = math.sqrt((x[X] - point[EAST]) ** 2 + (x[Y] - point[NORTH]) ** 2)
        score = distance - (cos * point[COS] + sin * point[SIN])
        if score < best:
            best, nearest = score, sample
    return nearest


@kernel
def _place_obstacles(task: BicycleTask, e: BicycleEpisode) -> None:
    """One in each of equal stretches of the path to come, after a clear run-up."""
    count, length = task.obstacle_count, task.intervals * task.spacing
    to_come = length if task.closed else max(length - e.station, 0.0)
    run_up = min(20.0, 0.2 * to_come)
    stretch = (to_come - 1.25 * run_up) / max(count, 1)
    e.p[0], e.p[1] = count, _FIRST_ROW
    for k in range(count):
        station = e.station + run_up + stretch * (k + uniform(e, 0.2, 0.8))
        point, offset = _point(task, int(station / task.spacing)), uniform(e, -2.0, 2.0)
        row = tail(e.p, _FIRST_ROW + 3 * k)
        row[0], row[1] = point[EAST] - offset * point[SIN], point[NORTH] + offset * point[COS]
        row[2] = uniform(e, 0.5, 1.5)


@kernel
def _see_obstacles(task: BicycleTask, e: BicycleEpisode, cos: float, sin: float, seen: Vector) -> None:
    """The two nearest in sight that are not behind the car. A missing one is far ahead, with no radius."""
    rows, count = (tail(e.p, _FIRST_ROW), int(e.p[0])) if task.draws_obstacles else (task.obstacle, 1)
    for k in range(2):
        seen[3 * k], seen[3 * k + 1], seen[3 * k + 2] = _SIGHT / AHEAD_SCALE, 0.0, 0.0
    first = second = _SIGHT * _SIGHT
    for k in range(count):
        east, north, radius = rows[3 * k] - e.x[X], rows[3 * k + 1] - e.x[Y], rows[3 * k + 2]
        ahead, squared = cos * east + sin * north, east * east + north * north
        if ahead < -radius or squared >= second:
            continue
        slot = tail(seen, 3)
        if squared < first:
            slot[0], slot[1], slot[2] = seen[0], seen[1], seen[2]
            slot, first, squared = seen, squared, first
        second = squared
        slot[0], slot[1] = ahead / AHEAD_SCALE, (cos * north - sin * east) / ASIDE_SCALE
        slot[2] = radius / RADIUS_SCALE


BEGIN, ASSESS = Entry(begin), Entry(assess)
