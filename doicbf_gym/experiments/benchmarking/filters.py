"""The filters under comparison: ours by name or by keywords, and a user's own."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from doicbf_gym.envs.making import load_object
from doicbf_gym.errors import Error
from doicbf_gym.experiments.benchmarking.scenarios import check_filter_keywords
from doicbf_gym.experiments.naming import filter_keywords
from doicbf_gym.filter import Status
from doicbf_gym.model import validation
from doicbf_gym.wrappers import SafetyFilterWrapper

_PROTOCOL = "A filter is made by Filter(system), and has reset(x, parameters=...) and step(x, u_nominal)."


@dataclasses.dataclass(frozen=True)
class Filter:
    keywords: dict[str, Any]
    """Of `SafetyFilterWrapper`. Under a user's filter it only measures the margins."""
    name: str | None = None
    """One of `FILTERS`, if a scenario's settings for that name apply."""
    factory: Callable[..., Any] | None = None


def load(source: Any) -> Filter:
    if isinstance(source, Mapping):
        check_filter_keywords(source)
        return Filter(filter_keywords("doicbf") | dict(source))
    if isinstance(source, str) and ":" not in source:
        return Filter(filter_keywords(source), name=source)
    factory = load_object(source) if isinstance(source, str) else source
    if not callable(factory):
        raise Error(f"{source!r} is not a filter's name, its keywords or a class. {_PROTOCOL}")
    return Filter(filter_keywords("none"), factory=factory)


class OwnFilter(gym.Wrapper):
    """Puts a user's filter in front of a wrapper that does not filter, and reports on it as ours would."""

    env: SafetyFilterWrapper

    def __init__(self, env: SafetyFilterWrapper, factory: Callable[..., Any]) -> None:
        super().__init__(env)
        if env.action_mode != "input":
            raise Error(
                f'A filter of your own is given inputs, so action_mode must be "input", not {env.action_mode!r}.'
            )
        self._filter = factory(env.system)
        if not all(callable(getattr(self._filter, method, None)) for method in ("reset", "step")):
            raise Error(f"{self._filter!r} lacks a method. {_PROTOCOL}")

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        self._filter.reset(self._state(), parameters=self.env._read_parameters())
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        system = self.env.system
        asked = np.clip(validation.array("The action", action, (system.input_dim,)), *system.input_bounds)
        result = self._filter.step(self._state(), asked.copy())
        chosen = validation.array("The filter's action", getattr(result, "action", result), asked.shape)
        observation, reward, terminated, truncated, info = self.env.step(chosen)
        correction = float(np.linalg.norm(info["applied_action"] - asked))
        info |= {
            "correction": correction,
            "filter_status": int(getattr(result, "status", Status.CORRECTED if correction else Status.PASSED)),
            "guaranteed": bool(getattr(result, "guaranteed", False)),
        }
        return observation, reward, terminated, truncated, info

    def _state(self) -> Any:
        return np.array(self.env._read_state(), dtype=np.float64)
