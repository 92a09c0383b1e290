"""A numba type for 32 single-precision numbers that are worked on at once.

LLVM maps it to the vector registers that the processor has (AVX-512, AVX2, NEON), so the inner
loops do not depend on the auto-vectoriser. numba does not notice changes to this file: delete the
cached kernels in `__pycache__` after editing it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

# Chosen: the number of floats in a vector, which is also the usual number of lattice states.
LANES = 32
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, to: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), to.as_pointer())


def _broadcast(builder: Any, scalar: Any) -> Any:
    one = builder.insert_element(ir.Constant(_VECTOR, None), scalar, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _call(builder: Any, name: str, result: Any, arguments: Any, flags: Any = ()) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=flags)


def _load(_: Any, array: Any, offset: Any) -> Any:
    """Load 32 numbers from a flat offset of a C-ordered float32 array, without checking bounds."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], _VECTOR), align=4
        )

    return _vector(array, types.intp), emit


def _load_one(_: Any, array: Any, offset: Any) -> Any:
    """Load the number at a flat offset into every lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], ir.FloatType())
        return _broadcast(builder, builder.load(address))

    return _vector(array, types.intp), emit


def _store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Store a vector at a flat offset of a C-ordered float32 array."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(
            values[2], _address(context, builder, array, values[0], values[1], _VECTOR), align=4
        )

    return types.void(array, types.intp, _vector), emit


def _splat(_: Any, scalar: Any) -> Any:
    """Copy a scalar into every lane."""
    return _vector(types.float32), lambda _, builder, __, values: _broadcast(builder, values[0])


def _total(_: Any, vector: Any) -> Any:
    """Sum the lanes of a vector."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        arguments = [ir.FloatType()(-0.0), values[0]]
        return _call(builder, "vector.reduce.fadd", ir.FloatType(), arguments, ("reassoc",))

    return types.float32(_vector), emit


def _lanewise(emit: Callable[..., Any]) -> Any:
    """Return a numba intrinsic that combines two vectors lane by lane."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        return _vector(_vector, _vector), lambda _, builder, __, values: emit(builder, *values)

    return intrinsic(typed)


def _define(symbol: Any, instruction: str) -> None:
    """Overload an arithmetic operator for vectors with an LLVM instruction."""
    # "contract" lets a product and a sum become one fused instruction.
    apply = _lanewise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))
    )

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _vector else None

    overload(symbol, strict=False)(choose)


load = intrinsic(_load)
load_one = intrinsic(_load_one)
store = intrinsic(_store)
splat = intrinsic(_splat)
total = intrinsic(_total)
larger = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
with_sign_of = _lanewise(lambda builder, a, b: _call(builder, "copysign", _VECTOR, [a, b]))
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
