"""An episode saved as JSON, which can be played again exactly."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any, Self

from doicbf_gym.errors import Error
from doicbf_gym.formats import read_json, write_text, writing
from doicbf_gym.model import validation

_FORMAT, _VERSION = "doicbf-gym episode", 1


@dataclasses.dataclass(frozen=True)
class Replay:
    """`make_env(env, **keywords)`, reset with `seed` and `options`, and then given `actions` in order."""

    env: str
    keywords: dict[str, Any]
    """Of the environment and of its filter."""
    seed: int
    options: dict[str, Any]
    actions: list[list[float]]
    """What the policy asked for, before the filter."""
    least_margin: float

    def as_json(self) -> str:
        content = {"format": _FORMAT, "version": _VERSION, **dataclasses.asdict(self)}
        try:
            return json.dumps(content, default=_plain)
        except TypeError as problem:
            raise Error(f"The episode cannot be saved: {problem}. Use plain values as keywords.") from None

    def save(self, file: str | os.PathLike[str]) -> None:
        text, folder = self.as_json(), Path(file).parent
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        write_text(Path(file), text + "\n")

    @classmethod
    def load(cls, file: str | os.PathLike[str]) -> Self:
        advice = "Give a file that `doicbf-gym stress` wrote."
        content = read_json(file, "episode", _VERSION, advice)
        kinds = {"env": str, "keywords": dict, "seed": int, "options": dict, "actions": list}
        for name, kind in (kinds | {"least_margin": int | float}).items():
            if not isinstance(content.get(name), kind):
                raise Error(f"{os.fspath(file)} has no valid {name!r}. {advice}")
        validation.array(f"The actions in {os.fspath(file)}", content["actions"], (None, None))
        return cls(**{field.name: content[field.name] for field in dataclasses.fields(cls)})


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else os.fspath(value)
