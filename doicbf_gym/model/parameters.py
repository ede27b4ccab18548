"""The values that change at reset, packed into the one vector `p` that compiled code reads."""

import keyword
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from doicbf_gym.errors import Error, unknown
from doicbf_gym.model import validation
from doicbf_gym.model.symbols import symbols
from doicbf_gym.native import Vector

MOST_MEMBERS = 1000  # Kernels keep a few values a member on the stack.
_RESERVED = ("x", "u", "d", "t", "tube")


class Parameters:
    """`p` holds each plain value, then each family's row count and first index, then the families' rows."""

    def __init__(self, plain: Mapping[str, Any], families: Mapping[str, Any]) -> None:
        for name in (*plain, *families):
            if not str(name).isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
                raise Error(f"{name!r} cannot name a parameter. Use a Python name other than {_RESERVED}.")
            if name in plain and name in families:
                raise Error(f"{name!r} is both a parameter and a family. Rename one.")
        self.plain = {name: validation.array(f"Parameter {name!r}", plain[name]) for name in plain}
        self.families = {name: validation.array(f"Family {name!r}", families[name]) for name in families}
        for name, rows in self.families.items():
            if rows.ndim != 2 or rows.shape[1] == 0:
                raise Error(f"Family {name!r} needs one row a member, such as np.empty((0, 3)) for none.")

        size = sum(value.size for value in self.plain.values())
        self.headers = {name: size + 2 * i for i, name in enumerate(self.families)}
        self.p = ca.SX.sym("p", size + 2 * len(self.families))
        self.members = {name: ca.SX.sym("member", rows.shape[1]) for name, rows in self.families.items()}
        self.symbols: dict[str, Any] = {}
        remaining = symbols(self.p)
        for name, value in self.plain.items():
            self.symbols[name] = remaining[: value.size].reshape(value.shape)[()]
            remaining = remaining[value.size :]

    def pack(self, values: Mapping[str, Any] | None = None) -> Vector:
        """`p` for the given values, and the defaults of the rest."""
        if not isinstance(values, Mapping | None):
            raise Error(f"parameters must map names to values, not be {values!r}.")
        plain, families = dict(self.plain), dict(self.families)
        for name, value in (values or {}).items():
            if name in plain:
                plain[name] = validation.array(f"Parameter {name!r}", value, plain[name].shape)
            elif name in families:
                families[name] = validation.array(f"Family {name!r}", value, (None, families[name].shape[1]))
            else:
                raise unknown("parameter", name, (*plain, *families))
        headers, first = [], self.p.numel()
        for name, rows in families.items():
            if len(rows) > MOST_MEMBERS:
                raise Error(f"Family {name!r} has {len(rows)} members. Give at most {MOST_MEMBERS}.")
            headers += [len(rows), first]
            first += rows.size
        parts = (*plain.values(), np.array(headers, dtype=float), *families.values())
        return np.concatenate([part.ravel() for part in parts])

    def member(self, family: str | None) -> Any:
        """The symbol for one row of a family. What belongs to no family has a single, empty, row."""
        return ca.SX.sym("member", 0) if family is None else self.members[family]

    def rows(self, family: str | None, p: Vector) -> Vector:
        """A family's rows in `p`."""
        if family is None:
            return np.empty((1, 0))
        count, first = p[self.headers[family] :][:2].astype(int)
        width = self.members[family].numel()
        return p[first : first + count * width].reshape(count, width)
