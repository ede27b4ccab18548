"""A run folder: claiming it, describing the run in it, and writing to it atomically."""

import contextlib
import dataclasses
import itertools
import json
import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock

from doicbf_gym._version import __version__
from doicbf_gym.errors import Error
from doicbf_gym.experiments.training.config import Config
from doicbf_gym.formats import PARTIAL, write_text, writing
from doicbf_gym.model import validation
from doicbf_gym.policies.stored import FORMAT, POLICY_FILE, RUN_FILE, VERSION, Network, load_policy, read_run

CHECKPOINT_FILE, PROGRESS_FILE, TENSORBOARD_FOLDER = "checkpoint.npz", "progress.csv", "tensorboard"
_LOCK_FILE = ".lock"
_MOST_SEEDS = 10_000
_LIBRARIES = ("stable-baselines3", "torch", "gymnasium", "numpy", "numba", "casadi")


@contextlib.contextmanager
def claimed(folder: Path, patience: float = 0.0) -> Iterator[None]:
    """Keeps other processes out, after waiting so many seconds for one. The system lifts the lock of one that dies."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(folder / _LOCK_FILE).acquire(timeout=patience)
        except filelock.Timeout:
            raise Error(f"Another process is training in {folder}. Wait for it, or choose another folder.") from None
    with lock:
        for file in _unfinished(folder):
            file.unlink()
        yield


def seed_folders(folder: Path, seeds: Iterable[int]) -> dict[int, Path]:
    seeds = [validation.whole("Each seed", seed, least=0) for seed in itertools.islice(seeds, _MOST_SEEDS + 1)]
    if len(seeds) > _MOST_SEEDS:
        raise Error(f"Give at most {_MOST_SEEDS:,} seeds. Each is a whole run.")
    if not seeds or len(set(seeds)) < len(seeds):
        raise Error(f"Give one or more seeds, each once, not {seeds}.")
    if folder.is_file() or (folder / RUN_FILE).exists():
        raise Error(f"{folder} is a file or a single run. Give a new folder for the seeds.")
    return {seed: folder / f"seed-{seed}" for seed in seeds}


def runs_in(folder: Path) -> list[Path]:
    """The folder if it is a run, or else its seeds' runs."""
    files = [*folder.glob(RUN_FILE)] or sorted(folder.glob(f"seed-*/{RUN_FILE}"))
    return [file.parent for file in files]


def stored_config(folder: Path) -> dict[str, Any]:
    """The run's arguments to `train`."""
    config = read_run(folder)["config"]
    names = [field.name for field in dataclasses.fields(Config)]
    for name in names:
        if name not in config:
            raise Error(f"{folder / RUN_FILE} has no valid {name!r}, so the run cannot go on. Train in a new folder.")
    if isinstance(config["recipe"], dict) and "log_std_init" in config["recipe"]:
        config["recipe"].setdefault("log_std_drop", 0.0)  # Release 0.1.0 always learnt the noise.
    return {name: config[name] for name in names}


def needs_training(folder: Path, config: Config, resume: bool) -> bool:
    """False if the run is there and finished. Raises if training in `folder` would lose or spoil anything."""
    if folder.exists() and not folder.is_dir():
        raise Error(f"{folder} is a file. Give a new folder for the run.")
    if _never_began(folder):
        return True
    if not (folder / RUN_FILE).exists():
        raise Error(f"{folder} is not empty, and is not a run. Give a new folder.")
    if not resume:
        raise Error(f"{folder} already holds a run. Give a new folder, or go on with it: --resume, or resume=True.")
    _require_same(folder, stored_config(folder), config.plain())
    if not (folder / POLICY_FILE).exists():
        return True
    policy = load_policy(folder)
    assert isinstance(policy, Network)
    if policy.steps < config.steps and not (folder / CHECKPOINT_FILE).exists():
        raise Error(f"{folder} has a policy but no {CHECKPOINT_FILE}, so it cannot go on. Train in a new folder.")
    return policy.steps < config.steps


def describe(folder: Path, config: Config, stretch: tuple[int, int] | None = None) -> None:
    """Writes the run's description. A `stretch` of training, about to begin, is its first step and its seed."""
    stretches = read_run(folder).get("stretches", []) if (folder / CHECKPOINT_FILE).exists() else []
    if stretch is not None:
        versions = {"python": platform.python_version(), "doicbf-gym": __version__}
        versions |= {name: metadata.version(name) for name in _LIBRARIES}
        stretches.append({"from_step": stretch[0], "derived_seed": stretch[1], "versions": versions})
    content = {"format": FORMAT, "version": VERSION, "config": config.plain(), "stretches": stretches}
    write_text(folder / RUN_FILE, json.dumps(content, indent=2) + "\n")


def _unfinished(folder: Path) -> set[Path]:
    """What a process that was killed while it wrote has left."""
    names = RUN_FILE, POLICY_FILE, CHECKPOINT_FILE, PROGRESS_FILE
    return {file for name in names for file in folder.glob(f"{name}*{PARTIAL}")}


def _never_began(folder: Path) -> bool:
    """Whether all that is here was left by a run that stopped before its first row, so nothing can be lost."""
    names, log = {file.name for file in set(folder.glob("*")) - _unfinished(folder)}, folder / PROGRESS_FILE
    if not (folder / RUN_FILE).exists():
        return names <= {_LOCK_FILE}
    read_run(folder)  # Another program's is refused.
    logged = log.exists() and len(log.read_bytes().splitlines()) > 1
    return not logged and names <= {_LOCK_FILE, RUN_FILE, PROGRESS_FILE, TENSORBOARD_FOLDER}


def _require_same(folder: Path, stored: dict[str, Any], given: dict[str, Any]) -> None:
    for name in sorted((stored.keys() | given.keys()) - {"steps"}):
        before, now = stored.get(name), given.get(name)
        if isinstance(before, dict) and isinstance(now, dict):
            _require_same(folder, before, now)
        elif before != now:
            raise Error(
                f"{folder} was trained with {name}={before!r}, not {now!r}. Only steps can change on resuming: "
                "give the same settings, or a new folder."
            )
