"""A numba type for one number in each of `LANES` draws, so that plain loops compile to vector code.

numba vectorises a loop over draws by itself, but checks for overlap and for a remainder each time, which
takes longer than the arithmetic. LLVM maps this type onto whatever vector registers the processor has.

Nothing here checks bounds, and rows and views don't keep their arrays alive: Python callers see to both.
"""

from __future__ import annotations

import operator
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from bayesrel._support.arrays import Floats
from bayesrel._support.jit import compiled

LANES = 8
"""One cache line. Sixteen were no faster in a batch, and took twice as long for a single draw."""

View = tuple[int, int, int]
"""A matrix with a column for each draw, in any layout: its address, and its two strides in bytes."""

_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}  # No kernel allocates, so none counts references.
_SOURCES = [Path(__file__).with_name(f"{name}.py") for name in ("lanes", "plan", "factors", "kernels")]
_VERSION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES if path.is_file()))

routine = register_jitable(error_model="numpy", **_OPTIONS)
"""Decorates a function that only kernels call."""

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


def kernel(function: Callable[..., None]) -> Any:
    """Compile a function that Python calls.

    numba's cache notices changes only to the function's own file, so the name carries the others' checksum.
    """
    function.__qualname__ += f"_{_VERSION:08x}"
    return compiled(**_OPTIONS)(function)


def view(matrix: Floats) -> View:
    """Describe a matrix of doubles to a kernel. One compilation then serves every layout."""
    return matrix.ctypes.data, matrix.strides[0], matrix.strides[1]


def aligned(count: int) -> Floats:
    """Allocate `count` rows of zeros, none of which straddles more cache lines than it must."""
    raw = np.zeros(count * LANES + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * LANES].reshape(count, LANES)


class _LanesType(types.Type):
    """`LANES` doubles, with + - * / lane by lane."""


class _RowsType(types.Type):
    """Memory that is indexed `LANES` doubles at a time."""


_lanes, _rows = _LanesType("Lanes"), _RowsType("LaneRows")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_RowsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer()))


def _define(function: Any, result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Teach numba a function of these types, whose code is ``emit(builder, *values)``."""

    def typed(*given: Any) -> Any:
        kinds = tuple(types.Integer if isinstance(kind, types.Integer) else kind for kind in given)
        return result if kinds == arguments else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cast = [
            context.cast(builder, value, kind, types.int64) if isinstance(kind, types.Integer) else value
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *cast)

    # numba reads the signature of the function that gives the type.
    by_count = {2: lambda a, b: typed(a, b), 3: lambda a, b, c: typed(a, b, c)}
    type_callable(function)(lambda context: by_count[len(arguments)])
    lower_builtin(function, *arguments)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


for _name, _functions in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _function in _functions:
        _define(_function, _lanes, (_lanes, _lanes), _arithmetic(_name))


def _load(builder: Any, base: Any, index: Any) -> Any:
    return builder.load(builder.gep(base, [index]), align=1)


def _store(builder: Any, base: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.gep(base, [index]), align=1)


_define(operator.getitem, _lanes, (_rows, types.Integer), _load)
_define(operator.setitem, types.none, (_rows, types.Integer, _lanes), _store)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


@intrinsic
def rows(typing: Any, array: Any) -> Any:
    """Index a contiguous array of doubles by whole rows of lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(
            context.make_array(array)(context, builder, values[0]).data, _VECTOR.as_pointer()
        )

    return _rows(array), emit


@intrinsic
def every(typing: Any, value: Any) -> Any:
    """Put one number in every lane."""
    return _lanes(types.float64), lambda context, builder, signature, values: _spread(builder, values[0])


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """Add up the lanes, in pairs."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], _INDEX(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = list(map(builder.fadd, terms[: len(terms) // 2], terms[len(terms) // 2 :]))
        return terms[0]

    return types.float64(_lanes), emit


@intrinsic
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Give ``then if a < b else otherwise``, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), emit


def _locate(builder: Any, matrix: Any, row: Any, first: Any, width: Any) -> tuple[Any, Callable[..., Any]]:
    """Give whether the columns are a whole row of lanes in memory, and the pointer to each."""
    address, down, across = cgutils.unpack_tuple(builder, matrix)
    start = builder.add(address, builder.add(builder.mul(row, down), builder.mul(first, across)))
    packed = builder.and_(
        builder.icmp_signed("==", across, _INDEX(8)), builder.icmp_signed("==", width, _INDEX(LANES))
    )

    def pointer(lane: Any, kind: Any = _DOUBLE) -> Any:
        return builder.inttoptr(builder.add(start, builder.mul(lane, across)), kind.as_pointer())

    return packed, pointer


def _prefetch(builder: Any, address: Any) -> None:
    """Ask for memory that a later block will read. The processor can't follow so many rows by itself."""
    option = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, option, option, option])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, option(0), option(2), option(1)])  # To read, into level 2, as data.


_PLACE = (types.UniTuple(types.int64, 3), types.int64, types.int64, types.int64)


@intrinsic
def read(typing: Any, matrix: Any, row: Any, first: Any, width: Any) -> Any:
    """Read ``matrix[row, first : first + width]`` from a `View`. Spare lanes repeat the first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed, pointer = _locate(builder, *values)
        result = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(packed) as (whole, piecemeal):
            with whole:
                builder.store(builder.load(pointer(_INDEX(0), _VECTOR), align=1), result)
                _prefetch(builder, pointer(_INDEX(2 * LANES), ir.IntType(8)))
            with piecemeal:
                builder.store(_spread(builder, builder.load(pointer(_INDEX(0)), align=1)), result)
                with builder.if_then(builder.icmp_signed(">", values[3], _INDEX(1))):
                    vector = builder.load(result)
                    for lane in map(_INDEX, range(1, LANES)):
                        column = builder.select(builder.icmp_signed("<", lane, values[3]), lane, _INDEX(0))
                        vector = builder.insert_element(vector, builder.load(pointer(column), align=1), lane)
                    builder.store(vector, result)
        return builder.load(result)

    return _lanes(*_PLACE), emit


@intrinsic
def write(typing: Any, matrix: Any, row: Any, first: Any, width: Any, value: Any) -> Any:
    """Set ``matrix[row, first : first + width]`` in a `View`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        packed, pointer = _locate(builder, *values[:4])
        with builder.if_else(packed) as (whole, piecemeal):
            with whole:
                builder.store(values[4], pointer(_INDEX(0), _VECTOR), align=1)
            with piecemeal:
                held = builder.bitcast(cgutils.alloca_once_value(builder, values[4]), _DOUBLE.as_pointer())
                with cgutils.for_range(builder, values[3]) as loop:
                    builder.store(builder.load(builder.gep(held, [loop.index])), pointer(loop.index), align=1)

    return types.none(*_PLACE, _lanes), emit
