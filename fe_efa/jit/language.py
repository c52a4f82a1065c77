"""A small language for vectorised loops.

Python code that computes with `Value`s writes a kernel instead of running it. Python's own loops
are thereby unrolled, and `KernelBuilder.loop` makes one that runs in the kernel:

    k = KernelBuilder("double", np.dtype(float), lanes=8)
    x = k.array("x")
    with k.loop(k.integer("count"), step=8) as i:
        x[i] = 2.0 * x[i]
    k.compile().bind(x=values, count=len(values))(step=0)
"""

import ctypes
from collections.abc import Callable, Iterable, Iterator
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
class Condition:
    """A comparison of integers, whose outcome is known only when the kernel runs."""

    raw: Any

    def __bool__(self) -> bool:
        raise TypeError("Python cannot branch on a kernel's condition: use KernelBuilder.when")


@dataclass(frozen=True, eq=False)
class Value:
    """An integer or a vector of reals in a kernel. Python's numbers may stand for either."""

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

    def _compare(self, relation: str, other: "Offset") -> "Condition":
        kernel = self.kernel
        return Condition(kernel.builder.icmp_signed(relation, self.raw, kernel.raw(other, INTEGER)))

    def __lt__(self, other: "Offset") -> "Condition":
        return self._compare("<", other)

    def __le__(self, other: "Offset") -> "Condition":
        return self._compare("<=", other)

    def __ge__(self, other: "Offset") -> "Condition":
        return self._compare(">=", other)

    def equals(self, other: "Offset") -> "Condition":
        """The condition that two integers are equal."""
        return self._compare("==", other)

    def at_most(self, other: "Value") -> "Value":
        """The smaller of two integers."""
        return self.kernel.choose(self < other, self, other)

    def wrapped(self, shift: int, count: "Value") -> "Value":
        """(index + shift) mod count, for an index below the count and a shift of -1, 0 or 1."""
        if shift == 0:
            return self
        if shift == 1:
            return self.kernel.choose(self + 1 < count, self + 1, 0)
        return self.kernel.choose(self < 1, count, self) - 1

    def at_least(self, other: "Value") -> "Value":
        """The larger of two vectors, in each lane."""
        builder = self.kernel.builder
        is_larger = builder.fcmp_ordered(">", self.raw, other.raw)
        return Value(self.kernel, builder.select(is_larger, self.raw, other.raw))

    def followed_by(self, other: "Value", first: int) -> "Value":
        """The lanes of this vector from lane `first` on, filled up from the start of the other."""
        lanes = self.kernel.lanes
        mask = ir.VectorType(LANE, lanes)(list(range(first, first + lanes)))
        return Value(self.kernel, self.kernel.builder.shuffle_vector(self.raw, other.raw, mask))


Offset = Value | int


def total(terms: Iterable[Value]) -> Value:
    """The sum of one or more terms."""
    return reduce(Value.__add__, terms)


class Variable:
    """An integer or a vector that may change within loops and branches. It stays in a register."""

    def __init__(self, kernel: "KernelBuilder", address: Any) -> None:
        self._kernel = kernel
        self._address = address

    @property
    def value(self) -> Value:
        """What the variable holds at this point of the kernel. Assign to it to change that."""
        return Value(self._kernel, self._kernel.builder.load(self._address))

    @value.setter
    def value(self, value: Value) -> None:
        self._kernel.builder.store(value.raw, self._address)


@dataclass(frozen=True, eq=False)
class Pointer:
    """An address in an array. Indexing reads or writes a whole vector; bounds are not checked."""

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
        """Read a single number: an integer, or a real that is repeated in every lane."""
        builder = self.kernel.builder
        loaded = builder.load((self + offset).raw)
        if isinstance(loaded.type, ir.IntType):
            return Value(self.kernel, builder.sext(loaded, INTEGER))
        return self.kernel.in_every_lane(loaded)

    def set_one(self, offset: Offset, value: Value | int) -> None:
        """Write a single number: a 64-bit integer, or the first lane of a vector."""
        builder = self.kernel.builder
        raw = self.kernel.raw(value, INTEGER)
        if raw.type != INTEGER:
            raw = builder.extract_element(raw, LANE(0))
        builder.store(raw, (self + offset).raw)

    def add_one(self, offset: Offset, source: "Pointer") -> None:
        """Add the single real at the source to the one at the offset."""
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
    """A kernel that is being written, whose vectors hold `lanes` reals of the type `dtype`.

    Arguments are declared by their first use, and `step` is the integer that the compiled kernel is
    called with.
    """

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
        """The LLVM value of a `Value`, or a plain number as a constant of the LLVM type `kind`."""
        if isinstance(value, Value):
            return value.raw
        if isinstance(kind, ir.VectorType):
            return kind([float(value)] * kind.count)
        return kind(int(value))

    def in_every_lane(self, real: Any) -> Value:
        """A vector with the given LLVM real in every lane."""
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
        """The kernel's integer argument of that name."""
        return Value(self, self._argument(name, int))

    def number(self, name: str) -> Value:
        """The kernel's real argument of that name, repeated in every lane."""
        double = self.builder.bitcast(self._argument(name, float), ir.DoubleType())
        return self.in_every_lane(self.builder.fptrunc(double, self.real))

    def array(self, name: str, dtype: np.dtype | None = None) -> Pointer:
        """The kernel's array argument of that name: contiguous, of reals or else of `dtype`."""
        dtype = dtype or self.dtype
        address = self._argument(name, dtype)
        return Pointer(self, self.builder.inttoptr(address, _TYPES[dtype.name].as_pointer()))

    def scratch(self, vectors: int) -> Pointer:
        """Room on the stack for that many vectors. A single vector can stay in a register."""
        room = self._entry.alloca(ir.ArrayType(self.vector, vectors))
        return Pointer(self, self._entry.bitcast(room, self.real.as_pointer()))

    def variable(self, initial: Value | int) -> Variable:
        """A new variable, which takes the initial value at this point of the kernel."""
        raw = self.raw(initial, INTEGER)
        address = self._entry.alloca(raw.type)
        self.builder.store(raw, address)
        return Variable(self, address)

    def choose(self, condition: Condition, if_true: Offset, if_false: Offset) -> Value:
        """One of two integers, as the condition holds or not."""
        options = (self.raw(option, INTEGER) for option in (if_true, if_false))
        return Value(self, self.builder.select(condition.raw, *options))

    @contextmanager
    def when(self, condition: Condition) -> Iterator[None]:
        """Run the `with` block only if the condition holds."""
        with self.builder.if_then(condition.raw):
            yield

    @contextmanager
    def loop_while(self, condition: Callable[[], Condition]) -> Iterator[None]:
        """Repeat the `with` block as long as the condition, which is tested first, holds."""
        builder = self.builder
        head, body, after = (self._function.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(condition().raw, body, after)
        builder.position_at_end(body)
        yield
        builder.branch(head)
        builder.position_at_end(after)

    @contextmanager
    def loop(self, stop: Offset, start: Offset = 0, step: int = 1) -> Iterator[Value]:
        """Repeat the `with` block for each integer of range(start, stop, step)."""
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
        """Finish the kernel and compile it, or load its machine code from the cache."""
        self._entry.branch(self._function.blocks[1])
        self.builder.ret_void()
        # Without this, LLVM would split wide vectors on processors that prefer narrow ones.
        wide = f'nounwind "min-legal-vector-width"="{8 * self.lanes * self.dtype.itemsize}"'
        text = str(self._function.module).replace("nounwind", wide)
        return Routine(load_function(text, self._function.name), self._types)


class Routine:
    """A compiled kernel, whose arguments are still to be given."""

    def __init__(self, address: int, types: dict[str, np.dtype | type]) -> None:
        self.address = address
        self.function = _CALLABLE(address)
        self._types = types  # of the arguments, in the order in which the kernel reads them
        fields = [
            (name, ctypes.c_double if kind is float else ctypes.c_int64)
            for name, kind in types.items()
        ]
        self._structure = type("Arguments", (ctypes.Structure,), {"_fields_": fields})

    def bind(self, **given: Any) -> "Compiled":
        """The kernel with these arguments. Arguments that the kernel does not take are ignored."""
        values = []
        for name, kind in self._types.items():
            value = given[name]
            if kind is int or kind is float:
                values.append(kind(value))
            elif value.dtype == kind and value.flags.c_contiguous:
                values.append(_address_of(value))
            else:
                raise TypeError(f"{name} must be a contiguous array of {kind}")
        return Compiled(self, self._structure(*values), given)


def _address_of(array: Array) -> int:
    """`array.ctypes.data`, by a quicker way where there is one. Small solves bind often."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.ctypes.data


class Compiled:
    """A routine with its arguments. Call it with the number of the time step, or with zero."""

    def __init__(self, routine: Routine, arguments: ctypes.Structure, arrays: object) -> None:
        self.routine = routine
        self.arguments = arguments  # its integers and reals may be changed between calls
        self.arguments_address = ctypes.addressof(arguments)
        self._arrays = arrays  # the arguments point into these, so they must stay alive

    def __call__(self, step: int) -> None:
        self.routine.function(self.arguments_address, step)
