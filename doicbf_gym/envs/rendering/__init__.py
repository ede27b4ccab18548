"""Pictures of an episode: a vehicle's scene, between a heading and the filter's gauges.

Pillow draws the frames, and pygame only shows them. Neither is imported until the first frame.
"""

from typing import TYPE_CHECKING, Any

import gymnasium as gym

from doicbf_gym.envs.core.batch import Batch
from doicbf_gym.envs.core.world import World
from doicbf_gym.envs.rendering.window import Window
from doicbf_gym.errors import Error
from doicbf_gym.filter.bank import Bank

if TYPE_CHECKING:
    from doicbf_gym.envs.rendering.scenes import Scene


class Renderer:
    """Draws the episodes of one world, as arrays or in a window."""

    def __init__(self, world: World, mode: str | None) -> None:
        self.world, self.mode = world, mode
        self._scene: Scene | None = None
        self._window = Window()

    def render(self, batch: Batch, row: int, bank: Bank | None) -> Any:
        """The frame of one episode of a batch, and of the filter in front of it. None unless in "rgb_array" mode."""
        if self.mode is None:
            gym.logger.warn('There is nothing to render. Make the environment with render_mode="rgb_array" or "human".')
            return None
        if not batch.started[row]:
            raise Error("The environment has no state to draw yet. Call reset() first.")
        from doicbf_gym.envs.rendering import scenes

        self._scene = self._scene or scenes.scene_of(self.world)
        frame = scenes.draw_episode(self._scene, batch, row, bank)
        if self.mode == "rgb_array":
            return frame
        self._window.show(frame, self.world.system.dt)
        return None

    def close(self) -> None:
        self._window.close()
