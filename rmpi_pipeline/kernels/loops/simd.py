"""Explicit SIMD for numba, which vectorises neither butterflies nor transposes unaided.

A function marked `@unrolled` runs once, at compile time, on stand-ins that emit LLVM instructions. Its
Python loops and lists therefore cost nothing, and numba code calls it like any other function. The
vectors are LLVM's portable ones, so every CPU gets correct code, in whatever registers it has.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from rmpi_pipeline.kernels.compiled import LANES, WIDE

# What the arguments of a kernel are: `compiled` reads these annotations to build the C signature.
Floats = Any  # float32 *
Doubles = Any  # float64 *
Ints = Any  # int32 *

FLOAT, INT32, INT64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)
FUSE = ("contract", "nsz")  # allows fused multiply-add, and no reordering

loop = njit(error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(FLOAT, kind.lanes))


def lane_numbers(numbers: Sequence[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(INT32, len(numbers)), list(numbers))


@dataclass
class Vector:
    builder: ir.IRBuilder
    value: ir.Value

    @property
    def lanes(self) -> int:
        return self.value.type.count

    def constant(self, number: float) -> Vector:
        return Vector(self.builder, ir.Constant(self.value.type, [float(number)] * self.lanes))

    def _apply(self, instruction: str, other: Vector | float) -> Vector:
        other = other if isinstance(other, Vector) else self.constant(other)
        return Vector(self.builder, getattr(self.builder, instruction)(self.value, other.value, flags=FUSE))

    def __add__(self, other: Vector | float) -> Vector:
        return self._apply("fadd", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self._apply("fsub", other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self._apply("fmul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self._apply("fdiv", other)

    def __neg__(self) -> Vector:
        return Vector(self.builder, self.builder.fneg(self.value, flags=FUSE))

    def at_least(self, other: Vector | float) -> Vector:
        other = other if isinstance(other, Vector) else self.constant(other)
        larger = self.builder.fcmp_ordered(">", self.value, other.value)
        return Vector(self.builder, self.builder.select(larger, self.value, other.value))

    def root(self) -> Vector:
        kind = ir.FunctionType(self.value.type, [self.value.type])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{self.lanes}f32")
        return Vector(self.builder, self.builder.call(function, [self.value]))

    def where_positive(self, test: Vector) -> Vector:
        """These lanes where those of `test` are above zero, and zero elsewhere."""
        zero = self.constant(0).value
        return Vector(
            self.builder, self.builder.select(self.builder.fcmp_ordered(">", test.value, zero), self.value, zero)
        )

    def flushed(self) -> Vector:
        """Rounded to multiples of about 1e-13. What decays in silence would else go denormal, which is slow."""
        return (self + 1e-6) - 1e-6

    def shuffle(self, lanes: Sequence[int], other: Vector | None = None) -> Vector:
        """Lanes of this vector, numbered from 0, and of `other`, numbered on from those."""
        return Vector(self.builder, self.builder.shuffle_vector(self.value, (other or self).value, lane_numbers(lanes)))

    def reversed(self) -> Vector:
        return self.shuffle(range(self.lanes - 1, -1, -1))


@dataclass
class Index:
    builder: ir.IRBuilder
    value: ir.Value

    def __add__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.add(self.value, integer(other)))

    def __sub__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.sub(self.value, integer(other)))

    def __mul__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.mul(self.value, integer(other)))


def integer(index: Index | int) -> ir.Value:
    return index.value if isinstance(index, Index) else INT64(index)


@dataclass
class Pointer:
    """`pointer[i]` is the vector that starts at element i."""

    builder: ir.IRBuilder
    value: ir.Value
    lanes: int

    def __add__(self, offset: Index | int) -> Pointer:
        return Pointer(self.builder, self.builder.gep(self.value, [integer(offset)]), self.lanes)

    def _vector_at(self, index: Index | int, lanes: int) -> ir.Value:
        return self.builder.bitcast((self + index).value, ir.VectorType(FLOAT, lanes).as_pointer())

    def __getitem__(self, index: Index | int) -> Vector:
        return Vector(self.builder, self.builder.load(self._vector_at(index, self.lanes), align=4))

    def __setitem__(self, index: Index | int, vector: Vector) -> None:
        self.builder.store(vector.value, self._vector_at(index, vector.lanes), align=4)

    def splat(self, index: Index | int) -> Vector:
        return splat(self.builder, self.builder.load((self + index).value), self.lanes)

    def repeated(self, index: Index | int) -> Vector:
        """Eight floats, in each half of a wide vector."""
        return Pointer(self.builder, self.value, LANES)[index].shuffle([lane % LANES for lane in range(self.lanes)])

    def index(self, index: Index | int) -> Index:
        return Index(self.builder, self.builder.sext(self.builder.load((self + index).value), INT64))


def splat(builder: ir.IRBuilder, number: ir.Value, lanes: int) -> Vector:
    empty = ir.Constant(ir.VectorType(FLOAT, lanes), None)
    return Vector(builder, builder.insert_element(empty, number, INT32(0))).shuffle([0] * lanes)


def stand_in(context: Any, builder: ir.IRBuilder, lanes: int, kind: Any, value: ir.Value) -> Any:
    if isinstance(kind, types.CPointer):
        return Pointer(builder, value, lanes)
    if isinstance(kind, types.Integer):
        return Index(builder, context.cast(builder, value, kind, types.int64))
    if isinstance(kind, types.Float):
        return splat(builder, context.cast(builder, value, kind, types.float32), lanes)
    if isinstance(kind, types.UniTuple):
        return [Vector(builder, builder.extract_value(value, k)) for k in range(kind.count)]
    return Vector(builder, value)


def unrolled(function: Callable[..., Any], lanes: int = LANES) -> Callable[..., Any]:
    """Makes `function` callable from numba. A float argument arrives as a Vector with it in every lane.

    The return annotation is `None`, `Vector`, or `list[Vector]` for eight of them.
    """
    vector = VectorType(lanes)
    kinds = {"None": types.none, "Vector": vector, "list[Vector]": types.UniTuple(vector, LANES)}
    returned = kinds[function.__annotations__["return"]]

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        result = function(
            *(stand_in(context, builder, lanes, *pair) for pair in zip(signature.args, values, strict=True))
        )
        if isinstance(result, list):
            return context.make_tuple(builder, returned, [vector.value for vector in result])
        return context.get_dummy_value() if result is None else result.value

    # Numba matches arguments by the typing function's own parameter list, so that list has to be spelt out.
    names = ", ".join(inspect.signature(function).parameters)
    typing = eval(f"lambda context, {names}: (returned({names}), emit)", {"returned": returned, "emit": emit})
    typing.__name__ = function.__name__
    return intrinsic(typing)


wide = functools.partial(unrolled, lanes=WIDE)


@intrinsic
def advance(typing: Any, pointer: Any, offset: Any) -> Any:
    """Pointer arithmetic, in elements."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def sqrt(typing: Any, number: Any) -> Any:
    """The processor's own, where `math.sqrt` would call the C library."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [values[0].type]), values)

    return types.float64(types.float64), emit


@intrinsic
def any_positive(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        lanes, bits = Vector(builder, values[0]), ir.IntType(vector.lanes)
        mask = builder.bitcast(builder.fcmp_ordered(">", lanes.value, lanes.constant(0).value), bits)
        return builder.icmp_unsigned("!=", mask, bits(0))

    return types.boolean(vector), emit


@intrinsic
def lane_sum(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        total = Vector(builder, values[0])
        for distance in (8, 4, 2, 1)[total.lanes == LANES :]:
            total = total + total.shuffle([lane ^ distance for lane in range(total.lanes)])
        return builder.extract_element(total.value, INT32(0))

    return types.float32(vector), emit


@unrolled
def broadcast(number: Vector) -> Vector:
    return number


@wide
def wide_broadcast(number: Vector) -> Vector:
    return number


@unrolled
def store(target: Pointer, at: Index, vector: Vector) -> None:
    target[at] = vector


@unrolled
def load(source: Pointer, at: Index) -> Vector:
    return source[at]


@unrolled
def add_product(total: Vector, a: Pointer, b: Pointer, at: Index) -> Vector:
    return total + a[at] * b[at]


@loop
def clear(target: Floats, count: int) -> None:
    for at in range(0, count, LANES):
        store(target, at, broadcast(0.0))


def transpose(rows: Sequence[Vector]) -> list[Vector]:
    """Lane p of row r goes to lane r of vector p. In wide rows, that of half h goes to lane 2 r + h."""
    rows = list(rows)
    for distance, order in _transposition(rows[0].lanes):
        _exchange(rows, distance, order)
    return [rows[k] for k in _TRANSPOSED_ORDER]


def transpose_back(vectors: Sequence[Vector]) -> list[Vector]:
    rows = [vectors[k] for k in _TRANSPOSED_ORDER]
    for distance, order in reversed(_transposition(rows[0].lanes)):
        _exchange(rows, distance, sorted(range(len(order)), key=order.__getitem__))
    return rows


_TRANSPOSED_ORDER = (0, 2, 1, 3, 4, 6, 5, 7)


def _transposition(lanes: int) -> list[tuple[int, list[int]]]:
    """Three rounds of the shuffles that AVX has single instructions for, each between rows a distance apart."""
    quads, halves, other = range(0, lanes, 4), range(0, lanes, LANES), lanes
    singles = [quad + at + lane for at in (0, 2) for quad in quads for lane in (0, other, 1, other + 1)]
    pairs = [quad + at + lane for at in (0, 2) for quad in quads for lane in (0, 1, other, other + 1)]
    fours = [half + at + row + lane for at in (0, 4) for row in (0, other) for lane in range(4) for half in halves]
    return [(1, singles), (2, pairs), (4, fours)]


def _exchange(rows: list[Vector], distance: int, order: Sequence[int]) -> None:
    for first in (k for k in range(LANES) if not k & distance):
        a, b = rows[first], rows[first + distance]
        rows[first], rows[first + distance] = a.shuffle(order[: a.lanes], b), a.shuffle(order[a.lanes :], b)
