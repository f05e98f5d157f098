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

# From the features that also key numba's cache, so cached code always agrees with it.
LANES = 16 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 8

_INT = ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()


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


def _shuffle(builder: Any, row: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(row, row, ir.VectorType(_INT, LANES)(order))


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


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. An index out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), _BYTES)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT, _INT, _INT])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [_BYTES], kind)
        builder.call(hint, [address, _INT(0), _INT(2), _INT(1)])  # to read, second level, data

    return types.void(array, index), generate


@intrinsic(prefer_literal=True)
def spread(_: Any, array: Any, index: Any, rows: Any) -> Any:
    """A block whose rows each repeat one of the `rows` values from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        values = [builder.load(builder.gep(address, [_INT(i)])) for i in range(rows.literal_value)]
        return cgutils.pack_array(builder, [_splat(builder, value) for value in values])

    return Block(array.dtype, rows.literal_value)(array, index, rows), generate


@intrinsic
def gather(_: Any, array: Any, index: Any, block: Any) -> Any:
    """The reverse of `spread`: write each row's first lane, from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        for i, row in enumerate(cgutils.unpack_tuple(builder, arguments[2], block.rows)):
            builder.store(builder.extract_element(row, _INT(0)), builder.gep(address, [_INT(i)]))

    return types.void(array, index, block), generate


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


def _across(combine: Callable[..., Any], block: Block) -> Any:
    def emit(builder: Any, row: Any) -> Any:
        for bit in range(LANES.bit_length() - 1):
            partners = _shuffle(builder, row, [lane ^ (1 << bit) for lane in range(LANES)])
            row = combine(builder, row, partners)
        return row

    return _rowwise(emit, block)


@intrinsic
def row_min(_: Any, block: Any) -> Any:
    """Each row's least value, in all its lanes."""
    return _across(lambda builder, a, b: _if_less(builder, a, b, a, b), block)


@intrinsic
def row_sum(_: Any, block: Any) -> Any:
    """Each row's sum, in all its lanes."""
    return _across(lambda builder, a, b: builder.fadd(a, b), block)
