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

WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    """The numba type."""


_VECTOR = _Vector("Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Kernels call the result with the definition's arguments, less the first."""
    return intrinsic(definition)


def aligned(values: Array) -> Floats:
    """A float32 copy that starts on a cache line, so that no aligned load straddles two."""
    room = np.empty(values.size + WIDTH, np.float32)
    start = -room.ctypes.data // room.itemsize % WIDTH
    copy = room[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def _operation(result: Any, inputs: tuple[Any, ...], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """What numba wants of an intrinsic. `emit` gets a builder, and a pointer for each array."""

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


def _each(builder: Any, positions: Any, fetch: Callable[[Any], Any]) -> Any:
    indices, result = builder.fptosi(positions, _INTS), ir.Constant(_FLOATS, None)
    for lane in map(_INDEX, range(WIDTH)):
        result = builder.insert_element(result, fetch(builder.extract_element(indices, lane)), lane)
    return result


def _choose(builder: Any, comparison: str, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, first, second), first, second)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for half in (8, 4, 2, 1):
        turned = ir.Constant(_INTS, [(lane + half) % WIDTH for lane in range(WIDTH)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, turned))
    return builder.extract_element(vector, _INDEX(0))


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """``array[start : start + 16]`` of a contiguous float32 array."""
    return _operation(
        _VECTOR, (array, types.intp), lambda b, a, i: b.load(_address(b, a, i), align=4)
    )


@_intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """``array[start : start + 16] = vector``."""

    def emit(builder: Any, data: Any, index: Any, values: Any) -> None:
        builder.store(values, _address(builder, data, index), align=4)

    return _operation(types.void, (array, types.intp, vector), emit)


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(builder: Any, number: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, None), number, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INTS, None))

    return _operation(_VECTOR, (types.float32,), emit)


@_intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    """``first + second``."""
    return _operation(_VECTOR, (first, second), lambda b, x, y: b.fadd(x, y))


@_intrinsic
def subtract(_: Any, first: Any, second: Any) -> Any:
    """``first - second``."""
    return _operation(_VECTOR, (first, second), lambda b, x, y: b.fsub(x, y))


@_intrinsic
def multiply(_: Any, first: Any, second: Any) -> Any:
    """``first * second``."""
    return _operation(_VECTOR, (first, second), lambda b, x, y: b.fmul(x, y))


@_intrinsic
def inverse_root(_: Any, vector: Any) -> Any:
    """``1 / sqrt(vector)``."""

    def emit(builder: Any, values: Any) -> Any:
        roots = _call(builder, "llvm.sqrt.v16f32", _FLOATS, values)
        return builder.fdiv(_FLOATS([1.0] * WIDTH), roots)

    return _operation(_VECTOR, (vector,), emit)


@_intrinsic
def madd(_: Any, first: Any, second: Any, addend: Any) -> Any:
    """``first * second + addend``."""
    return _operation(
        _VECTOR,
        (first, second, addend),
        lambda b, *values: _call(b, "llvm.fmuladd.v16f32", _FLOATS, *values),
    )


@_intrinsic
def clamp(_: Any, vector: Any, low: Any, high: Any) -> Any:
    """Each lane held between those of `low` and `high`. NaN becomes `low`."""
    return _operation(
        _VECTOR,
        (vector, low, high),
        lambda b, x, lo, hi: _choose(b, "<", _choose(b, ">", x, lo), hi),
    )


@_intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """``abs(vector)``."""
    return _operation(_VECTOR, (vector,), lambda b, x: _call(b, "llvm.fabs.v16f32", _FLOATS, x))


@_intrinsic
def crossings(_: Any, first: Any, second: Any) -> Any:
    """An integer with a bit for each lane in which ``int(first) != int(second)``."""

    def emit(builder: Any, *vectors: Any) -> Any:
        differ = builder.icmp_signed("!=", *(builder.fptosi(own, _INTS) for own in vectors))
        return builder.zext(builder.bitcast(differ, ir.IntType(WIDTH)), ir.IntType(64))

    return _operation(types.int64, (first, second), emit)


@_intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit of an integer that is not 0."""
    true = ir.IntType(1)(1)
    return _operation(types.int64, (types.int64,), lambda b, x: b.cttz(x, true))


@_intrinsic
def pick(_: Any, table: Any, positions: Any) -> Any:
    """``table[int(position)]`` for each lane, from a vector. This is one instruction at best."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        if "+avx2" in features and "+avx512f" not in features:
            return _pick_by_halves(builder, *values)
        return _each(builder, values[1], lambda index: builder.extract_element(values[0], index))

    return _VECTOR(table, positions), generate


def _pick_by_halves(builder: Any, table: Any, positions: Any) -> Any:
    """AVX2 permutes eight lanes. Left to itself, LLVM would go through memory lane by lane."""

    def lanes(first: Any, second: Any, numbers: range) -> Any:
        kind = ir.VectorType(_INDEX, len(numbers))
        return builder.shuffle_vector(first, second, ir.Constant(kind, list(numbers)))

    indices, halves = builder.fptosi(positions, _INTS), (range(8), range(8, WIDTH))
    found = []
    for part in (lanes(table, table, half) for half in halves):
        picked = [
            _call(builder, "llvm.x86.avx2.permps", part.type, part, lanes(indices, indices, half))
            for half in halves
        ]
        found.append(lanes(picked[0], picked[1], range(WIDTH)))
    return builder.select(builder.icmp_signed(">", indices, _INTS([7] * WIDTH)), found[1], found[0])


@_intrinsic
def gather(_: Any, array: Any, start: Any, positions: Any) -> Any:
    """``array[start + int(position)]`` for each lane."""

    def emit(builder: Any, data: Any, first: Any, vector: Any) -> Any:
        table = builder.gep(data, [first])
        return _each(builder, vector, lambda index: builder.load(builder.gep(table, [index])))

    return _operation(_VECTOR, (array, types.intp, positions), emit)


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return _operation(types.float32, (vector,), lambda b, x: _fold(b, x, b.fadd))


@_intrinsic
def least(_: Any, vector: Any) -> Any:
    """The smallest lane."""
    return _operation(
        types.float32, (vector,), lambda b, x: _fold(b, x, lambda p, q: _choose(b, "<", p, q))
    )
