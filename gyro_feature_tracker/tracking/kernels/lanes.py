"""A row of 16 numbers as one value in a kernel, which LLVM maps to whatever vector unit the machine has.

A `Row` holds floats, and `Words` holds unsigned integers of 16 bits. They add, subtract, multiply and divide with their
own kind and with numbers. The functions on them exist only in kernels, and none checks its bounds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ...arrays import Floats32
from ...compiled import Function, fast_inner_kernel, kernel

LANES = 16
Row: TypeAlias = Any
Words: TypeAlias = Any

_FLOATS, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
_FUSED = ("contract",)


def inner_kernel(function: Function) -> Function:
    """A `fast_inner_kernel` that is too large to be inlined into each of its callers."""
    return kernel(function, fastmath={"contract", "arcp"}, _nrt=False)


def new_rows(count: int) -> Floats32:
    """(count, 16) zeros, placed so that no row straddles two cache lines."""
    raw = np.zeros((count + 1) * LANES, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + count * LANES].reshape(count, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    """How numba knows a row."""

    def __init__(self, element: Any) -> None:
        super().__init__(f"Lanes({element})")
        self.element = element


_ROW, _WORDS = _LanesType(types.float32), _LanesType(types.uint16)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), LANES))  # type: ignore[no-untyped-call]


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels, which call it without the definition's first argument."""
    return extending.intrinsic(definition)


def _shuffled(builder: Any, first: Any, second: Any, sources: Iterable[int]) -> Any:
    """The lanes of `second` are counted on from those of `first`."""
    lanes = list(sources)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(lanes))(lanes))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if kind == wanted:
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, wanted.element), _INDEX(0))
    return _shuffled(builder, first, first, [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A vector pointer to `array[y, x]`, from the first three arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    indices = [context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2)]
    element = cgutils.get_item_pointer(context, builder, kind, array, indices)  # type: ignore[no-untyped-call]
    return builder.bitcast(element, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer())


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The same for `rows[k]`. Knowing that a row has 16 columns spares a multiplication."""
    first = builder.bitcast(
        context.make_array(signature.args[0])(context, builder, arguments[0]).data, _FLOATS.as_pointer()
    )
    return builder.gep(first, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _define(function: Callable[..., Any], on_floats: Callable[..., Any] | None, on_words: str | None = None) -> None:
    """Teach numba a function of two rows, or of a row and a number. `on_words` names an instruction."""
    kinds = [_ROW] * bool(on_floats) + [_WORDS] * bool(on_words)

    @type_callable(function)
    def _(context: Any) -> Any:
        return lambda a, b: next((kind for kind in kinds if kind in (a, b)), None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        a, b = (_as_lanes(context, builder, *each, kind) for each in zip(arguments, signature.args, strict=True))
        return on_floats(builder, a, b) if on_floats and kind == _ROW else getattr(builder, on_words or "")(a, b)

    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)  # type: ignore[no-untyped-call]


def larger(a: Row, b: Row) -> Row:
    """The larger of the two, lane by lane."""
    raise TypeError("rows exist only in kernels")


def at_least(a: Row, b: Row) -> Row:
    """1 in the lanes where a >= b, and 0 elsewhere."""
    raise TypeError("rows exist only in kernels")


_define(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(at_least, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), _FLOATS))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.floordiv, None, "udiv")
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED), "mul")
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
for _add in (operator.add, operator.iadd):
    _define(_add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED), "add")


def _lane_by_lane(name: str) -> Callable[..., Any]:
    """One of LLVM's functions, on a row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32"), arguments)  # type: ignore[no-untyped-call]

    return _intrinsic(lambda typing, row: (_ROW(row), emit))


magnitude, square_root, rounded_down = map(_lane_by_lane, ("fabs", "sqrt", "floor"))


@_intrinsic
def load(typing: Any, array: Any, y: Any, x: Any) -> Any:
    """`array[y, x : x + 16]` as a `Row`, from bytes, int32 or float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments), align=1)
        if array.dtype == types.float32:
            return values
        return (builder.sitofp if array.dtype.signed else builder.uitofp)(values, _FLOATS)

    return _ROW(array, y, x), emit


@_intrinsic
def load_words(typing: Any, array: Any, y: Any, x: Any) -> Any:
    """`array[y, x : x + 16]` as `Words`, from bytes or uint16."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments), align=1)
        return builder.zext(values, context.get_value_type(_WORDS))

    return _WORDS(array, y, x), emit


@_intrinsic
def store(typing: Any, array: Any, y: Any, x: Any, values: Any) -> Any:
    """`array[y, x : x + 16] = values`: a `Row` into float32, `Words` into bytes or uint16, or one number."""
    kind = _ROW if array.dtype == types.float32 else _WORDS

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _as_lanes(context, builder, arguments[3], signature.args[3], kind)
        if array.dtype == types.uint8:
            lanes = builder.trunc(lanes, ir.VectorType(ir.IntType(8), LANES))
        builder.store(lanes, _address(context, builder, signature, arguments), align=1)

    return types.none(array, y, x, values), emit


@_intrinsic
def scaled_words(typing: Any, words: Any, fraction: Any) -> Any:
    """`words * fraction // 65536`, which is one instruction."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.VectorType(_INDEX, LANES)
        a, b = (_as_lanes(context, builder, *each, _WORDS) for each in zip(arguments, signature.args, strict=True))
        if "+avx2" in context.codegen().magic_tuple()[2]:  # across a loop, LLVM loses sight of the pattern below
            kind = ir.FunctionType(a.type, [a.type] * 2)
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.pmulhu.w"), [a, b])  # type: ignore[no-untyped-call]
        product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
        return builder.trunc(builder.lshr(product, wide([16] * LANES)), a.type)

    return _WORDS(words, fraction), emit


@_intrinsic
def as_row(typing: Any, words: Any) -> Any:
    """`Words` as floats."""
    return _ROW(words), lambda _, builder, __, arguments: builder.uitofp(arguments[0], _FLOATS)


@_intrinsic
def get_row(typing: Any, rows: Any, k: Any) -> Any:
    """`rows[k]`, of (n, 16) float32."""
    return _ROW(rows, k), lambda *given: given[1].load(_row_address(*given), align=1)


@_intrinsic
def put_row(typing: Any, rows: Any, k: Any, row: Any) -> Any:
    """`rows[k] = row`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=1)

    return types.none(rows, k, row), emit


@_intrinsic
def gather(typing: Any, rows: Any, places: Any) -> Any:
    """`rows.flat[places]`, for a `Row` of whole numbers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, row = context.make_array(rows)(context, builder, arguments[0]).data, _FLOATS(ir.Undefined)
        indices = builder.fptosi(arguments[1], ir.VectorType(_INDEX, LANES))
        for lane in map(_INDEX, range(LANES)):
            value = builder.load(builder.gep(first, [builder.extract_element(indices, lane)]))
            row = builder.insert_element(row, value, lane)
        return row

    return _ROW(rows, places), emit


@_intrinsic
def store_offsets(typing: Any, offsets: Any, first: Any, x: Any, y: Any, width: Any) -> Any:
    """`offsets[first : first + 16] = y * width + x`, in int32: a large image has more pixels than floats can count."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        whole = ir.VectorType(_INDEX, LANES)
        columns, rows = (builder.fptosi(row, whole) for row in arguments[2:4])
        widths = _as_lanes(context, builder, arguments[4], width, _LanesType(types.int32))
        own = builder.gep(context.make_array(offsets)(context, builder, arguments[0]).data, [arguments[1]])
        builder.store(
            builder.add(builder.mul(rows, widths), columns), builder.bitcast(own, whole.as_pointer()), align=1
        )

    return types.none(offsets, types.intp, x, y, width), emit


@_intrinsic
def gather_pairs(typing: Any, image: Any, offsets: Any, first: Any, y: Any) -> Any:
    """Two bytes of `image[y:].flat` from each of `offsets[first : first + 16]` on: the first, and the second."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pixels, places = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 1))
        start = builder.gep(pixels.data, [builder.mul(arguments[3], builder.extract_value(pixels.strides, 0))])
        words = context.get_value_type(_WORDS)
        pairs, own = words(ir.Undefined), builder.gep(places.data, [arguments[2]])
        for lane in map(_INDEX, range(LANES)):
            address = builder.gep(start, [builder.load(builder.gep(own, [lane]))])
            pair = builder.load(builder.bitcast(address, words.element.as_pointer()), align=1)
            pairs = builder.insert_element(pairs, pair, lane)
        wide = ir.VectorType(_INDEX, LANES)
        pairs = builder.zext(pairs, wide)
        halves = builder.and_(pairs, wide([255] * LANES)), builder.lshr(pairs, wide([8] * LANES))
        return context.make_tuple(builder, signature.return_type, [builder.sitofp(each, _FLOATS) for each in halves])

    return types.UniTuple(_ROW, 2)(image, offsets, types.intp, types.intp), emit  # type: ignore[no-untyped-call]


@_intrinsic
def positive_lanes(typing: Any, row: Any) -> Any:
    """A bit for each lane that is above 0, lowest first."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], _FLOATS([0.0] * LANES))
        return builder.zext(builder.bitcast(above, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(row), emit


@_intrinsic
def rows_from(typing: Any, rows: Any, k: Any) -> Any:
    """`rows[k:]`, without a slice's arithmetic. Its length is wrong, and it does not keep `rows` alive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(rows)(context, builder, arguments[0])
        view.data = builder.bitcast(_row_address(context, builder, signature, arguments), view.data.type)
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return rows(rows, k), emit


@_intrinsic
def prefetch(typing: Any, array: Any, y: Any, x: Any) -> Any:
    """Ask for the cache line of `array[y, x]`. Any address will do, even one outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")  # type: ignore[no-untyped-call]
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, to keep, as data

    return types.none(array, y, x), emit


def shuffle(sources: Iterable[int]) -> Callable[..., Any]:
    """A function for kernels that picks these lanes from two rows of one kind. Those of the second count from 16."""
    lanes = list(sources)
    return _intrinsic(lambda typing, a, b: (a(a, b), lambda _, builder, __, rows: _shuffled(builder, *rows, lanes)))  # type: ignore[call-arg]


@_intrinsic
def filled(typing: Any, number: Any) -> Any:
    """The number in every lane of a `Row`."""
    return _ROW(number), lambda context, builder, _, given: _as_lanes(context, builder, given[0], number, _ROW)


@_intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, ... 15."""
    return _ROW(), lambda *_: _FLOATS([float(lane) for lane in range(LANES)])


@_intrinsic
def neighbours(typing: Any, row: Any) -> Any:
    """Each lane's left neighbour, and its right one. The ends repeat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        here, sides = arguments[0], ([0, *range(LANES - 1)], [*range(1, LANES), LANES - 1])
        return context.make_tuple(builder, signature.return_type, [_shuffled(builder, here, here, s) for s in sides])

    return types.UniTuple(_ROW, 2)(row), emit  # type: ignore[no-untyped-call]


@_intrinsic
def totals(typing: Any, rows: Any) -> Any:
    """The sum of the lanes of each of a tuple of rows. Four rows share their shuffles, so they cost as much as two."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def add(a: Any, b: Any, first: list[int], offset: int) -> Any:
            return builder.fadd(_shuffled(builder, a, b, first), _shuffled(builder, a, b, [k + offset for k in first]))

        halves = [add(row, row, [*range(8)], 8) for row in cgutils.unpack_tuple(builder, arguments[0])]  # type: ignore[no-untyped-call]
        sums = []
        for start in range(0, len(halves), 4):
            a, b, c, d = (halves[start:] * 4)[:4]
            pairs = (add(*each, [0, 8, 1, 9, 4, 12, 5, 13], 2) for each in ((a, b), (c, d)))
            fours = add(*pairs, [0, 1, 8, 9, 4, 5, 12, 13], 2)  # type: ignore[call-arg, arg-type]
            wide = builder.fpext(add(fours, fours, [*range(4)], 4), ir.VectorType(ir.DoubleType(), 4))
            sums += [builder.extract_element(wide, _INDEX(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, sums[: len(halves)])

    return types.UniTuple(types.float64, len(rows))(rows), emit  # type: ignore[no-untyped-call]


@fast_inner_kernel
def total(row: Row) -> float:
    """The sum of the lanes."""
    sums: tuple[float] = totals((row,))
    return sums[0]
