"""Structs that Python and compiled code share by address, and calls of compiled functions by address.

Numba compiles a function anew for each combination of types that it is given, so one loop over a sum of any terms
would be compiled for every sum. With addresses, the loop and each term's moves are compiled once, and apart. A struct
is also one argument where a tuple of arrays is seven for each, which makes both compiling and calling quicker.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar, dataclass_transform, get_type_hints

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.np import numpy_support

from torchfantom.kernels.instructions import intrinsic

Floats: TypeAlias = Annotated[np.ndarray, types.float64[::1]]
FloatTable: TypeAlias = Annotated[np.ndarray, types.float64[:, ::1]]
Ints: TypeAlias = Annotated[np.ndarray, types.int64[::1]]
ShortInts: TypeAlias = Annotated[np.ndarray, types.int32[::1]]
ShortTable: TypeAlias = Annotated[np.ndarray, types.int32[:, ::1]]
IntTable: TypeAlias = Annotated[np.ndarray, types.int64[:, ::1]]
Flags: TypeAlias = Annotated[np.ndarray, types.boolean[::1]]
FlagTable: TypeAlias = Annotated[np.ndarray, types.boolean[:, ::1]]

_WORDS = 3  # for each field: a number, or an array's data and the lengths of its first and last axes
_CALLED = types.float64(types.int64, types.int64, types.int64, types.int64)
_SMALL_BYTES, _MARGIN_BYTES = 2048, 128
_NUMBERS = {int: types.int64, float: types.float64}


@dataclass_transform(kw_only_default=True)
class Struct:
    """Fields are ints, floats, other structs, or arrays of the types above. A number's default is 0.

    Compiled code may change the numbers and the arrays' entries. The `address` is valid while the struct lives.
    The constructor copies small arrays.
    """

    fields: ClassVar[dict[str, tuple[int, Any]]]  # each one's first word, and its Numba type

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.fields = {name: (_WORDS * place, _type_of(hints[name])) for place, name in enumerate(cls.__annotations__)}
        for name, (word, kind) in cls.fields.items():
            setattr(cls, name, _field(name, word, kind))

    def __init__(self, **values: object) -> None:
        self.words = _apart(np.zeros(_WORDS * len(self.fields), np.int64))
        self.reals = self.words.view(np.float64)
        self.held: dict[str, object] = {}  # keeps the arrays and structs alive
        self.address = _data_of(self.words)
        for name, (_, kind) in self.fields.items():
            value = values.get(name, 0) if isinstance(kind, types.Number) else values[name]
            setattr(self, name, _apart(value) if isinstance(value, np.ndarray) else value)


Kind = TypeVar("Kind", bound=Struct)


def records(dtype: np.dtype, ndim: int) -> Any:
    """The Numba type of a contiguous array of records, for a field's `Annotated`."""
    return types.Array(numpy_support.from_dtype(dtype), ndim, "C")


def reader(kind: type[Kind]) -> Callable[[int], Kind]:
    """A function for compiled code, from a struct's address back to the struct."""
    return intrinsic(lambda typing, address: (_Pointer(kind)(types.int64), lambda _, __, ___, values: values[0]))


@cache
def address_of(function: Any) -> int:
    """The address of a compiled function of four ints that returns a float."""
    function.compile(_CALLED)
    return types.CompileResultWAP(function.overloads[_CALLED.args]).__wrapper_address__()


@intrinsic
def call(typing_context: Any, function: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Call the function at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [cgutils.intp_t] * len(_CALLED.args))
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(types.int64, *_CALLED.args), generate


def _apart(array: np.ndarray) -> np.ndarray:
    """A small array is copied to cache lines of its own, or threads that write to neighbouring ones would stall."""
    if not 0 < array.nbytes <= _SMALL_BYTES:
        return array
    margin = _MARGIN_BYTES // array.itemsize
    copy = np.empty(array.size + 2 * margin, array.dtype)[margin:-margin].reshape(array.shape)
    copy[:] = array
    return copy


def _data_of(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def _type_of(hint: Any) -> Any:
    return _NUMBERS.get(hint) or (_Pointer(hint) if isinstance(hint, type) else hint.__metadata__[0])


def _field(name: str, word: int, kind: Any) -> property:
    if isinstance(kind, types.Number):
        view = "words" if kind == types.int64 else "reals"
        return property(
            lambda struct: getattr(struct, view).item(word),
            lambda struct, number: getattr(struct, view).__setitem__(word, number),
        )
    layout = (numpy_support.as_dtype(kind.dtype), kind.ndim, True) if isinstance(kind, types.Array) else None

    def hold(struct: Struct, value: Any) -> None:
        if layout and layout != (value.dtype, value.ndim, value.flags.c_contiguous):
            raise TypeError(f"{type(struct).__name__}.{name} must be a contiguous {kind}.")
        struct.held[name] = value
        struct.words[word : word + _WORDS] = (_data_of(value), len(value), value.shape[-1]) if layout else value.address

    return property(lambda struct: struct.held[name], hold)


class _Pointer(types.Type):
    """What compiled code holds of a struct."""

    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}")


@extending.register_model(_Pointer)
class _PointerModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Pointer) -> None:
        super().__init__(manager, kind, cgutils.intp_t)


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:  # type: ignore[override]
        return pointer.struct.fields[name][1]


def _slot(builder: Any, address: Any, word: int, kind: Any) -> Any:
    return builder.gep(builder.inttoptr(address, kind.as_pointer()), [cgutils.intp_t(word)])


def _constant(builder: Any, address: Any, word: int, kind: Any = cgutils.intp_t) -> Any:
    """A word that compiled code never changes, so that LLVM may keep it across calls and stores."""
    value = builder.load(_slot(builder, address, word, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@extending.lower_getattr_generic(_Pointer)
def _get(context: Any, builder: Any, pointer: _Pointer, address: Any, name: str) -> Any:
    word, kind = pointer.struct.fields[name]
    if isinstance(kind, types.Number):
        return builder.load(_slot(builder, address, word, context.get_value_type(kind)))
    if isinstance(kind, _Pointer):
        return _constant(builder, address, word)
    array = context.make_array(kind)(context, builder)
    size = cgutils.intp_t(numpy_support.as_dtype(kind.dtype).itemsize)
    shape = [_constant(builder, address, word + 1 + axis) for axis in range(kind.ndim)]
    strides = [builder.mul(shape[-1], size), size][-kind.ndim :]
    data = _constant(builder, address, word, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return cgutils.pack_struct(builder, list(array))


@extending.lower_setattr_generic(_Pointer)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (pointer, given), (address, value) = signature.args, arguments
    word, kind = pointer.struct.fields[name]
    builder.store(
        context.cast(builder, value, given, kind), _slot(builder, address, word, context.get_value_type(kind))
    )
