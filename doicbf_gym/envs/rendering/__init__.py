"""Pictures of an episode."""

from typing import Any

from doicbf_gym.envs.core.batch import Batch
from doicbf_gym.envs.core.world import World
from doicbf_gym.filter.bank import Bank


class Renderer:
    def __init__(self, world: World, mode: str | None) -> None:
        self.world, self.mode = world, mode

    def render(self, batch: Batch, row: int, bank: Bank | None) -> Any:
        raise NotImplementedError

    def close(self) -> None:
        pass
