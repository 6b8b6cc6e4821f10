"""Translates CasADi's instruction lists to LLVM IR. Only numbers reach the IR, never a user's text."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import casadi as ca
from casadi import SX

from raptor import UnsupportedError


class Argument(IntEnum):
    """Every kernel is `void f(double *state, *held, *data, *out, *sums, double time)`."""

    STATE = 0
    HELD = 1
    DATA = 2
    OUT = 3
    SUMS = 4
    TIME = 5


class Port(NamedTuple):
    """Where the nonzeros of `values` are in memory. An entry takes one double for each lane, unless `shared`."""

    values: SX
    argument: Argument
    entries: Sequence[int] | None = None  # by default 0, 1, 2, ...
    shared: bool = False  # inputs only
    adds: bool = False  # outputs only: add to what is there


class Kernel(NamedTuple):
    """A function from symbols to expressions."""

    inputs: Sequence[Port]
    outputs: Sequence[Port]
    in_place: bool = False  # outputs may overwrite inputs
    fused: bool = False  # a * b + c may round once, so the same expression may differ in another kernel


_ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_INTRINSICS = {
    ca.OP_SQRT: "sqrt",
    ca.OP_FABS: "fabs",
    ca.OP_FLOOR: "floor",
    ca.OP_CEIL: "ceil",
    ca.OP_FMIN: "minnum",
    ca.OP_FMAX: "maxnum",
    ca.OP_COPYSIGN: "copysign",
}
_C_LIBRARY = {
    getattr(ca, f"OP_{name.upper()}"): name
    for name in (
        "exp expm1 log log1p pow fmod remainder hypot erf "
        "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
    ).split()
} | {ca.OP_CONSTPOW: "pow"}


class Module:
    """LLVM IR for kernels `k0`, `k1`, ..., each working on `lanes` sets of numbers at once."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self._type = "double" if lanes == 1 else f"<{lanes} x double>"
        self._mask = "i1" if lanes == 1 else f"<{lanes} x i1>"
        self._declarations: dict[str, None] = {}
        self._lines: list[str] = []
        self._count = 0
        self._zero, self._one = self._constant(0.0), self._constant(1.0)
        #: How many instructions each kernel has.
        self.lengths: list[int] = []

    def __str__(self) -> str:
        return "\n".join([*self._declarations, *self._lines])

    def add(self, kernel: Kernel) -> None:
        """Append a kernel."""
        function = ca.Function(
            "kernel", [p.values for p in kernel.inputs], [p.values for p in kernel.outputs]
        )
        pointers = ", ".join(f"ptr %a{place}" for place in range(Argument.TIME))
        self._lines.append(f"define void @k{len(self.lengths)}({pointers}, double %time) nounwind {{")
        self._count = 0
        flags = "contract " if kernel.fused else ""
        work: dict[int, str] = {}
        late: list[tuple[Port, int, str]] = []
        code, reads, writes = function.instruction_id, function.instruction_input, function.instruction_output
        for place in range(function.n_instructions()):
            op = code(place)
            if op == ca.OP_OUTPUT:
                port, nonzero = writes(place)
                late.append((kernel.outputs[port], nonzero, work[reads(place)[0]]))
                if not kernel.in_place:
                    self._store(*late.pop())
                continue
            if op == ca.OP_CONST:
                result = self._constant(function.instruction_constant(place))
            elif op == ca.OP_INPUT:
                port, nonzero = reads(place)
                result = self._load(kernel.inputs[port], nonzero)
            else:
                result = self._operation(op, [work[each] for each in reads(place)], flags)
            work[writes(place)[0]] = result
        for store in late:
            self._store(*store)
        self._lines.append("ret void\n}")
        self.lengths.append(function.n_instructions())

    def _emit(self, instruction: str) -> str:
        self._count += 1
        self._lines.append(f"%v{self._count} = {instruction}")
        return f"%v{self._count}"

    def _constant(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex()
        return bits if self._lanes == 1 else "<" + ", ".join([f"double {bits}"] * self._lanes) + ">"

    def _address(self, port: Port, nonzero: int) -> str:
        entry = nonzero if port.entries is None else port.entries[nonzero]
        offset = entry if port.shared else entry * self._lanes
        return self._emit(f"getelementptr double, ptr %a{port.argument.value}, i64 {offset}")

    def _load(self, port: Port, nonzero: int) -> str:
        if port.argument == Argument.TIME:
            return self._spread("%time")
        if port.shared:
            return self._spread(self._emit(f"load double, ptr {self._address(port, nonzero)}, align 8"))
        return self._emit(f"load {self._type}, ptr {self._address(port, nonzero)}, align 8")

    def _store(self, port: Port, nonzero: int, value: str) -> None:
        address = self._address(port, nonzero)
        if port.adds:
            before = self._emit(f"load {self._type}, ptr {address}, align 8")
            value = self._emit(f"fadd contract {self._type} {before}, {value}")
        self._lines.append(f"store {self._type} {value}, ptr {address}, align 8")

    def _spread(self, scalar: str) -> str:
        if self._lanes == 1:
            return scalar
        first = self._emit(f"insertelement {self._type} undef, double {scalar}, i32 0")
        pattern = f"<{self._lanes} x i32> zeroinitializer"
        return self._emit(f"shufflevector {self._type} {first}, {self._type} undef, {pattern}")

    def _compare(self, predicate: str, left: str, right: str) -> str:
        return self._emit(f"fcmp {predicate} {self._type} {left}, {right}")

    def _where(self, mask: str, value: str, otherwise: str | None = None) -> str:
        kind = self._type
        return self._emit(f"select {self._mask} {mask}, {kind} {value}, {kind} {otherwise or self._zero}")

    def _call(self, name: str, kind: str, operands: Sequence[str]) -> str:
        parameters = ", ".join([kind] * len(operands))
        self._declarations[f"declare {kind} @{name}({parameters}) nounwind readnone"] = None
        return self._emit(f"call {kind} @{name}({', '.join(f'{kind} {each}' for each in operands)})")

    def _call_by_lane(self, name: str, operands: Sequence[str]) -> str:
        if self._lanes == 1:
            return self._call(name, "double", operands)
        result = "undef"
        for lane in range(self._lanes):
            scalars = [self._emit(f"extractelement {self._type} {each}, i32 {lane}") for each in operands]
            value = self._call(name, "double", scalars)
            result = self._emit(f"insertelement {self._type} {result}, double {value}, i32 {lane}")
        return result

    def _operation(self, op: int, operands: list[str], flags: str) -> str:
        kind, first = self._type, operands[0]
        if op in _ARITHMETIC:
            return self._emit(f"{_ARITHMETIC[op]} {flags}{kind} {first}, {operands[1]}")
        if op == ca.OP_NEG:
            return self._emit(f"fneg {flags}{kind} {first}")
        if op in (ca.OP_SQ, ca.OP_TWICE):
            return self._operation(ca.OP_MUL if op == ca.OP_SQ else ca.OP_ADD, [first, first], flags)
        if op == ca.OP_INV:
            return self._operation(ca.OP_DIV, [self._one, first], flags)
        if op == ca.OP_IF_ELSE_ZERO:
            return self._where(self._compare("une", first, self._zero), operands[1])
        if op in _COMPARISONS:
            return self._where(self._compare(_COMPARISONS[op], first, operands[1]), self._one)
        if op == ca.OP_NOT:
            return self._where(self._compare("oeq", first, self._zero), self._one)
        if op in (ca.OP_AND, ca.OP_OR):
            left, right = (self._compare("une", each, self._zero) for each in operands)
            both = self._emit(f"{'and' if op == ca.OP_AND else 'or'} {self._mask} {left}, {right}")
            return self._where(both, self._one)
        if op == ca.OP_SIGN:
            unit = self._operation(ca.OP_COPYSIGN, [self._one, first], flags)
            return self._where(self._compare("one", first, self._zero), unit, first)
        if op == ca.OP_ASSIGN:
            return first
        if op in _INTRINSICS:
            suffix = "f64" if self._lanes == 1 else f"v{self._lanes}f64"
            return self._call(f"llvm.{_INTRINSICS[op]}.{suffix}", kind, operands)
        if op in _C_LIBRARY:
            return self._call_by_lane(_C_LIBRARY[op], operands)
        name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == op)
        raise UnsupportedError(
            f"the native backend cannot compile CasADi's {name}. Use the backend 'casadi'."
        )
