"""What both vehicles' certificates share: speeds that stop at zero, and the worst that the road can do."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from doicbf_gym.model import Backup, Tube

_MOST_OF_BRAKES = 0.9
_NEVER = 1e9  # s


@dataclass(frozen=True, kw_only=True)
class VehicleBackup(Backup):
    """Its certificate counts on the states in `stops` staying at zero, rather than passing it."""

    stops: tuple[int, ...]
    margin: float = 1e-3


class Road(NamedTuple):
    """A push that begins at `start`, and grows at `climb` for `climb_seconds`, to no more than `top`."""

    start: Any
    climb: float
    climb_seconds: Any
    top: Any


def worst_road(tube: Tube, channel: int, delay: float, brakes: float, declared_bound: float) -> Road:
    """The upper edge of a channel's tube, from `delay` seconds on.

    A bound that was seen broken may have been widened past the brakes. The promise is void by then, and the
    push is capped so that the certificate stays finite and the filter can still do its best.
    """
    top = np.minimum(tube.bound[channel], max(declared_bound, _MOST_OF_BRAKES * brakes))
    start, rate = np.minimum(tube.high(channel, delay), top), float(tube.rate[channel])
    if 0 < rate < np.inf:
        return Road(start, rate, (top - start) * (1 / rate), top)
    return Road(start, 0.0, _NEVER, start)
