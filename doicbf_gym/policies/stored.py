"""Trained policies on disk: a run folder of ours, which is plain data, or an SB3 zip that the user trusts."""

import dataclasses
import os
import pickle
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from doicbf_gym import shipped
from doicbf_gym.errors import Error
from doicbf_gym.formats import read_arrays, read_json
from doicbf_gym.policies.predicting import Normaliser, Predictor, warn_of_lost_statistics

FORMAT, VERSION = "doicbf-gym run", 1
RUN_FILE, POLICY_FILE = "run.json", "policy.npz"
DAMAGED = "Copy it again, or train again."
_ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda value: np.maximum(value, 0.0)}
# Acting needs none of these, and they may be code that only the trainer's installation can unpickle.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf")


def load_policy(path: str | os.PathLike[str], *, unpickle: bool = False) -> "Network | Unpickled":
    """A function from an observation, or a batch of them, to the policy's deterministic action.

    Its `config` says how it was trained. A run folder needs neither torch nor pickle, and cannot run code.
    A recurrent model keeps its state from call to call: call the policy's `reset()` before each episode.

    Args:
        path: a folder that `train` wrote.
        unpickle: `path` is a zip that Stable-Baselines3 saved, or "MODEL.zip,STATISTICS.pkl" for one trained under
            `VecNormalize`. Opening these runs whatever code they hold.
    """
    path = Path(shipped.locate(path))
    if unpickle and not path.is_dir():
        return Unpickled(path)
    if path.is_file() and path.name in (RUN_FILE, POLICY_FILE):
        path = path.parent
    if path.is_file():
        raise Error(
            f"{path} is a file, not a run folder. If it is an SB3 zip, opening it can run any code: if you trust it, "
            f"pass unpickle=True, or unpickle:{path} to a command."
        )
    config = read_run(path)["config"]
    if not (path / POLICY_FILE).exists():
        raise Error(f"{path} has no {POLICY_FILE}. If its training was stopped, go on with `train --resume`.")
    arrays = read_arrays(path / POLICY_FILE, DAMAGED)
    try:
        return Network.from_arrays(arrays, config)
    except (KeyError, ValueError, TypeError, Error) as problem:
        raise Error(f"{path / POLICY_FILE} is damaged ({problem!r}). {DAMAGED}") from None


def read_run(folder: Path) -> dict[str, Any]:
    """The description of a run, once its format is known to be ours."""
    file, advice = folder / RUN_FILE, "Give a folder that `doicbf-gym train` wrote."
    if not file.is_file():
        inner = sorted(folder.glob(f"*/{RUN_FILE}"))
        advice = f"Give one of the runs in it, such as {inner[0].parent}." if inner else advice
        raise Error(f"{folder} {f'has no {RUN_FILE}' if folder.exists() else 'does not exist'}. {advice}")
    content = read_json(file, "run", VERSION, advice)
    if not isinstance(content.get("config"), dict):
        raise Error(f"{file} has no valid 'config'. {advice}")
    for name, kind in (("env", str), ("keywords", dict), ("recipe", dict)):
        if not isinstance(content["config"].get(name, kind()), kind):
            raise Error(f"{file} has no valid {name!r}. {advice}")
    if not isinstance(content.get("stretches", []), list):
        raise Error(f"{file} has no valid 'stretches'. {advice}")
    return content


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A learner's actor in NumPy: normalise, apply the layers, and squash or clip into the action space."""

    config: dict[str, Any]
    steps: int
    """How many it was trained for."""
    _arrays: dict[str, Any]
    _layers: list[tuple[Any, Any]]

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], config: dict[str, Any]) -> "Network":
        if not all(np.isfinite(value).all() for name, value in arrays.items() if name != "activation"):
            raise ValueError("some weights are not finite")
        layers = [
            (arrays[f"weight_{k}"].T.astype(np.float64), arrays[f"bias_{k}"].astype(np.float64))
            for k in range(int(arrays["layers"]))
        ]
        pairs = [("mean", "scale"), ("low", "high")]
        if any(arrays[a].shape != arrays[b].shape for a, b in pairs) or arrays["clip"].shape:
            raise ValueError("the shapes of its bounds and scales differ")
        if any(weight.ndim != 2 or bias.shape != weight.shape[1:] for weight, bias in layers):
            raise ValueError("a layer's bias does not fit its weights")
        network = cls(config, int(arrays["steps"]), arrays, layers)
        network(arrays["mean"])  # Fails if the parts do not fit.
        return network

    def save(self, stream: IO[bytes]) -> None:
        np.savez_compressed(stream, allow_pickle=False, **self._arrays)

    def __call__(self, observation: ArrayLike) -> Any:
        arrays, seen = self._arrays, np.asarray(observation, dtype=np.float64)
        mean, low, high, clip = arrays["mean"], arrays["low"], arrays["high"], arrays["clip"]
        leading = _leading_axes(seen.shape, mean.shape, self.config)
        value = np.clip((seen - mean) / arrays["scale"], -clip, clip).reshape(*leading, mean.size)
        activation = _ACTIVATIONS[str(arrays["activation"])]
        for k, (weight, bias) in enumerate(self._layers):
            value = (activation(value) if k else value) @ weight + bias
        value = value.reshape(leading + low.shape)
        if arrays["squash"]:
            value = low + (np.tanh(value) + 1) / 2 * (high - low)
        return np.clip(value, low, high).astype(low.dtype)

    def __repr__(self) -> str:
        return f"<{self.config.get('algorithm')} policy for {self.config.get('env')}, after {self.steps} steps>"


class Unpickled(Predictor):
    """The policy in a zip of any Stable-Baselines3 algorithm. Its `config` is empty."""

    def __init__(self, path: Path) -> None:
        from stable_baselines3.common.policies import ActorCriticPolicy
        from stable_baselines3.common.save_util import load_from_zip_file

        model, _, statistics = (str(path), "", "") if path.exists() else str(path).partition(",")
        self.config: dict[str, Any] = {}
        data: Any
        try:
            data, weights, _ = load_from_zip_file(model, custom_objects=dict.fromkeys(_SCHEDULES), device="cpu")
            on_policy = issubclass(data["policy_class"], ActorCriticPolicy)
            keywords = data["policy_kwargs"] | ({"use_sde": data["use_sde"]} if on_policy else {})
            network = data["policy_class"](data["observation_space"], data["action_space"], float, **keywords)
            network.load_state_dict(weights["policy"])
            normalise = Normaliser.of(pickle.loads(Path(statistics).read_bytes())) if statistics else None
        except Exception as problem:  # Unpickling can raise anything.
            raise Error(f"Cannot load {path} as a Stable-Baselines3 model: {problem!r}. Check the file.") from problem
        if on_policy and not statistics and data.get("_last_original_obs") is not None:
            warn_of_lost_statistics(str(path), f"name them too, as {path},STATISTICS.pkl")
        super().__init__(network.predict, normalise, network.observation_space)

    def __call__(self, observation: Any) -> Any:
        if shape := self._space.shape:
            _leading_axes(np.shape(observation), shape, self.config)
        return super().__call__(observation)


def _leading_axes(given: tuple[int, ...], expected: tuple[int, ...], config: dict[str, Any]) -> tuple[int, ...]:
    leading = given[: len(given) - len(expected)]
    if leading + expected != given:
        trained = f": {config.get('env')} with observe_filter={config.get('observe_filter')}" if config else ""
        raise Error(
            f"The policy takes observations of shape {expected}, not {given}. "
            f"Use the environment that it was trained on{trained}."
        )
    return leading
