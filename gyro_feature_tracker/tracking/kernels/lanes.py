"""A row of 16 floats as one value in a kernel, which LLVM maps to whatever vector unit the machine has.

Rows add, subtract, multiply and divide with each other and with numbers. The functions on rows exist only in kernels,
and none of them checks its bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ...arrays import Floats32
from ...compiled import Function, kernel

LANES = 16
Row: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_FUSED = ("contract",)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays, which costs as much as a row."""
    return kernel(function, fastmath={"contract", "arcp"}, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """An `inner_kernel` that is small, or called from one place: passing its arrays would cost as much as its work."""
    return kernel(function, fastmath={"contract", "arcp"}, _nrt=False, forceinline=True)


@kernel
def new_rows(count: int) -> Floats32:
    """(count, 16) zeros, placed so that no row straddles two cache lines."""
    raw = np.zeros((count + 1) * LANES, np.float32)
    skip = -np.int64(raw.ctypes.data) % 64 // 4
    return raw[skip : skip + count * LANES].reshape(count, LANES)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels, which call it without the definition's first argument."""
    return extending.intrinsic(definition)


class _RowType(types.Type):  # type: ignore[misc]
    """How numba knows a row."""


_ROW = _RowType("Row")


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)  # type: ignore[no-untyped-call]


def _shuffled(builder: Any, row: Any, sources: list[int]) -> Any:
    return builder.shuffle_vector(row, row, ir.Constant(ir.VectorType(ir.IntType(32), LANES), sources))


def _as_row(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _ROW:
        return value
    number = context.cast(builder, value, kind, types.float32)
    return _shuffled(builder, builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0)), [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A vector pointer to `array[y, x]`, from the first three arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    indices = [context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2)]
    element = cgutils.get_item_pointer(context, builder, kind, array, indices)  # type: ignore[no-untyped-call]
    return builder.bitcast(element, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer())


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach numba a function of two rows, or of a row and a number."""

    @type_callable(function)
    def _(context: Any) -> Any:
        return lambda a, b: _ROW if _ROW in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(
            builder, *(_as_row(context, builder, *each) for each in zip(arguments, signature.args, strict=True))
        )

    for kinds in ((_RowType, _RowType), (_RowType, types.Number), (types.Number, _RowType)):
        lower_builtin(function, *kinds)(lower)  # type: ignore[no-untyped-call]


def larger(a: Row, b: Row) -> Row:
    """The larger of the two, lane by lane."""
    raise TypeError("rows exist only in kernels")


def at_least(a: Row, b: Row) -> Row:
    """1 in the lanes where a >= b, and 0 elsewhere."""
    raise TypeError("rows exist only in kernels")


_define(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(at_least, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), _FLOATS))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
for _add in (operator.add, operator.iadd):
    _define(_add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))


@_intrinsic
def load(typing: Any, array: Any, y: Any, x: Any) -> Any:
    """`array[y, x : x + 16]`, of bytes or float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments), align=1)
        return builder.uitofp(values, _FLOATS) if array.dtype == types.uint8 else values

    return _ROW(array, y, x), emit


@_intrinsic
def store(typing: Any, array: Any, y: Any, x: Any, row: Any) -> Any:
    """`array[y, x : x + 16] = row`, for float32, or rounded down for bytes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = arguments[3]
        if array.dtype == types.uint8:
            values = builder.fptosi(values, ir.VectorType(ir.IntType(32), LANES))
            values = builder.trunc(values, ir.VectorType(ir.IntType(8), LANES))
        builder.store(values, _address(context, builder, signature, arguments), align=1)

    return types.none(array, y, x, row), emit


@_intrinsic
def prefetch(typing: Any, array: Any, y: Any, x: Any) -> Any:
    """Ask for the cache line of `array[y, x]`. Any address will do, even one outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")  # type: ignore[no-untyped-call]
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        builder.call(function, [address, number(0), number(3), number(1)])  # to read, to keep, as data

    return types.none(array, y, x), emit


@_intrinsic
def between(typing: Any, first: Any, last: Any) -> Any:
    """From the rows that begin at x and at x + 3 of one line, those that begin at x + 1 and at x + 2."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lines = ([lane + (LANES - 3) * (lane >= LANES) for lane in range(k, k + LANES)] for k in (1, 2))
        rows = [builder.shuffle_vector(*arguments, ir.VectorType(ir.IntType(32), LANES)(each)) for each in lines]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_ROW, 2)(first, last), emit  # type: ignore[no-untyped-call]


@_intrinsic
def three_of_four(typing: Any, row: Any) -> Any:
    """The first twelve lanes take those that are not 2, 6, 10 or 14."""
    sources = [lane for lane in range(LANES) if lane % 4 != 2] + [0] * 4
    return _ROW(row), lambda _, builder, __, arguments: _shuffled(builder, arguments[0], sources)


@_intrinsic
def filled(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return _ROW(number), lambda context, builder, _, arguments: _as_row(context, builder, arguments[0], number)


@_intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, ... 15."""
    return _ROW(), lambda *_: _FLOATS([float(lane) for lane in range(LANES)])


@_intrinsic
def neighbours(typing: Any, row: Any) -> Any:
    """Each lane's left neighbour, and its right one. The ends repeat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        here, sides = arguments[0], ([0, *range(LANES - 1)], [*range(1, LANES), LANES - 1])
        return context.make_tuple(builder, signature.return_type, [_shuffled(builder, here, s) for s in sides])

    return types.UniTuple(_ROW, 2)(row), emit  # type: ignore[no-untyped-call]


@_intrinsic
def total(typing: Any, row: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for half in (8, 4, 2, 1):
            sums = builder.fadd(sums, _shuffled(builder, sums, [lane ^ half for lane in range(LANES)]))
        return builder.fpext(builder.extract_element(sums, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(row), emit
