"""Scenarios: an environment with its keywords and start, named directly or read from a TOML file."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym

from doicbf_gym import formats, shipped
from doicbf_gym.envs.acc.task import Lead
from doicbf_gym.envs.making import SHORT_NAMES, EnvSource
from doicbf_gym.errors import Error, unknown
from doicbf_gym.experiments.benchmarking.filters import check_settings
from doicbf_gym.experiments.benchmarking.rivals.catalogue import NAMES, RIVALS
from doicbf_gym.experiments.benchmarking.tuned import tuned_keywords
from doicbf_gym.model import validation
from doicbf_gym.model.validation import MOST_EPISODES

SUITE = "suite"
_VERSION = 1
_KEYS = {
    "version": int,
    "description": str,
    "group": str,
    "env": str,
    "episodes": int,
    "keywords": dict,
    "reset": dict,
    "filters": dict,
}
_KINDS = {int: "a whole number", str: "text in quotes", dict: "a table"}


@dataclasses.dataclass(frozen=True)
class Scenario:
    env: EnvSource
    description: str = ""
    group: str = ""
    """The scenarios of a group are pooled in the overview."""
    episodes: int = 100
    keywords: dict[str, Any] = dataclasses.field(default_factory=dict)
    reset: dict[str, Any] = dataclasses.field(default_factory=dict)
    filters: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    """More keywords for the filters of these names, such as gains tuned for each."""

    def settings_for(self, name: str | None) -> dict[str, Any]:
        """Of the filter of this name. The scenario's keywords overrule what was tuned for ours, but not for a rival."""
        tuned = {
            key: value for key, value in tuned_keywords(self.env, name).items() if _stands(name, key, self.keywords)
        }
        return tuned | self.filters.get(name or "", {})

    def amend(self, keywords: Mapping[str, Any]) -> "Scenario":
        """With keywords that override both its own and its filters'."""
        filters = {
            name: {key: value for key, value in settings.items() if _stands(name, key, keywords)}
            for name, settings in self.filters.items()
        }
        return dataclasses.replace(self, keywords=self.keywords | dict(keywords), filters=filters)


def _stands(name: str | None, setting: str, keywords: Mapping[str, Any]) -> bool:
    return name in RIVALS or setting not in keywords


def is_file(source: Any) -> bool:
    return isinstance(source, os.PathLike) or (isinstance(source, str) and source.lower().endswith(".toml"))


def expand(source: Any) -> list[Any]:
    """A folder stands for the scenario files in it. Where the user has no such file or folder, "suite" is the standard
    suite, and the name of one of its scenarios is that."""
    if not isinstance(source, str | os.PathLike) or source in SHORT_NAMES:
        return [source]
    if not os.path.isdir(source):
        suite = _suite()
        return list(suite.values()) if source == SUITE else [suite.get(source, source)]
    if not (files := _files_in(Path(source))):
        raise Error(f"There are no scenario files in the folder {os.fspath(source)}. Their names end in .toml.")
    return files


def _files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if is_file(file.name) and file.name[0] != ".")


def _suite() -> dict[Any, Path]:
    return {file.stem: file for file in _files_in(shipped.ENVS)}


def load(source: Any) -> Scenario:
    if not is_file(source):
        _check_env(source)
        return Scenario(source)
    file = Path(shipped.locate(os.path.expanduser(source)))
    content = formats.read_toml(file, "scenario", _VERSION)
    try:
        return _parse(content, file.resolve().parent)
    except Error as problem:
        raise Error(f"{file}: {problem}") from None


def _check_env(source: Any) -> None:
    if not (isinstance(source, str) or callable(source)):
        raise Error(f"A scenario is a TOML file, an environment's name or a function that makes one, not {source!r}.")
    if isinstance(source, str) and os.path.isfile(source) and source not in SHORT_NAMES:
        raise Error(f"{source} is not a scenario, whose name would end in .toml. A recording goes to lead or path.")
    if isinstance(source, str) and ":" not in source and source not in (*SHORT_NAMES, *gym.registry):
        advice = "Or give a TOML file or a folder that exists, a Gymnasium id, or module:function."
        raise Error(f"{unknown('scenario', source, dict.fromkeys([*SHORT_NAMES, SUITE, *_suite()]))} {advice}")


def _parse(content: dict[str, Any], folder: Path) -> Scenario:
    for key, value in content.items():
        if key not in _KEYS:
            raise Error(f"{unknown('key', key, _KEYS)} The environment's keywords go under [keywords].")
        if type(value) is not _KEYS[key]:
            raise Error(f"{key} must be {_KINDS[_KEYS[key]]}, not {value!r}.")
    for key, example in (("version", _VERSION), ("env", '"acc"')):
        if key not in content:
            raise Error(f"The key {key!r} is missing. Add a line such as {key} = {example} above the first table.")

    del content["version"]
    scenario = Scenario(**content)
    check_episodes(scenario.episodes)
    for name, settings in scenario.filters.items():
        if name not in NAMES:
            raise unknown("filter", name, NAMES)
        if not isinstance(settings, dict):
            raise Error(f"filters.{name} must be a table of the filter's keywords, not {settings!r}.")
        refuse_method(settings)
        check_settings(name, settings)
    refuse_method(scenario.keywords)
    keywords = {name: _locate(name, value, folder) for name, value in scenario.keywords.items()}
    return dataclasses.replace(scenario, env=_locate_code(content["env"], folder), keywords=keywords)


def check_episodes(count: Any, what: str = "episodes") -> int:
    if (count := validation.whole(what, count)) > MOST_EPISODES:  # Each one's row is kept, at about 2 kB.
        raise Error(
            f"{what} is {count:,}, and one benchmark holds at most {MOST_EPISODES:,} episodes. Ask for fewer, or "
            "split the work by its first seed."
        )
    return count


def refuse_method(keywords: Any) -> None:
    for name in ("method", "guard"):
        if name in keywords:
            raise Error(f"The filters under comparison set {name!r}. Leave it out, and name one such as cbf-guarded.")


def _locate(name: str, value: Any, folder: Path) -> Any:
    """A keyword that names a file gets its full path. Any other stays as it is."""
    if not isinstance(value, str) or (name == "lead" and value in (lead.name.lower() for lead in Lead)):
        return value
    file = folder / os.path.expanduser(value)
    recording = name in ("lead", "path") and not value.isidentifier()
    return str(file) if recording or (os.path.isfile(file) and (file.suffix or name in ("lead", "path"))) else value


def _locate_code(env: str, folder: Path) -> str:
    module, _, name = env.rpartition(":")
    file = folder / f"{module.removesuffix('.py')}.py"
    return f"{file}:{name}" if name.isidentifier() and (module.endswith(".py") or os.path.isfile(file)) else env
