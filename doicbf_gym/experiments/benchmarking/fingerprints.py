"""A digest of everything that a cell's results depend on, under which they are stored."""

import ast
import contextlib
import dataclasses
import functools
import hashlib
import importlib.util
import os
import secrets
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from doicbf_gym.envs.making import load_object, names_object
from doicbf_gym.experiments.benchmarking.cells import Cell
from doicbf_gym.experiments.benchmarking.plan import Key, Plan

_PACKAGE = Path(__file__).resolve().parents[2]
_LIBRARIES = [Path(folder).resolve() for folder in (sysconfig.get_path("stdlib"), *site.getsitepackages())] + [_PACKAGE]


def fingerprints(plan: Plan) -> dict[Key, str]:
    reader = _Reader()
    return {key: reader.digest(cell, plan.trials[key]) for key, cell in plan.cells.items()}


class _Reader:
    """Reads each file once."""

    def __init__(self) -> None:
        self._file = functools.cache(_hash_file)
        self._code = functools.cache(lambda module: sorted(self._file(file) for file in _own_code(module, set())))
        self._package = [self._file(file) for file in sorted(_PACKAGE.rglob("*.py"))]

    def digest(self, cell: Cell, trial: Any) -> str:
        driver = cell.driver
        parts = {field.name: getattr(cell, field.name) for field in dataclasses.fields(cell)}
        parts |= {"driver": [driver.stored or driver.policy, driver.batched], "maker": _maker(cell.env), "trial": trial}
        return hashlib.sha256(repr([self._package, self._describe(parts)]).encode()).hexdigest()[:32]

    def _describe(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            path = os.path.expanduser(value)
            if isinstance(value, os.PathLike) and os.path.isdir(path):
                return [self._file(file) for file in sorted(Path(path).iterdir()) if file.is_file()]
            return self._file(Path(path)) if os.path.isfile(path) else path
        if isinstance(value, Mapping):
            return sorted((repr(key), self._describe(item)) for key, item in value.items())
        if isinstance(value, list | tuple):
            return [self._describe(item) for item in value]
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, int | float | range | None):
            return value
        code = value.func if isinstance(value, functools.partial) else value
        return _hash_object(value), self._code(getattr(code, "__module__", None))


def _maker(env: Any) -> Any:
    """The function or class behind an environment's name, if that can be told."""
    if not isinstance(env, str):
        return None
    reference = getattr(gym.registry.get(env.rpartition(":")[2]), "entry_point", env)
    if not isinstance(reference, str):
        return reference
    return load_object(reference) if names_object(reference) else None


def _own_code(name: str | None, seen: set[str]) -> Iterator[Path]:
    """A module's file and those of the modules that it imports, unless they are installed libraries."""
    module = sys.modules.get(name or "")
    file, package = Path(getattr(module, "__file__", None) or "").resolve(), getattr(module, "__package__", None)
    if name is None or name in seen or not file.is_file():
        return
    seen.add(name)
    if seen != {name} and any(map(file.is_relative_to, _LIBRARIES)):
        return
    yield file
    with contextlib.suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    yield from _own_code(alias.name, seen)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                for imported in (base, *(f"{base}.{alias.name}" for alias in node.names)):
                    yield from _own_code(imported, seen)


def _hash_file(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _hash_object(value: Any) -> str:
    """What cannot be examined counts as changed."""
    try:
        return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
    except Exception:
        return secrets.token_hex()
