"""Blocks of float32 values for Numba, which LLVM keeps in the processor's SIMD registers.

Numba vectorises simple loops by itself, but will not hold a block of a matrix product in registers. With these
types it does. A block is `LANES` wide. It is a single row, or a tile of `ROWS`, and the two broadcast as in NumPy.

No bounds are checked, but a tile that would pass a matrix's last row repeats that row.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
ROWS, LANES = 4, 64 if "+avx512f" in _FEATURES else 16  # a tile takes half of the registers
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)


class _Block(types.Type):
    def __init__(self, rows: int) -> None:
        super().__init__(f"float32 block of {rows} rows")
        self.rows = rows


_ROW, _TILE = _Block(1), _Block(ROWS)


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: _Block) -> None:
        super().__init__(manager, block, ir.ArrayType(_VECTOR, block.rows))


def _entries(context: Any, builder: Any, signature: Any, arguments: Any, rows: int) -> list[Any]:
    """Pointers to matrix[row : row + rows, column], given the arguments (matrix, row, column)."""
    kind, (matrix, row, column) = signature.args[0], arguments[:3]
    matrix = context.make_array(kind)(context, builder, matrix)
    height, below = builder.extract_value(matrix.shape, 0), [row]
    for offset in range(1, rows):
        wanted = builder.add(row, row.type(offset))
        below.append(builder.select(builder.icmp_signed("<", wanted, height), wanted, below[-1]))
    return [cgutils.get_item_pointer(context, builder, kind, matrix, [each, column]) for each in below]


def _reader(block: _Block, read: Callable[[Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries = _entries(context, builder, signature, arguments, block.rows)
        return cgutils.pack_array(builder, [read(builder, entry) for entry in entries])

    return intrinsic(lambda _, matrix, row, column: (block(matrix, types.intp, types.intp), generate))


def _load(builder: Any, entry: Any) -> Any:
    return builder.load(builder.bitcast(entry, _VECTOR.as_pointer()), align=4, typ=_VECTOR)


def _splat(builder: Any, entry: Any) -> Any:
    return _repeated(builder, builder.load(entry))


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _filler(block: _Block) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.pack_array(builder, [_repeated(builder, arguments[0])] * block.rows)

    return intrinsic(lambda _, value: (block(types.float32), generate))


row_of, tile_of = _filler(_ROW), _filler(_TILE)  # (value) -> that in every lane
load_row = _reader(_ROW, _load)  # (matrix, i, j) -> matrix[i, j : j + LANES]
load_tile = _reader(_TILE, _load)  # matrix[i : i + ROWS, j : j + LANES]
splat_row = _reader(_ROW, _splat)  # matrix[i, j], in every lane
splat_tile = _reader(_TILE, _splat)  # matrix[i : i + ROWS, j], in every lane


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, block: Any) -> Any:
    """The inverse of a load."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entries = _entries(context, builder, signature, arguments, block.rows)
        for entry, vector in zip(entries, cgutils.unpack_tuple(builder, arguments[3]), strict=True):
            builder.store(vector, builder.bitcast(entry, _VECTOR.as_pointer()), align=4)

    return types.void(matrix, types.intp, types.intp, block), generate


@intrinsic
def store_totals(_: Any, matrix: Any, row: Any, column: Any, tile: Any) -> Any:
    """matrix[row : row + ROWS, column] = tile.sum(axis=1)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        totals = _totals(builder, cgutils.unpack_tuple(builder, arguments[3]))
        for lane, entry in enumerate(_entries(context, builder, signature, arguments, ROWS)):
            builder.store(builder.extract_element(totals, _INDEX(lane)), entry)

    return types.void(matrix, types.intp, types.intp, _TILE), generate


def _totals(builder: Any, vectors: list[Any]) -> Any:
    """One vector of the sums of four. Summing them together takes a third of the shuffles."""

    def fold(left: Any, right: Any, *halves: list[int]) -> Any:
        masks = (ir.VectorType(_INDEX, len(half))(half) for half in halves)
        return builder.fadd(*(builder.shuffle_vector(left, right, mask) for mask in masks))

    def halved(vector: Any, width: int) -> Any:
        while (count := vector.type.count) > width:
            vector = fold(vector, vector, [*range(count // 2)], [*range(count // 2, count)])
        return vector

    def interleaved(left: Any, right: Any, *patterns: tuple[int, ...]) -> Any:
        return fold(
            left, right, *([quad + each for quad in range(0, 16, 4) for each in pattern] for pattern in patterns)
        )

    a, b, c, d = (halved(vector, 16) for vector in vectors)
    pairs = [interleaved(*pair, (0, 16, 1, 17), (2, 18, 3, 19)) for pair in ((a, b), (c, d))]
    return halved(interleaved(pairs[0], pairs[1], (0, 1, 16, 17), (2, 3, 18, 19)), 4)


@intrinsic
def sqrt(_: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return cgutils.pack_array(
            builder, [builder.call(root, [each]) for each in cgutils.unpack_tuple(builder, arguments[0])]
        )

    return block(block), generate


def _define(symbol: Any, instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return _Block(max(left.rows, right.rows)) if isinstance(left, _Block) and isinstance(right, _Block) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, apply = signature.return_type.rows, getattr(builder, instruction)
        left, right = ((cgutils.unpack_tuple(builder, each) * rows)[:rows] for each in arguments)
        fused = ("contract",)  # a * b + c becomes one FMA
        return cgutils.pack_array(builder, [apply(*pair, flags=fused) for pair in zip(left, right, strict=True)])

    type_callable(symbol)(lambda _: result)
    lower_builtin(symbol, _Block, _Block)(generate)


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_symbol, _instruction)
