"""A numba type for one number in each of `LANES` draws, so that plain loops compile to vector code.

numba vectorises a loop over draws by itself, but checks for overlap and for a remainder each time, which
takes longer than the arithmetic. LLVM maps this type onto whatever vector registers the processor has.

Nothing here checks bounds, and rows and views don't keep their arrays alive: Python callers see to both.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from bayesrel._structures.chain.plan import LANES

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _LanesType(types.Type):
    """`LANES` doubles, with + - * / lane by lane."""


class _RowsType(types.Type):
    """Memory that is indexed `LANES` doubles at a time."""


_lanes, _rows = _LanesType("Lanes"), _RowsType("LaneRows")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_RowsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer()))


def _define(function: Any, result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Teach numba a function of these classes of type, whose code is ``emit(builder, *values)``."""

    def typed(*given: Any) -> Any:
        return result if all(map(isinstance, given, arguments)) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def simplified(value: Any, kind: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return (
                context.cast(builder, value, kind, types.int64) if isinstance(kind, types.Integer) else value
            )

        return emit(builder, *map(simplified, values, signature.args))

    # numba reads the signature of the function that gives the type.
    names = [Parameter(f"a{place}", Parameter.POSITIONAL_OR_KEYWORD) for place in range(len(arguments))]
    typed.__signature__ = Signature(names)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typed)
    lower_builtin(function, *arguments)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b)


for _name, _functions in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _function in _functions:
        _define(_function, _lanes, (_LanesType, _LanesType), _arithmetic(_name))


def _load(builder: Any, base: Any, index: Any) -> Any:
    return builder.load(builder.gep(base, [index]), align=1)


def _store(builder: Any, base: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.gep(base, [index]), align=1)


_define(operator.getitem, _lanes, (_RowsType, types.Integer), _load)
_define(operator.setitem, types.none, (_RowsType, types.Integer, _LanesType), _store)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _total(builder: Any, value: Any) -> Any:
    """Add up the lanes, in pairs."""
    terms = [builder.extract_element(value, _INDEX(lane)) for lane in range(LANES)]
    while len(terms) > 1:
        terms = list(map(builder.fadd, terms[: len(terms) // 2], terms[len(terms) // 2 :]))
    return terms[0]


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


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


def _read(builder: Any, matrix: Any, row: Any, first: Any, width: Any) -> Any:
    packed, pointer = _locate(builder, matrix, row, first, width)
    result = cgutils.alloca_once(builder, _VECTOR)
    with builder.if_else(packed) as (whole, piecemeal):
        with whole:
            builder.store(builder.load(pointer(_INDEX(0), _VECTOR), align=1), result)
            _prefetch(builder, pointer(_INDEX(2 * LANES), ir.IntType(8)))
        with piecemeal:
            builder.store(_spread(builder, builder.load(pointer(_INDEX(0)), align=1)), result)
            with builder.if_then(builder.icmp_signed(">", width, _INDEX(1))):
                vector = builder.load(result)
                for lane in map(_INDEX, range(1, LANES)):
                    column = builder.select(builder.icmp_signed("<", lane, width), lane, _INDEX(0))
                    vector = builder.insert_element(vector, builder.load(pointer(column), align=1), lane)
                builder.store(vector, result)
    return builder.load(result)


def _write(builder: Any, matrix: Any, row: Any, first: Any, width: Any, value: Any) -> None:
    packed, pointer = _locate(builder, matrix, row, first, width)
    with builder.if_else(packed) as (whole, piecemeal):
        with whole:
            builder.store(value, pointer(_INDEX(0), _VECTOR), align=1)
        with piecemeal:
            held = builder.bitcast(cgutils.alloca_once_value(builder, value), _DOUBLE.as_pointer())
            with cgutils.for_range(builder, width) as loop:
                builder.store(builder.load(builder.gep(held, [loop.index])), pointer(loop.index), align=1)


_PLACE = (types.UniTuple, types.Integer, types.Integer, types.Integer)
_OPERATIONS: dict[str, tuple[Any, Any, Any]] = {
    "rows": (_rows, (types.Array,), lambda builder, data: builder.bitcast(data, _VECTOR.as_pointer())),
    "every": (_lanes, (types.Float,), _spread),
    "total": (types.float64, (_LanesType,), _total),
    "multiply_add": (_lanes, (_LanesType,) * 3, _multiply_add),
    "where_less": (_lanes, (_LanesType,) * 4, _where_less),
    "read": (_lanes, _PLACE, _read),
    "write": (types.none, (*_PLACE, _LanesType), _write),
}


def implement(operation: Callable[..., Any]) -> None:
    """Teach numba one of the operations on lanes."""
    _define(operation, *_OPERATIONS[operation.__name__])
