"""SIMD vectors of sixteen float32 lanes, for kernels.

The compiler cannot find this parallelism in short loops by itself. LLVM
lowers these operations to whatever vector instructions the processor has, or to none.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from napari_frame.hints import Array, Floats

#: The number of float32 lanes in a vector.
WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    """The numba type of a vector."""


_VECTOR = _Vector("Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Return a numba intrinsic. Kernels call it without the definition's first argument."""
    return intrinsic(definition)


def aligned(values: Array) -> Floats:
    """Return a float32 copy that starts on a cache line, so no aligned load spans two lines."""
    buffer = np.empty(values.size + WIDTH, np.float32)
    start = -buffer.ctypes.data // buffer.itemsize % WIDTH
    copy = buffer[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def _operation(result: Any, inputs: tuple[Any, ...], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """Return the signature and the code generator that numba needs for an intrinsic.

    `emit` is called with an LLVM builder and the arguments. An array arrives as a data pointer.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *plain)

    return result(*inputs), generate


def _address(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _FLOATS.as_pointer())


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _fetch_by_lane(builder: Any, positions: Any, fetch: Callable[[Any], Any]) -> Any:
    indices, result = builder.fptosi(positions, _INTS), ir.Constant(_FLOATS, None)
    for lane in map(_INDEX, range(WIDTH)):
        result = builder.insert_element(result, fetch(builder.extract_element(indices, lane)), lane)
    return result


def _choose(builder: Any, comparison: str, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, first, second), first, second)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for half in (8, 4, 2, 1):
        rotation = ir.Constant(_INTS, [(lane + half) % WIDTH for lane in range(WIDTH)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, rotation))
    return builder.extract_element(vector, _INDEX(0))


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return ``array[start : start + 16]`` of a contiguous float32 array."""
    return _operation(
        _VECTOR, (array, types.intp), lambda b, a, i: b.load(_address(b, a, i), align=4)
    )


@_intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a vector to ``array[start : start + 16]``."""

    def emit(builder: Any, data: Any, index: Any, values: Any) -> None:
        builder.store(values, _address(builder, data, index), align=4)

    return _operation(types.void, (array, types.intp, vector), emit)


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with the same number in every lane."""

    def emit(builder: Any, number: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, None), number, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INTS, None))

    return _operation(_VECTOR, (types.float32,), emit)


@_intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    """Return ``first + second``."""
    return _operation(_VECTOR, (first, second), lambda b, x, y: b.fadd(x, y))


@_intrinsic
def subtract(_: Any, first: Any, second: Any) -> Any:
    """Return ``first - second``."""
    return _operation(_VECTOR, (first, second), lambda b, x, y: b.fsub(x, y))


@_intrinsic
def multiply(_: Any, first: Any, second: Any) -> Any:
    """Return ``first * second``."""
    return _operation(_VECTOR, (first, second), lambda b, x, y: b.fmul(x, y))


@_intrinsic
def inverse_root(_: Any, vector: Any) -> Any:
    """Return ``1 / sqrt(vector)``."""

    def emit(builder: Any, values: Any) -> Any:
        roots = _call(builder, "llvm.sqrt.v16f32", _FLOATS, values)
        return builder.fdiv(_FLOATS([1.0] * WIDTH), roots)

    return _operation(_VECTOR, (vector,), emit)


@_intrinsic
def madd(_: Any, first: Any, second: Any, addend: Any) -> Any:
    """Return ``first * second + addend``."""
    return _operation(
        _VECTOR,
        (first, second, addend),
        lambda b, *values: _call(b, "llvm.fmuladd.v16f32", _FLOATS, *values),
    )


@_intrinsic
def clamp(_: Any, vector: Any, low: Any, high: Any) -> Any:
    """Return each lane clipped to the lanes of `low` and `high`. NaN becomes `low`."""
    return _operation(
        _VECTOR,
        (vector, low, high),
        lambda b, x, lo, hi: _choose(b, "<", _choose(b, ">", x, lo), hi),
    )


@_intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """Return ``abs(vector)``."""
    return _operation(_VECTOR, (vector,), lambda b, x: _call(b, "llvm.fabs.v16f32", _FLOATS, x))


@_intrinsic
def crossings(_: Any, first: Any, second: Any) -> Any:
    """Return an integer with a bit for each lane in which ``int(first) != int(second)``."""

    def emit(builder: Any, *vectors: Any) -> Any:
        differ = builder.icmp_signed("!=", *(builder.fptosi(vector, _INTS) for vector in vectors))
        return builder.zext(builder.bitcast(differ, ir.IntType(WIDTH)), ir.IntType(64))

    return _operation(types.int64, (first, second), emit)


@_intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest set bit of an integer that is not 0."""
    true = ir.IntType(1)(1)
    return _operation(types.int64, (types.int64,), lambda b, x: b.cttz(x, true))


@_intrinsic
def pick(_: Any, table: Any, positions: Any) -> Any:
    """Return ``table[int(position)]`` for each lane, where the table is a vector.

    With AVX-512, this can compile to a single permutation.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        if "+avx2" in features and "+avx512f" not in features:
            return _pick_by_halves(builder, *values)
        return _fetch_by_lane(
            builder, values[1], lambda index: builder.extract_element(values[0], index)
        )

    return _VECTOR(table, positions), generate


def _pick_by_halves(builder: Any, table: Any, positions: Any) -> Any:
    """Return `pick` built from AVX2's permutations of eight lanes.

    Without this, LLVM would read the table from memory one lane at a time.
    """

    def lanes(first: Any, second: Any, numbers: range) -> Any:
        kind = ir.VectorType(_INDEX, len(numbers))
        return builder.shuffle_vector(first, second, ir.Constant(kind, list(numbers)))

    indices, halves = builder.fptosi(positions, _INTS), (range(8), range(8, WIDTH))
    picked_by_half = []
    for part in (lanes(table, table, half) for half in halves):
        picked = [
            _call(builder, "llvm.x86.avx2.permps", part.type, part, lanes(indices, indices, half))
            for half in halves
        ]
        picked_by_half.append(lanes(picked[0], picked[1], range(WIDTH)))
    return builder.select(
        builder.icmp_signed(">", indices, _INTS([7] * WIDTH)), picked_by_half[1], picked_by_half[0]
    )


@_intrinsic
def gather(_: Any, array: Any, start: Any, positions: Any) -> Any:
    """Return ``array[start + int(position)]`` for each lane."""

    def emit(builder: Any, data: Any, first: Any, vector: Any) -> Any:
        table = builder.gep(data, [first])
        return _fetch_by_lane(
            builder, vector, lambda index: builder.load(builder.gep(table, [index]))
        )

    return _operation(_VECTOR, (array, types.intp, positions), emit)


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""
    return _operation(types.float32, (vector,), lambda b, x: _fold(b, x, b.fadd))


@_intrinsic
def least(_: Any, vector: Any) -> Any:
    """Return the smallest lane."""
    return _operation(
        types.float32, (vector,), lambda b, x: _fold(b, x, lambda p, q: _choose(b, "<", p, q))
    )
