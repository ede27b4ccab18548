"""Reads the package's own JSON files, each of which names its format and the version of that."""

import json
import os
from pathlib import Path
from typing import Any

from doicbf_gym.errors import Error


def read_json(file: str | os.PathLike[str], kind: str, version: int, mend: str) -> dict[str, Any]:
    """The content of a file whose format is "doicbf-gym `kind`"."""
    name = os.fspath(file)
    try:
        content = json.loads(Path(file).read_bytes())
    except (OSError, ValueError, RecursionError) as problem:
        raise Error(f"Cannot read {name}: {problem}. {mend}") from None
    if not isinstance(content, dict) or content.get("format") != f"doicbf-gym {kind}":
        raise Error(f"{name} does not describe a saved {kind}. {mend}")
    if (found := content.get("version")) != version:
        mend = "Upgrade doicbf-gym." if isinstance(found, int) and found > version else mend
        raise Error(f"{name} has format version {found!r}, and this release reads {version}. {mend}")
    return content
