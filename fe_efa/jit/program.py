"""The operations of a time step, run for many steps without a return to Python if possible."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np
from llvmlite import ir

from fe_efa.jit.language import BYTES, INTEGER, LANE, SIGNATURE, Compiled, KernelBuilder, Routine
from fe_efa.jit.machine import is_x86

# An operation takes the number of steps done, and works on arrays in place.
Operation = Callable[[int], None]

_NO_DENORMALS = 0x8040  # the flush-to-zero and denormals-are-zero bits of x86's MXCSR
_WORD = np.dtype(np.int64)


class Program:
    """A cycle of lists of operations: step n runs those in cycle[n % len(cycle)], in order."""

    def __init__(self, *cycle: Sequence[Operation]) -> None:
        self._whole = None
        self._cycle = [_with_compiled_joined(operations) for operations in cycle]
        only_compiled = [[op for op in each if isinstance(op, Compiled)] for each in cycle]
        if list(map(len, only_compiled)) == list(map(len, cycle)):
            self._whole = _joined(only_compiled)

    def run(self, first: int, count: int = 1) -> None:
        """Run `count` steps, starting with step number `first`."""
        if self._whole:
            self._whole.arguments.count = count
            self._whole(first)
            return
        for step in range(first, first + count):
            for operation in self._cycle[step % len(self._cycle)]:
                operation(step)


def _with_compiled_joined(operations: Sequence[Operation]) -> list[Operation]:
    """The operations, with each sequence of compiled ones joined into a single call."""
    joined: list[Operation] = []
    waiting: list[Compiled] = []
    for operation in operations:
        if isinstance(operation, Compiled):
            waiting.append(operation)
            continue
        if waiting:
            joined.append(_joined([waiting]))
        joined.append(operation)
        waiting = []
    if waiting:
        joined.append(_joined([waiting]))
    return joined


def _joined(cycle: Sequence[Sequence[Compiled]]) -> Compiled:
    """One compiled operation that runs a cycle of lists of compiled operations."""
    operations = list(itertools.chain(*cycle))
    return _driver().bind(
        count=1,
        period=len(cycle),
        starts=np.cumsum([0, *map(len, cycle)], dtype=_WORD),
        addresses=np.array([operation.routine.address for operation in operations], dtype=_WORD),
        words=np.array([operation.arguments_address for operation in operations], dtype=_WORD),
        operations=operations,
    )


@cache
def _driver() -> Routine:
    k = KernelBuilder("driver", np.dtype(float), 1)
    builder = k.builder
    starts, addresses, words = (k.array(name, _WORD) for name in ("starts", "addresses", "words"))
    with _without_denormals(k), k.loop(k.step + k.integer("count"), start=k.step) as step:
        phase = step % k.integer("period")
        with k.loop(starts.one(phase + 1), start=starts.one(phase)) as n:
            function = builder.inttoptr(addresses.one(n).raw, SIGNATURE.as_pointer())
            arguments = builder.inttoptr(words.one(n).raw, INTEGER.as_pointer())
            builder.call(function, [arguments, step.raw])
    return k.compile()


@contextmanager
def _without_denormals(k: KernelBuilder) -> Iterator[None]:
    """Flush denormal numbers to zero within the `with` block.

    The numerical front of a wave is full of them, and each takes an x86 some hundred cycles.
    """
    if not is_x86():
        yield
        return
    builder = k.builder
    signature = ir.FunctionType(ir.VoidType(), [BYTES])
    read, write = (
        ir.Function(builder.module, signature, f"llvm.x86.sse.{verb}mxcsr") for verb in ("st", "ld")
    )
    usual, flushing = (builder.alloca(LANE) for _ in range(2))
    builder.call(read, [builder.bitcast(usual, BYTES)])
    builder.store(builder.or_(builder.load(usual), LANE(_NO_DENORMALS)), flushing)
    builder.call(write, [builder.bitcast(flushing, BYTES)])
    yield
    builder.call(write, [builder.bitcast(usual, BYTES)])
