"""The package's own files: JSON, TOML and arrays are read within limits, and written whole or not at all."""

import codecs
import contextlib
import json
import math
import os
import re
import tempfile
import time
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from doicbf_gym.errors import Error

PARTIAL = ".partial"
"""How the name of a file ends while it is being written."""

_MOST_TOML, _MOST_JSON, _MOST_UNPACKED = 4 << 20, 256 << 20, 256 << 20  # Bytes
_DEEPEST = 32
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}""")
_TOO_DEEP = f"it is nested more than {_DEEPEST} levels deep"
_BUSY_TRIES, _BUSY_SECONDS = 40, 0.05


def read_json(file: str | os.PathLike[str], kind: str, version: int, advice: str) -> dict[str, Any]:
    """The content of a file whose format is "doicbf-gym `kind`"."""
    name = os.fspath(file)
    with _reading(name, advice):
        content = _shallow(json.loads(_read(file, _MOST_JSON)))
    if not isinstance(content, dict) or content.get("format") != f"doicbf-gym {kind}":
        raise Error(f"{name} does not describe a saved {kind}. {advice}")
    if (found := content.get("version")) != version:
        advice = "Upgrade doicbf-gym." if isinstance(found, int) and found > version else advice
        raise Error(f"{name} has format version {found!r}, and this release reads {version}. {advice}")
    return content


def read_toml(file: str | os.PathLike[str], kind: str, version: int) -> dict[str, Any]:
    """The tables of a file that a user wrote, such as a "recipe". Its `version`, if it gives one, must be this."""
    name = os.fspath(file)
    with _reading(f"the {kind} {name}", "Give a TOML file in UTF-8."):
        raw = _read(file, _MOST_TOML)
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # As Windows PowerShell writes
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        if _DEEP_KEY.search(text):  # The parser's memory grows with the square of a dotted key's length.
            raise ValueError(_TOO_DEEP)
        content = _shallow(tomllib.loads(text))
    if (found := content.get("version", version)) != version:
        newer = isinstance(found, int) and found > version
        advice = "Upgrade doicbf-gym." if newer else f"Write version = {version}, with no quotes."
        raise Error(f"{name} has format version {found!r}, and this release reads {version}. {advice}")
    return content


def read_arrays(file: Path, advice: str) -> dict[str, Any]:
    """The arrays of an .npz. Nothing is unpickled, and no room is made before the declared shapes are checked."""
    with _reading(f"{file} as plain arrays", advice), file.open("rb") as stream:
        most = max(_MOST_UNPACKED, os.fstat(stream.fileno()).st_size)
        with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            assert archive.zip is not None
            if (size := sum(_declared_size(archive.zip, name) for name in archive.zip.namelist())) > most:
                raise ValueError(f"it declares {size:,} bytes, and may unpack to at most {most:,}")
            return dict(archive)


def too_deep(value: Any) -> bool:
    """Whether lists and tables are nested so far that printing or copying them could overflow the stack."""
    level = [value]
    for _ in range(_DEEPEST + 1):
        nests = {id(item): item for item in level if isinstance(item, Mapping | list | tuple)}.values()
        level = [item for nest in nests for item in (nest.values() if isinstance(nest, Mapping) else nest)]
    return bool(level)


@contextlib.contextmanager
def drafting(file: Path) -> Iterator[Path]:
    """A path to write to. What is there at the end becomes `file` whole, and after an exception not at all."""
    draft = file.with_name(f"{file.name}.{os.getpid()}{PARTIAL}")
    try:
        yield draft
        with writing(file):
            with draft.open("r+b") as stream:
                os.fsync(stream.fileno())
            _move(draft, file)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def replacing(file: Path) -> Iterator[IO[bytes]]:
    """A stream whose content becomes `file` whole, or not at all."""
    with drafting(file) as draft, writing(file), draft.open("wb") as stream:
        yield stream


def write_text(file: Path, text: str) -> None:
    """Replaces `file` whole, in UTF-8 and with the line ends of `text`, on every platform."""
    with replacing(file) as stream:
        stream.write(text.encode("utf-8", "backslashreplace"))


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's refusal to write a file or make a folder into an `Error`."""
    try:
        yield
    except OSError as problem:
        raise Error(
            f"Cannot write to {path}: {problem.strerror or problem}. Choose a folder that you may write to and that "
            "has room, and close any program that has the file open."
        ) from None


def require_writable(folder: Path) -> None:
    """Makes the folder and tries it, so that no work is done for a file that could not be saved."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def _move(source: Path, target: Path) -> None:
    """Windows refuses while anyone has the target open, which a reader or a virus scanner does for a moment."""
    for _ in range(_BUSY_TRIES):
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(_BUSY_SECONDS)
    return os.replace(source, target)


@contextlib.contextmanager
def _reading(what: str, advice: str) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise Error(f"Cannot read {what}: {_TOO_DEEP}. {advice}") from None
    except OSError as problem:
        raise Error(f"Cannot read {what}: {problem.strerror or problem}. {advice}") from None
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as problem:
        raise Error(f"Cannot read {what}: {problem}. {advice}") from None


def _read(file: str | os.PathLike[str], most: int) -> bytes:
    raw = bytearray()
    with open(file, "rb") as stream:
        while chunk := stream.read(1 << 20):
            raw += chunk
            if len(raw) > most:
                raise ValueError(f"it is larger than {most >> 20} MB")
    return bytes(raw)


def _shallow(content: Any) -> Any:
    if too_deep(content):
        raise ValueError(_TOO_DEEP)
    return content


def _declared_size(archive: zipfile.ZipFile, name: str) -> int:
    with archive.open(name) as member:
        old = np.lib.format.read_magic(member) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(member)
    return math.prod(max(abs(length), 1) for length in shape) * max(dtype.itemsize, 1)
