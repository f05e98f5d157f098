"""Explicit vector registers for numba kernels.

A *block* is one or a few rows of `LANES` floats, each row a register. Arithmetic acts on every
lane, and a block of one row broadcasts against a taller one. numba's own vectoriser cannot be
made to keep several frames' sums in registers; with blocks, one kernel runs at the processor's
peak for any number of microphones. LLVM maps the rows onto AVX-512, AVX2, SSE or NEON.

Indices are tuples, and arrays are C-contiguous.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model


def _lanes() -> int:
    """From the features that also key numba's cache, so cached code always agrees with it."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    if "+avx512f" in features:
        return 16
    # NEON's 32 registers hold a row in each pair. SSE's 16 would spill.
    return 4 if triple.startswith("x86") and "+avx" not in features else 8


LANES = _lanes()

_INT = ir.IntType(32)


class Block(types.Type):
    """The numba type of a block."""

    def __init__(self, dtype: Any, rows: int) -> None:
        self.dtype, self.rows = dtype, rows
        super().__init__(f"Block({dtype}, {rows})")


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: Block) -> None:
        row = ir.VectorType(manager.lookup(block.dtype).get_value_type(), LANES)
        super().__init__(manager, block, ir.ArrayType(row, block.rows))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of `array[index]`, these being the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _shuffle(builder: Any, row: Any, order: list[int], other: Any = None) -> Any:
    return builder.shuffle_vector(row, other or row, ir.VectorType(_INT, len(order))(order))


def _splat(builder: Any, scalar: Any) -> Any:
    row = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    return _shuffle(builder, builder.insert_element(row, scalar, _INT(0)), [0] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """One row: the `LANES` values from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        row = context.get_value_type(signature.return_type).element
        value = builder.load(builder.bitcast(address, row.as_pointer()), align=4)
        return cgutils.pack_array(builder, [value])

    return Block(array.dtype, 1)(array, index), generate


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, index: Any, rows: Any) -> Any:
    """A block of the `rows` × `LANES` values from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = context.get_value_type(signature.return_type).element
        first = builder.bitcast(_address(context, builder, signature, arguments), row.as_pointer())
        addresses = (builder.gep(first, [_INT(i)]) for i in range(rows.literal_value))
        return cgutils.pack_array(builder, [builder.load(at, align=4) for at in addresses])

    return Block(array.dtype, rows.literal_value)(array, index, rows), generate


@intrinsic
def store_rows(_: Any, array: Any, index: Any, block: Any) -> Any:
    """The reverse of `load_rows`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, arguments[2], block.rows)
        address = _address(context, builder, signature, arguments)
        for i, row in enumerate(rows):
            at = builder.gep(builder.bitcast(address, row.type.as_pointer()), [_INT(i)])
            builder.store(row, at, align=4)

    return types.void(array, index, block), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have `array[index]` brought into the second cache. It may lie past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        given = builder.bitcast(address, cgutils.voidptr_t), _INT(0), _INT(2), _INT(1)
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given
        )

    return types.void(array, index), generate


def _transfer(builder: Any, address: Any, count: Any, row: Any, store: bool) -> Any:
    """Load or store a vector's first `count` elements, or all. The rest load as those of `row`."""
    size, kind = row.type.count, row.type
    address = builder.bitcast(address, kind.as_pointer())
    with builder.if_else(builder.icmp_signed(">=", count, count.type(size))) as (whole, part):
        with whole:
            fast = builder.store(row, address, 4) if store else builder.load(address, align=4)
            fast_from = builder.block
        with part:
            places = ir.VectorType(_INT, size)
            limit = builder.insert_element(places(None), builder.trunc(count, _INT), _INT(0))
            limit = _shuffle(builder, limit, [0] * size)
            mask = builder.icmp_signed("<", places(list(range(size))), limit)
            given = [row, address, _INT(4), mask] if store else [address, _INT(4), mask, row]
            verb = "store" if store else "load"
            name = f"llvm.masked.{verb}.v{size}{kind.element.intrinsic_name}.p0"
            call = ir.FunctionType(ir.VoidType() if store else kind, [v.type for v in given])
            function = cgutils.get_or_insert_function(builder.module, call, name)
            slow, slow_from = builder.call(function, given), builder.block
    if store:
        return None
    loaded = builder.phi(kind)
    loaded.add_incoming(fast, fast_from)
    loaded.add_incoming(slow, slow_from)
    return loaded


def _left(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """How many values there are from `array[index]` to the end of its last axis."""
    array, index = signature.args[:2]
    shape = context.make_array(array)(context, builder, arguments[0]).shape
    last = builder.extract_value(arguments[1], array.ndim - 1)
    start = context.cast(builder, last, index[array.ndim - 1], types.intp)
    return builder.sub(builder.extract_value(shape, array.ndim - 1), start)


@intrinsic
def load_complex(_: Any, array: Any, index: Any) -> Any:
    """A row each of real and imaginary parts, from complex64. Past the last axis they are 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where = context, builder, signature, arguments
        count, zeros = _left(*where), ir.VectorType(ir.FloatType(), 2 * LANES)(None)
        pairs = _transfer(builder, _address(*where), builder.add(count, count), zeros, False)
        parts = (_shuffle(builder, pairs, list(range(i, 2 * LANES, 2))) for i in range(2))
        rows = [cgutils.pack_array(builder, [part]) for part in parts]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(Block(types.float32, 1), 2)(array, index), generate


@intrinsic
def store_complex(_: Any, array: Any, index: Any, re: Any, im: Any) -> Any:
    """The reverse of `load_complex`: write as far as the last axis goes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where = context, builder, signature, arguments
        real, imaginary = (builder.extract_value(part, 0) for part in arguments[2:])
        order = [lane + LANES * part for lane in range(LANES) for part in range(2)]
        count, pairs = _left(*where), _shuffle(builder, real, order, imaginary)
        _transfer(builder, _address(*where), builder.add(count, count), pairs, True)

    return types.void(array, index, re, im), generate


@intrinsic
def store_real(_: Any, array: Any, index: Any, row: Any) -> Any:
    """Write one row as float32 or int32, as far as the last axis goes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where, values = (
            (context, builder, signature, arguments),
            builder.extract_value(arguments[2], 0),
        )
        if array.dtype == types.int32:
            values = builder.fptosi(values, ir.VectorType(_INT, LANES))
        _transfer(builder, _address(*where), _left(*where), values, True)

    return types.void(array, index, row), generate


@intrinsic
def store(_: Any, array: Any, index: Any, block: Any) -> Any:
    """Write a block from `array[index]` on, its rows below each other, at the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        shape = context.make_array(array)(context, builder, arguments[0]).shape
        for row in cgutils.unpack_tuple(builder, arguments[2], block.rows):
            if array.dtype != block.dtype:
                row = builder.fptrunc(row, ir.VectorType(ir.FloatType(), LANES))
            builder.store(row, builder.bitcast(address, row.type.as_pointer()), align=4)
            address = builder.gep(address, [builder.extract_value(shape, array.ndim - 1)])

    return types.void(array, index, block), generate


@intrinsic(prefer_literal=True)
def spread(_: Any, array: Any, index: Any, rows: Any) -> Any:
    """A block whose rows each repeat one of the `rows` values from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        values = [builder.load(builder.gep(address, [_INT(i)])) for i in range(rows.literal_value)]
        return cgutils.pack_array(builder, [_splat(builder, value) for value in values])

    return Block(array.dtype, rows.literal_value)(array, index, rows), generate


@intrinsic
def full_like(_: Any, block: Any, value: Any) -> Any:
    """A block of the same type, with one value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _splat(builder, context.cast(builder, arguments[1], value, block.dtype))
        return cgutils.pack_array(builder, [row] * block.rows)

    return block(block, value), generate


def _rowwise(emit: Callable[..., Any], *blocks: Block) -> Any:
    """The signature and code of an operation that `emit` writes for a single row."""
    rows = max(block.rows for block in blocks)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(i: int) -> Any:
            pairs = zip(arguments, blocks, strict=True)
            return emit(builder, *(builder.extract_value(v, i % b.rows) for v, b in pairs))

        return cgutils.pack_array(builder, [row(i) for i in range(rows)])

    return Block(blocks[0].dtype, rows)(*blocks), generate


def _define(operation: Any, instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b)

    apply = intrinsic(lambda _, a, b: _rowwise(emit, a, b))
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, Block) else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _multiply_add(builder: Any, total: Any, a: Any, b: Any) -> Any:
    name = f"llvm.fmuladd.v{LANES}{a.type.element.intrinsic_name}"
    kind = ir.FunctionType(a.type, [a.type] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, total])


@intrinsic
def plus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, in one instruction."""
    return _rowwise(_multiply_add, total, a, b)


@intrinsic
def minus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total - a b, in one instruction."""
    return _rowwise(lambda ll, total, a, b: _multiply_add(ll, total, ll.fneg(a), b), total, a, b)


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, `otherwise` in the rest."""
    return _rowwise(_if_less, a, b, then, otherwise)
