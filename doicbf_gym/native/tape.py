"""Writes CasADi's instruction tapes as LLVM. Only operations and numbers reach the code, never any text."""

import ctypes
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from doicbf_gym.errors import Error
from doicbf_gym.native import loader
from doicbf_gym.native.pointers import Vector
from doicbf_gym.native.progress import compiling

_ONE, _ZERO = "1.0", "0.0"
_LIBERTIES = "contract arcp nsz"  # These change only the rounding, and keep NaN and infinity.
# A family's members are computed four at a time. A call to memset, for a run of zeros, would prevent that.
_ATTRIBUTES = 'nounwind "prefer-vector-width"="256" "no-builtin-memset"'
_ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv", ca.OP_FMOD: "frem"}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_INTRINSICS = "sin cos exp log sqrt fabs floor ceil copysign pow"
_LIBM = "tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh log1p expm1 hypot erf"
_CALLS = {
    **{getattr(ca, f"OP_{name.upper()}"): f"llvm.{name}.f64" for name in _INTRINSICS.split()},
    **{getattr(ca, f"OP_{name.upper()}"): name for name in _LIBM.split()},
    ca.OP_CONSTPOW: "llvm.pow.f64",
    ca.OP_FMIN: "llvm.minimum.f64",  # These two pass a NaN on, as NumPy's do.
    ca.OP_FMAX: "llvm.maximum.f64",
}


class Block(NamedTuple):
    """Values to write in order. With a `member` symbol they are written once for each row of a family.

    A family lives in the function's last vector input, which holds the number of rows at index `header`
    and the index of the first row after that.
    """

    values: Any
    member: Any = None
    header: int = 0


class Traced:
    """Compiled `entry(*inputs, out) -> int`, which fills `out` and returns the number of values written.

    An input is a vector, except that the symbols listed in `scalars` are passed by value.
    """

    @compiling()
    def __init__(self, inputs: Sequence[Any], blocks: Sequence[Block], scalars: Sequence[Any] = ()) -> None:
        by_value = [any(symbol is scalar for scalar in scalars) for symbol in inputs]
        self.__setstate__(_Writer(inputs, by_value).module(blocks))

    def __getstate__(self) -> str:
        return self._text

    @compiling()
    def __setstate__(self, text: str) -> None:
        self._text = text
        self.address = loader.load(text, lambda: loader.optimise(loader.parse(text), vectorise=True))


def evaluate(symbols: Any, values: Any, points: Vector) -> Vector:
    """What compiled code makes of `values`, with `symbols` set to each row of `points`."""
    text = _Writer([symbols], [False]).module([Block(values)])
    address = loader.load(text, lambda: loader.parse(text), hurried=True)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)(address)
    points, results = np.ascontiguousarray(points, dtype=float), np.empty((len(points), values.numel()))
    for point, result in zip(points, results, strict=True):
        function(point.ctypes.data, result.ctypes.data)
    return results


class _Writer:
    """Emits each distinct operation once, and ahead of a family's loop unless it depends on the member."""

    def __init__(self, inputs: Sequence[Any], by_value: list[bool]) -> None:
        self.inputs, self.by_value = list(inputs), by_value
        self.lines: list[str] = []
        self.loop: list[str] = []
        self.names: dict[str, str] = {}
        self.varying: set[str] = set()
        self.declarations: set[str] = set()

    def module(self, blocks: Sequence[Block]) -> str:
        written = "0"
        for index, block in enumerate(blocks):
            written = self.block(f"b{index}", block, written)
        kinds = ("double" if scalar else "ptr" for scalar in self.by_value)
        arguments = "".join(f"{kind} %in{i}, " for i, kind in enumerate(kinds))
        head = f"define i64 @{loader.ENTRY}({arguments}ptr noalias %out) {_ATTRIBUTES} {{"
        return "\n".join((*sorted(self.declarations), head, *self.lines, f"ret i64 {written}", "}"))

    def block(self, label: str, block: Block, written: str) -> str:
        """Emits a block, and returns the count of values written after it."""
        size = block.values.numel()
        if block.member is None:
            self.store(self.tape(block, ""), written, self.lines)
            return self.emit(f"add nsw i64 {written}, {size}")
        row = f"%{label}.row"
        self.varying.add(row)
        family = f"%in{max(i for i, scalar in enumerate(self.by_value) if not scalar)}"
        count, first = (self.emit(f"fptosi double {self.load(family, str(block.header + i))} to i64") for i in (0, 1))
        start = self.emit(f"add nsw i64 {first}, {self.emit(f'mul nsw i64 {row}, {block.member.numel()}')}")
        values = self.tape(block, self.emit(f"getelementptr inbounds double, ptr {family}, i64 {start}"))
        self.store(values, self.emit(f"add nsw i64 {written}, {self.emit(f'mul nsw i64 {row}, {size}')}"), self.loop)
        self.lines += [
            f"br label %{label}.enter\n{label}.enter:\nbr label %{label}.test\n{label}.test:",
            f"{row} = phi i64 [0, %{label}.enter], [%{label}.next, %{label}.body]",
            f"%{label}.more = icmp slt i64 {row}, {count}",
            f"br i1 %{label}.more, label %{label}.body, label %{label}.done\n{label}.body:",
            *self.loop,
            f"%{label}.next = add nsw i64 {row}, 1\nbr label %{label}.test\n{label}.done:",
        ]
        self.loop = []
        return self.emit(f"add nsw i64 {written}, {self.emit(f'mul nsw i64 {count}, {size}')}")

    def tape(self, block: Block, member: str) -> list[str]:
        members = [] if block.member is None else [block.member]
        function = ca.Function("block", self.inputs + members, [ca.densify(block.values)])
        work: dict[int, str] = {}
        values = [_ZERO] * block.values.numel()
        for k in range(function.n_instructions()):
            operation, sources = function.instruction_id(k), function.instruction_input(k)
            target = function.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                values[target[1]] = work[sources[0]]
            elif operation == ca.OP_CONST:
                work[target[0]] = "0x" + struct.pack(">d", function.instruction_constant(k)).hex()
            elif operation != ca.OP_INPUT:
                work[target[0]] = self.apply(operation, *(work[source] for source in sources))
            elif sources[0] == len(self.inputs):
                work[target[0]] = self.load(member, str(sources[1]))
            else:
                name = f"%in{sources[0]}"
                work[target[0]] = name if self.by_value[sources[0]] else self.load(name, str(sources[1]))
        return values

    def apply(self, operation: int, a: str, b: str = "") -> str:
        if operation in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[operation]} {_LIBERTIES} double {a}, {b}")
        if operation in _COMPARISONS:
            return self.select(_COMPARISONS[operation], a, b, _ONE, _ZERO)
        if operation in _CALLS:
            name, operands = _CALLS[operation], [a, b] if b else [a]
            self.declarations.add(f"declare double @{name}({', '.join('double' for _ in operands)})")
            return self.emit(f"call {_LIBERTIES} double @{name}({', '.join(f'double {v}' for v in operands)})")
        match operation:
            case ca.OP_ASSIGN:
                return a
            case ca.OP_NEG:
                return self.emit(f"fneg double {a}")
            case ca.OP_SQ:
                return self.apply(ca.OP_MUL, a, a)
            case ca.OP_TWICE:
                return self.apply(ca.OP_ADD, a, a)
            case ca.OP_INV:
                return self.apply(ca.OP_DIV, _ONE, a)
            case ca.OP_NOT:
                return self.apply(ca.OP_EQ, a, _ZERO)
            case ca.OP_IF_ELSE_ZERO:
                return self.select("une", a, _ZERO, b, _ZERO)
            case ca.OP_AND:
                return self.select("une", a, _ZERO, self.apply(ca.OP_NE, b, _ZERO), _ZERO)
            case ca.OP_OR:
                return self.select("une", a, _ZERO, _ONE, self.apply(ca.OP_NE, b, _ZERO))
            case ca.OP_SIGN:
                return self.select("olt", a, _ZERO, "-1.0", self.select("ogt", a, _ZERO, _ONE, a))
        name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == operation)
        raise Error(f"The operation {name[3:].lower()!r} cannot be compiled. Write it with NumPy's functions.")

    def select(self, comparison: str, a: str, b: str, then: str, otherwise: str) -> str:
        condition = self.emit(f"fcmp {comparison} double {a}, {b}")
        return self.emit(f"select i1 {condition}, double {then}, double {otherwise}")

    def load(self, vector: str, index: str) -> str:
        return self.emit(f"load double, ptr {self.emit(f'getelementptr inbounds double, ptr {vector}, i64 {index}')}")

    def store(self, values: list[str], written: str, lines: list[str]) -> None:
        start = self.emit(f"getelementptr inbounds double, ptr %out, i64 {written}")
        for index, value in enumerate(values):
            target = self.emit(f"getelementptr inbounds double, ptr {start}, i64 {index}")
            lines.append(f"store double {value}, ptr {target}")

    def emit(self, instruction: str) -> str:
        name = self.names.get(instruction)
        if name is None:
            name = self.names[instruction] = f"%v{len(self.names)}"
            if self.varying.isdisjoint(instruction.replace(",", " ").replace(")", " ").split()):
                self.lines.append(f"{name} = {instruction}")
            else:
                self.varying.add(name)
                self.loop.append(f"{name} = {instruction}")
        return name
