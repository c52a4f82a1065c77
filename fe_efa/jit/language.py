"""A small language for vectorised loops.

Python code that computes with `Value`s writes a kernel instead of running it. Python's own loops
are thereby unrolled, and `KernelBuilder.loop` makes one that runs in the kernel:

    k = Kernel("double", np.dtype(float), lanes=8)
    x = k.array("x")
    with k.loop(k.integer("count"), step=8) as i:
        x[i] = 2.0 * x[i]
    k.compile().bind(x=values, count=len(values))(step=0)
"""

import ctypes
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

from fe_efa.jit.machine import load_function
from fe_efa.support.arrays import Array

INTEGER = ir.IntType(64)
LANE = ir.IntType(32)
BYTES = ir.IntType(8).as_pointer()
SIGNATURE = ir.FunctionType(ir.VoidType(), [INTEGER.as_pointer(), INTEGER])  # arguments, step
_CALLABLE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_TYPES = {"float64": ir.DoubleType(), "float32": ir.FloatType(), "int32": LANE, "int64": INTEGER}


@dataclass(frozen=True, eq=False)
class Value:
    """An integer, or a vector of reals. Python's numbers may stand for either."""

    kernel: "KernelBuilder"
    raw: Any

    def _with(self, other: "Value | float", operation: str, reverse: bool = False) -> "Value":
        builder = self.kernel.builder
        operands = [self.raw, self.kernel.raw(other, self.raw.type)]
        if reverse:
            operands.reverse()
        if self.raw.type == INTEGER:
            return Value(self.kernel, getattr(builder, operation)(*operands, flags=["nsw"]))
        return Value(self.kernel, getattr(builder, f"f{operation}")(*operands, flags=["contract"]))

    def __add__(self, other: "Value | float") -> "Value":
        return self._with(other, "add")

    def __sub__(self, other: "Value | float") -> "Value":
        return self._with(other, "sub")

    def __rsub__(self, other: float) -> "Value":
        return self._with(other, "sub", reverse=True)

    def __mul__(self, other: "Value | float") -> "Value":
        return self._with(other, "mul")

    def __mod__(self, other: "Value | int") -> "Value":
        return Value(
            self.kernel, self.kernel.builder.urem(self.raw, self.kernel.raw(other, INTEGER))
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def at_least(self, other: "Value") -> "Value":
        """The larger of two vectors, in each lane."""
        builder = self.kernel.builder
        is_larger = builder.fcmp_ordered(">", self.raw, other.raw)
        return Value(self.kernel, builder.select(is_larger, self.raw, other.raw))

    def followed_by(self, other: "Value", first: int) -> "Value":
        """The vector that begins at that lane of this one, and goes on into the other."""
        lanes = self.kernel.lanes
        mask = ir.VectorType(LANE, lanes)(list(range(first, first + lanes)))
        return Value(self.kernel, self.kernel.builder.shuffle_vector(self.raw, other.raw, mask))


Offset = Value | int


def total(terms: Iterable[Value]) -> Value:
    """The sum of one or more terms."""
    return reduce(Value.__add__, terms)


@dataclass(frozen=True, eq=False)
class Pointer:
    """A place in an array. Indexing it reads or writes a vector; bounds are not checked."""

    kernel: "KernelBuilder"
    raw: Any

    def __add__(self, offset: Offset) -> "Pointer":
        kernel = self.kernel
        return Pointer(kernel, kernel.builder.gep(self.raw, [kernel.raw(offset, INTEGER)]))

    def _as_vector(self, offset: Offset) -> Any:
        return self.kernel.builder.bitcast((self + offset).raw, self.kernel.vector.as_pointer())

    def __getitem__(self, offset: Offset) -> Value:
        kernel = self.kernel
        loaded = kernel.builder.load(self._as_vector(offset), align=kernel.dtype.itemsize)
        return Value(kernel, loaded)

    def __setitem__(self, offset: Offset, value: Value | float) -> None:
        kernel = self.kernel
        raw = kernel.raw(value, kernel.vector)
        kernel.builder.store(raw, self._as_vector(offset), align=kernel.dtype.itemsize)

    def one(self, offset: Offset) -> Value:
        """A single number: an integer, or a real in every lane."""
        builder = self.kernel.builder
        loaded = builder.load((self + offset).raw)
        if isinstance(loaded.type, ir.IntType):
            return Value(self.kernel, builder.sext(loaded, INTEGER))
        return self.kernel.in_every_lane(loaded)

    def set_one(self, offset: Offset, value: Value) -> None:
        """Write the first lane of the value alone."""
        builder = self.kernel.builder
        builder.store(builder.extract_element(value.raw, LANE(0)), (self + offset).raw)

    def add_one(self, offset: Offset, source: "Pointer") -> None:
        """Add the single number at the source."""
        builder = self.kernel.builder
        place = (self + offset).raw
        builder.store(builder.fadd(builder.load(place), builder.load(source.raw)), place)

    def prefetch(self, offset: Offset) -> None:
        """Ask for a cache line ahead of its use."""
        builder = self.kernel.builder
        signature = ir.FunctionType(ir.VoidType(), [BYTES, LANE, LANE, LANE])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [BYTES], signature)
        place = builder.bitcast((self + offset).raw, BYTES)
        to_read, into_second_level, as_data = LANE(0), LANE(2), LANE(1)
        builder.call(prefetch, [place, to_read, into_second_level, as_data])


class KernelBuilder:
    """A function that is being written, for vectors of that many lanes of a real type."""

    def __init__(self, name: str, dtype: np.dtype, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        self.real = _TYPES[dtype.name]
        self.vector = ir.VectorType(self.real, lanes)
        self._function = ir.Function(ir.Module(), SIGNATURE, name)
        self._function.attributes.add("nounwind")
        self._entry = ir.IRBuilder(self._function.append_basic_block())
        self.builder = ir.IRBuilder(self._function.append_basic_block())
        self.step = Value(self, self._function.args[1])
        self._types: dict[str, np.dtype | type] = {}
        self._arguments: dict[str, Any] = {}

    def raw(self, value: Value | float, kind: Any) -> Any:
        """The value for LLVM; a plain number gets that kind."""
        if isinstance(value, Value):
            return value.raw
        if isinstance(kind, ir.VectorType):
            return kind([float(value)] * kind.count)
        return kind(int(value))

    def in_every_lane(self, real: Any) -> Value:
        """A vector from one of LLVM's reals."""
        first = self.builder.insert_element(self.vector(ir.Undefined), real, LANE(0))
        zeros = ir.VectorType(LANE, self.lanes)(None)
        return Value(self, self.builder.shuffle_vector(first, first, zeros))

    def _argument(self, name: str, kind: np.dtype | type) -> Any:
        if name not in self._arguments:
            place = self._entry.gep(self._function.args[0], [INTEGER(len(self._arguments))])
            self._arguments[name] = self._entry.load(place)
            self._types[name] = kind
        return self._arguments[name]

    def integer(self, name: str) -> Value:
        """The argument of that name."""
        return Value(self, self._argument(name, int))

    def number(self, name: str) -> Value:
        """The argument of that name, in every lane."""
        double = self.builder.bitcast(self._argument(name, float), ir.DoubleType())
        return self.in_every_lane(self.builder.fptrunc(double, self.real))

    def array(self, name: str, dtype: np.dtype | None = None) -> Pointer:
        """The argument of that name: a contiguous array of reals, or of another type."""
        dtype = dtype or self.dtype
        address = self._argument(name, dtype)
        return Pointer(self, self.builder.inttoptr(address, _TYPES[dtype.name].as_pointer()))

    def scratch(self, vectors: int) -> Pointer:
        """Room on the stack. Room for one vector is a variable, and stays in a register."""
        room = self._entry.alloca(ir.ArrayType(self.vector, vectors))
        return Pointer(self, self._entry.bitcast(room, self.real.as_pointer()))

    @contextmanager
    def loop(self, stop: Offset, start: Offset = 0, step: int = 1) -> Iterator[Value]:
        """The block runs for each integer of that range."""
        builder = self.builder
        before = builder.block
        head, body, after = (self._function.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        index = builder.phi(INTEGER)
        index.add_incoming(self.raw(start, INTEGER), before)
        builder.cbranch(builder.icmp_signed("<", index, self.raw(stop, INTEGER)), body, after)
        builder.position_at_end(body)
        yield Value(self, index)
        index.add_incoming((Value(self, index) + step).raw, builder.block)
        builder.branch(head)
        builder.position_at_end(after)

    def compile(self) -> "Routine":
        """The finished kernel."""
        self._entry.branch(self._function.blocks[1])
        self.builder.ret_void()
        # Without this, LLVM would split wide vectors on processors that prefer narrow ones.
        wide = f'nounwind "min-legal-vector-width"="{8 * self.lanes * self.dtype.itemsize}"'
        text = str(self._function.module).replace("nounwind", wide)
        return Routine(load_function(text, self._function.name), self._types)


@dataclass(frozen=True)
class Routine:
    """A compiled kernel, and the types of its arguments."""

    address: int
    types: dict[str, np.dtype | type]

    def bind(self, **given: Any) -> "Compiled":
        """The operation with these arguments, of which it ignores those that it does not take."""
        words = np.zeros(len(self.types), dtype=np.int64)
        for k, (name, kind) in enumerate(self.types.items()):
            value = given[name]
            if kind is int:
                words[k] = value
            elif kind is float:
                words.view(float)[k] = value
            elif value.dtype == kind and value.flags.c_contiguous:
                words[k] = value.ctypes.data
            else:
                raise TypeError(f"{name} must be a contiguous array of {kind}")
        return Compiled(self.address, words, tuple(given.values()))


@dataclass(frozen=True, eq=False)
class Compiled:
    """A routine with its arguments."""

    address: int
    words: Array
    kept: Sequence[object]  # what the words point to, which must stay alive

    def __call__(self, step: int) -> None:
        _CALLABLE(self.address)(self.words.ctypes.data, step)
