"""The room that ppo-guided trains with on the built-in vehicles, unless the user gives their own."""

import contextlib
import dataclasses

from doicbf_gym.envs.acc import ACCEnv
from doicbf_gym.envs.bicycle import BicycleEnv, RoadBicycleEnv
from doicbf_gym.envs.making import make_env
from doicbf_gym.experiments.training.config import Config
from doicbf_gym.wrappers.single import find_filter

_ROOM = {  # In each constraint's units
    ACCEnv: {"headway": 8.0},
    BicycleEnv: {"obstacle": 0.3, "lateral": 0.5, "speed": 0.5},
    RoadBicycleEnv: {"obstacle": 0.5, "edge": 0.2, "lateral": 0.4, "speed": 0.3},
}


def with_room(config: Config) -> Config:
    """The room goes among the keywords, so that the run's folder records it."""
    if config.algorithm != "ppo-guided" or "room" in config.keywords:
        return config
    with contextlib.closing(make_env(config.env, **config.keywords)) as env:
        amounts, wrapper = _ROOM.get(type(env.unwrapped)), find_filter(env)
        if amounts is None or (wrapper is not None and wrapper.get_wrapper_attr("room")):
            return config
    return dataclasses.replace(config, keywords=config.keywords | {"room": dict(amounts)})
