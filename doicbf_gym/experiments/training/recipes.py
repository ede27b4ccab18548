"""Recipes: each algorithm's hyperparameters, from the package's defaults and a user's changes."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from doicbf_gym import shipped
from doicbf_gym.errors import Error, unknown
from doicbf_gym.formats import read_toml, too_deep
from doicbf_gym.model import validation

RecipeSource = str | os.PathLike[str] | Mapping[str, Any] | None
"""A TOML file with a table for each algorithm, or the changes to one algorithm's defaults."""

ALGORITHMS = ("ppo", "ppo-guided", "sac", "td3", "ppo-lagrangian")
OFF_POLICY = ("sac", "td3")
_VERSION = 1
_MOST_SAMPLES, _MOST_LAYERS, _MOST_WEIGHTS = 10**8, 100, 5 * 10**7
_FEATURES = 100  # Stands for the size of an observation, in counting weights
_ACTIVATIONS = ("tanh", "relu")
_FRACTIONS = ("gamma", "gae_lambda", "tau")
_MAY_BE_ZERO = (
    *("steps", "learning_starts", "gamma", "gae_lambda", "ent_coef", "cost_limit", "caution", "log_std_drop"),
    *("action_noise", "target_policy_noise", "target_noise_clip"),
)


def make_recipe(algorithm: str, source: RecipeSource = None) -> dict[str, Any]:
    """Every hyperparameter of `algorithm`, checked."""
    if algorithm not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    if isinstance(source, str | os.PathLike):
        source = _read(Path(shipped.locate(source)), algorithm)
    if not isinstance(source, Mapping | None):
        raise Error(f"recipe must be a TOML file or a dict, not {source!r}.")
    if too_deep(source):
        raise Error("The recipe is nested too deeply. Give a dict of numbers, and of lists of them.")
    recipe = _changed(algorithm, source or {})
    _require_room(recipe)
    if algorithm not in OFF_POLICY and min(recipe["batch_size"], recipe["n_envs"] * recipe["n_steps"]) < 2:
        raise Error("PPO needs at least two samples to compare. Raise batch_size, n_steps or n_envs.")
    return recipe


def _require_room(recipe: dict[str, Any]) -> None:
    validation.whole("n_envs", recipe["n_envs"], most=validation.MOST_ENVS)
    validation.whole("n_envs times n_steps", recipe["n_envs"] * recipe["n_steps"], most=_MOST_SAMPLES)
    for key in recipe.keys() & {"batch_size", "buffer_size"}:
        validation.whole(key, recipe[key], most=_MOST_SAMPLES)
    validation.whole("The number of layers in net_arch", len(recipe["net_arch"]), least=0, most=_MOST_LAYERS)
    weights = sum(a * b for a, b in itertools.pairwise([_FEATURES, *recipe["net_arch"]]))
    validation.whole("The number of weights in net_arch", weights, least=0, most=_MOST_WEIGHTS)


def _read(file: Path, algorithm: str) -> dict[str, Any]:
    tables = read_toml(file, "recipe", _VERSION)
    tables.pop("version", None)
    try:
        for name, table in tables.items():
            if not isinstance(table, dict):
                raise Error(f"{name} is outside any table. Put it under [{algorithm}].")
            if name not in ALGORITHMS:
                raise unknown("algorithm", name, ALGORITHMS)
            _changed(name, table)
        if not tables.keys() & _lineage(algorithm):
            raise Error(f"There is no [{algorithm}] table. Add one, or choose another algorithm.")
    except Error as problem:
        raise Error(f"In the recipe {file}: {problem}") from None
    return _merged(tables, algorithm)


def _lineage(algorithm: str) -> tuple[str, ...]:
    return ("ppo", algorithm) if algorithm.startswith("ppo-") else (algorithm,)


def _merged(tables: dict[str, Any], algorithm: str) -> dict[str, Any]:
    return {key: value for name in _lineage(algorithm) for key, value in tables.get(name, {}).items()}


def _changed(algorithm: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    recipe = _merged(read_toml(Path(__file__).with_name("defaults.toml"), "recipe", _VERSION), algorithm)
    for key, value in changes.items():
        if key not in recipe:
            raise unknown(f"{algorithm} setting", key, recipe)
        recipe[key] = _checked(key, value, type(recipe[key]))
    return recipe


def _checked(key: str, value: Any, kind: type) -> Any:
    if kind is bool:
        return validation.flag(key, value)
    if kind is int:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value  # As in steps = 1e6
        return validation.whole(key, whole, least=0 if key in _MAY_BE_ZERO else 1)
    if kind is list:
        if not isinstance(value, list | tuple):
            raise Error(f"{key} must list the hidden layers' widths, as in [64, 64], not {value!r}.")
        return [validation.whole(f"Each width in {key}", width) for width in value]
    if kind is str:
        if value not in _ACTIVATIONS:
            raise unknown(key, value, _ACTIVATIONS)
        return value
    if key == "log_std_init":
        return validation.array(key, value, (len(value),) if isinstance(value, list | tuple) else ()).tolist()
    number = validation.positive(key, value, or_zero=key in _MAY_BE_ZERO)
    if key in _FRACTIONS and number > 1:
        raise Error(f"{key} must be 1 or less, not {value!r}.")
    return number
