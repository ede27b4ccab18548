"""A Stable-Baselines3 model as a policy that acts as it did in training: with its memory, on normalised inputs."""

import copy
import dataclasses
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np


@dataclasses.dataclass(frozen=True)
class Normaliser:
    """What a `VecNormalize` does to observations. It is a copy, as that object cannot always be pickled again."""

    statistics: Any
    """A running mean and variance, or one for each normalised key of the observation."""
    clip: float
    epsilon: float

    @classmethod
    def of(cls, envs: Any) -> Self | None:
        return cls(copy.deepcopy(envs.obs_rms), envs.clip_obs, envs.epsilon) if envs.norm_obs else None

    def __call__(self, observation: Any) -> Any:
        if isinstance(self.statistics, Mapping):
            return {**observation, **{key: self._scale(observation[key], by) for key, by in self.statistics.items()}}
        return self._scale(observation, self.statistics)

    def _scale(self, values: Any, by: Any) -> Any:
        scaled = (np.asarray(values) - by.mean) / np.sqrt(by.var + self.epsilon)
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


class Predictor:
    """Calls `predict` for deterministic actions. A recurrent model's state is carried on until `reset()`."""

    def __init__(self, predict: Callable[..., Any], normalise: Normaliser | None = None, space: Any = None) -> None:
        self._predict, self._normalise, self._space = predict, normalise, space
        parameters = inspect.signature(predict).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._takes = [name for name in ("state", "episode_start") if takes_any or name in parameters]
        self.reset()

    def reset(self) -> None:
        """Begins an episode, in every environment of a batch."""
        self._state: Any = None
        self._count = 0

    def __call__(self, observation: Any) -> Any:
        shape = getattr(self._space, "shape", None)
        count = len(observation) if shape is not None and np.ndim(observation) > len(shape) else 1
        starting = count != self._count  # A batch of another size cannot be the same episodes.
        memory = {"state": None if starting else self._state, "episode_start": np.full(count, starting)}
        seen = observation if self._normalise is None else self._normalise(observation)
        action, *rest = self._predict(seen, deterministic=True, **{name: memory[name] for name in self._takes})
        self._state, self._count = rest[0] if rest else None, count
        return action

    def __getstate__(self) -> dict[str, Any]:
        """A copy begins an episode of its own."""
        return vars(self) | {"_state": None, "_count": 0}


def is_model(source: Any) -> bool:
    """Whether it acts by `predict`. An SB3 policy network is callable too, but on tensors."""
    return hasattr(source, "predict") and (not callable(source) or hasattr(source, "set_training_mode"))


def predictor(model: Any) -> Predictor:
    """Of an SB3 model only the network is kept, as its environments and its log cannot be sent to a worker."""
    network = model.policy if hasattr(getattr(model, "policy", None), "predict") else model
    envs = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    if envs is None and hasattr(model, "rollout_buffer") and getattr(model, "_last_original_obs", None) is not None:
        advice = "give it them with model.set_env(VecNormalize.load(STATISTICS, envs))"
        warn_of_lost_statistics(f"This {type(model).__name__} model", advice)
    normalise = None if envs is None else Normaliser.of(envs)
    return Predictor(network.predict, normalise, getattr(network, "observation_space", None))


def warn_of_lost_statistics(model: str, advice: str) -> None:
    warnings.warn(
        f"{model} was trained under VecNormalize. If that scaled its observations, it will act wrongly without the "
        f"statistics: {advice}.",
        stacklevel=4,
    )
