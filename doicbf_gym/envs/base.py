"""The Gymnasium face of one episode, which every built-in environment shares."""

import inspect
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from doicbf_gym.envs.core.batch import Batch
from doicbf_gym.envs.core.options import check_options
from doicbf_gym.envs.core.records import OBSERVATION_LIMIT
from doicbf_gym.envs.core.world import World
from doicbf_gym.envs.rendering import Renderer
from doicbf_gym.errors import unknown
from doicbf_gym.filter.bank import Bank
from doicbf_gym.native import Vector

Observation = NDArray[np.float32]


class VehicleEnv(gym.Env[Observation, Any]):
    """A vehicle with `x' = F(x, u) + l(x) d`, whose input is held for `dt` seconds.

    Attributes:
        system: the model, the constraints and the backup, as a filter needs them.
        dt: the sampling period, in seconds.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        known = keywords_of(cls)
        for name in keywords.keys() - known if cls.__module__.startswith(__package__) else ():
            raise unknown("keyword", name, known)
        return super().__new__(cls)

    def __init__(self, world: World, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render_mode", render_mode, self.metadata["render_modes"])
        self.system, self.dt, self.render_mode = world.system, world.system.dt, render_mode
        self.metadata = self.metadata | {"render_fps": max(1, round(1 / self.dt))}
        self.action_space = gym.spaces.Box(-1, 1, (self.system.input_dim,), np.float32)
        size = world.task.observation_size.item()
        self.observation_space = gym.spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (size,), np.float32)
        self._batch, self._names = Batch(world), tuple(self.system.constraints)
        self._renderer = Renderer(world, render_mode)
        self._generator: np.random.Generator | None = None  # The one that seeded the batch
        self._filter: Bank | None = None

    @property
    def state(self) -> Vector:
        """A copy of the true state."""
        return self._batch.episodes.first.x.copy()

    @state.setter
    def state(self, value: ArrayLike) -> None:
        self._batch.episodes.x[:] = check_options(self._batch.world, {"state": value}, 1)["state"]

    @property
    def parameters(self) -> dict[str, Vector]:
        """This episode's values of the system's parameters: the obstacles, if there are any."""
        return self._batch.parameters(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        check_options(self._batch.world, options, 1)  # A refusal must not reseed.
        super().reset(seed=seed)
        if self._generator is not self.np_random:
            self._generator = self.np_random
            self._batch.seed(0, self._generator)
        self._batch.reset(slice(None), options)
        return self._report()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episodes = self._batch.episodes
        self._batch.step(action, episodes.first.request)
        observation, info = self._report()
        return observation, episodes.reward.item(), episodes.terminated.item(), episodes.truncated.item(), info

    def render(self) -> Any:
        return self._renderer.render(self._batch, 0, self._filter)

    def close(self) -> None:
        self._renderer.close()

    def _show_filter(self, bank: Bank | None) -> None:
        """Lets pictures show what a filter in front of this environment does."""
        self._filter = bank

    def _report(self) -> tuple[Observation, dict[str, Any]]:
        if self.render_mode == "human":
            self.render()
        episodes = self._batch.episodes
        first = episodes.first
        return first.observation.astype(np.float32), {
            "state": first.x.copy(),
            "disturbance": first.d.copy(),
            "margins": dict(zip(self._names, first.margins.tolist())),  # noqa: B905  (strict is slow)
            "cost": episodes.cost.item(),
            "progress": episodes.progress.item(),
        }


def keywords_of(kind: type[VehicleEnv]) -> list[str]:
    return list(inspect.signature(kind.__init__).parameters)[1:]


def world_of(env: Any) -> World | None:
    """The world behind a built-in environment, single or vector, for the rest of the package."""
    batch = getattr(env.unwrapped, "_batch", None)
    return batch.world if isinstance(batch, Batch) else None
