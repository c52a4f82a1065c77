"""Short vectors of doubles for Numba code, with + and *, which stay in registers.

Left to itself the compiler vectorises only plain loops of fixed shape, and takes seconds over each.
Numba's cache does not notice changes to this file: delete the .nbi files after making one.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model


class Vector(types.Type):
    """The type of `width` doubles."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Vector({width})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _pointer(context: Any, builder: Any, signature: Any, given: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.bitcast(builder.gep(data, [given[1]]), vector.llvm.as_pointer())


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """The `width` values of a contiguous array from a flat index on. Bounds are not checked."""
    vector = Vector(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, given, vector), align=8)

    return vector(array, types.intp, width), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _pointer(context, builder, signature, given, vector), align=8)

    return types.void(array, types.intp, vector), generate


@intrinsic(prefer_literal=True)
def repeated(typing: Any, vector: Any, count: Any) -> Any:
    """A tuple of `count` copies."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return context.make_tuple(builder, signature.return_type, given[:1] * count.literal_value)

    return types.UniTuple(vector, count.literal_value)(vector, count), generate


def _define(operation: Any, instruction: str) -> None:
    """Let a double or a vector stand to the left of the operation, and a vector to the right."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            a, b = given
            if not isinstance(left, Vector):
                a = builder.insert_element(right.llvm(ir.Undefined), a, ir.IntType(32)(0))
                a = builder.shuffle_vector(a, a, ir.VectorType(ir.IntType(32), right.width)(None))
            return getattr(builder, instruction)(a, b, flags=["contract"])

        return right(left, right), generate

    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return (
            implementation if isinstance(right, Vector) and left in (right, types.float64) else None
        )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
