"""Random numbers inside kernels: SplitMix64, whose whole state is one integer of the episode."""

import numpy as np

from doicbf_gym.envs.core.records import Episode
from doicbf_gym.native import kernel
from doicbf_gym.native.vectors import clip


@kernel
def split(state: int) -> tuple[int, int]:
    """The next state, and 64 random bits."""
    following = z = np.uint64(state) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(following), np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@kernel
def uniform(episode: Episode, low: float, high: float) -> float:
    episode.random, bits = split(episode.random)
    return low + (high - low) * (bits & (2**53 - 1)) / 2.0**53


@kernel
def choice(episode: Episode, count: int) -> int:
    return int(uniform(episode, 0.0, 1.0) * count)


@kernel
def up_to(episode: Episode, low: float, high: float) -> float:
    """Like `uniform`, but a fifth of the draws are at one of the ends."""
    extra = (high - low) / 8
    return clip(uniform(episode, low - extra, high + extra), low, high)
