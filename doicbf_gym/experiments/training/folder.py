"""A run folder: claiming it, describing the run in it, and writing to it atomically."""

import contextlib
import json
import os
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import filelock

from doicbf_gym._version import __version__
from doicbf_gym.errors import Error
from doicbf_gym.experiments.training.config import Config
from doicbf_gym.policies.stored import FORMAT, POLICY_FILE, RUN_FILE, VERSION, Network, load_policy, read_run

CHECKPOINT_FILE, PROGRESS_FILE, _LOCK_FILE = "checkpoint.npz", "progress.csv", ".lock"
_PARTIAL = ".partial"
_LIBRARIES = ("stable-baselines3", "torch", "gymnasium", "numpy", "numba", "casadi")


@contextlib.contextmanager
def replacing(file: Path) -> Iterator[IO[bytes]]:
    """A stream whose content becomes `file` whole, or not at all."""
    partial = file.with_name(file.name + _PARTIAL)
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keeps other processes out. The system lifts the lock if this one is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / _LOCK_FILE).acquire(blocking=False)
    except filelock.Timeout:
        raise Error(f"Another process is training in {folder}. Wait for it, or choose another folder.") from None
    with lock:
        yield


def needs_training(folder: Path, config: Config, resume: bool) -> bool:
    """False if the run is there and finished. Raises if training in `folder` would lose or spoil anything."""
    if folder.exists() and not folder.is_dir():
        raise Error(f"{folder} is a file. Give a new folder for the run.")
    if not {file.name for file in folder.glob("*")} - {_LOCK_FILE, RUN_FILE + _PARTIAL}:
        return True
    if not (folder / RUN_FILE).exists():
        raise Error(f"{folder} is not empty, and is not a run. Give a new folder.")
    if not resume:
        raise Error(f"{folder} already holds a run. Give a new folder, or go on with it: --resume, or resume=True.")
    _require_same(folder, read_run(folder)["config"], config.plain())
    if not (folder / POLICY_FILE).exists():
        return True
    policy = load_policy(folder)
    assert isinstance(policy, Network)
    if policy.steps < config.steps and not (folder / CHECKPOINT_FILE).exists():
        raise Error(f"{folder} has a policy but no {CHECKPOINT_FILE}, so it cannot go on. Train in a new folder.")
    return policy.steps < config.steps


def describe(folder: Path, config: Config, start: int, seed: int) -> None:
    """Writes the run's description, with one more stretch of training: from step `start`, seeded with `seed`."""
    versions = {"python": platform.python_version(), "doicbf-gym": __version__}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    earlier = read_run(folder).get("stretches", []) if start else []
    stretches = [*earlier, {"from_step": start, "derived_seed": seed, "versions": versions}]
    content = {"format": FORMAT, "version": VERSION, "config": config.plain(), "stretches": stretches}
    with replacing(folder / RUN_FILE) as stream:
        stream.write(json.dumps(content, indent=2).encode() + b"\n")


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
