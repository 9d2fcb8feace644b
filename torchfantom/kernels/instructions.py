"""Machine instructions that Numba has no spelling for. LLVM provides each on every processor."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

SPAN = 64  # entries that `above` compares at once
_CACHE_LINE = 64
intrinsic: Any = extending.intrinsic(prefer_literal=True)  # compiled callers leave out the typing context


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic
def above(typing_context: Any, left: Any, right: Any, start: Any) -> Any:
    """A word whose bit i says whether left[start + i] > right[start + i]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(left.dtype), SPAN).as_pointer()
        first = [_address(context, builder, signature.args[side], arguments[side], arguments[2]) for side in (0, 1)]
        loaded = [builder.load(builder.bitcast(address, vector), align=1) for address in first]
        return builder.bitcast(builder.fcmp_ordered(">", *loaded), ir.IntType(SPAN))

    return types.uint64(left, right, types.intp), generate


@intrinsic
def lowest_bit(typing_context: Any, word: Any) -> Any:
    """The position of the lowest set bit, or 64."""
    return types.uint64(types.uint64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.false_bit)


@intrinsic
def count_bits(typing_context: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda context, builder, _, values: builder.ctpop(values[0])


@intrinsic
def reserve(typing_context: Any, counter: Any, amount: Any) -> Any:
    """Add to counter[0] atomically, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, counter, arguments[0], cgutils.intp_t(0))
        return builder.atomic_rmw("add", address, arguments[1], "monotonic")

    return types.int64(counter, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, start: Any, count: Any) -> Any:
    """Start loading a constant `count` of entries into the cache. A hint may point past the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = builder.bitcast(_address(context, builder, array, arguments[0], arguments[1]), cgutils.voidptr_t)
        word = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, count.literal_value * array.dtype.bitwidth // 8, _CACHE_LINE):
            builder.call(function, [builder.gep(first, [word(offset)]), word(0), word(2), word(1)])

    return (types.none(array, types.intp, count), generate) if isinstance(count, types.IntegerLiteral) else None
