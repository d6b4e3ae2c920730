"""Vector instructions on a tile of rows, for use inside kernels.

A tile is ``TILE`` float32 values held in registers. A set of rows is a bit mask, 64 rows a word.
These are written in portable LLVM vector code, because the auto-vectoriser does not turn bits into
lane masks. They take flat positions in contiguous arrays and check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

TILE = 256
WORD = 64
WORDS = TILE // WORD
LANES = 16

_PARTS = TILE // LANES
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_ZEROS = ir.Constant(_FLOATS, None)
_TILE = ir.ArrayType(_FLOATS, _PARTS)
_I8, _I32 = ir.IntType(8), ir.IntType(32)


class _TileType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Tile")


@register_model(_TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _TILE)


_tile = _TileType()


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, position: Any, to: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), to.as_pointer())


def _broadcast(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), None), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_I32, width), None))


def _parts(builder: Any, tile: Any) -> list[Any]:
    return [builder.extract_value(tile, part) for part in range(_PARTS)]


def _lane_masks(context: Any, builder: Any, array_type: Any, masks: Any, word: Any) -> list[Any]:
    first = _pointer(context, builder, array_type, masks, word, ir.IntType(LANES))
    bits = [builder.load(builder.gep(first, [_I32(part)])) for part in range(_PARTS)]
    return [builder.bitcast(part, ir.VectorType(ir.IntType(1), LANES)) for part in bits]


def _add_masked(builder: Any, base: Any, mask: Any, addend: Any) -> Any:
    return builder.fadd(base, builder.select(mask, addend, _ZEROS), flags=["nsz"])


@intrinsic
def load_tile(typing: Any, values: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, values, args[0], args[1], _TILE), align=4)

    return _tile(values, types.intp), generate


@intrinsic
def store_tile(typing: Any, values: Any, row: Any, tile: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, values, args[0], args[1], _TILE), align=4)

    return types.void(values, types.intp, _tile), generate


@intrinsic
def add_where(typing: Any, tile: Any, masks: Any, word: Any, amount: Any) -> Any:
    """The tile, with ``amount`` added to the rows whose bits are set from ``masks[word]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        amounts = _broadcast(builder, args[3], LANES)
        pairs = zip(_parts(builder, args[0]), _lane_masks(context, builder, masks, *args[1:3]), strict=True)
        return cgutils.pack_array(builder, [_add_masked(builder, *pair, amounts) for pair in pairs])

    return _tile(_tile, masks, types.intp, types.float32), generate


@intrinsic
def add_multiple(typing: Any, tile: Any, other: Any, factor: Any) -> Any:
    """``tile + other * factor``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = _broadcast(builder, args[2], LANES)
        pairs = zip(_parts(builder, args[0]), _parts(builder, args[1]), strict=True)
        return cgutils.pack_array(builder, [builder.fadd(a, builder.fmul(b, factors)) for a, b in pairs])

    return _tile(_tile, _tile, types.float32), generate


@intrinsic
def tally_where(typing: Any, lanes: Any, at: Any, tile: Any, masks: Any, word: Any) -> Any:
    """Add the tile's masked rows to the ``LANES`` running sums from ``lanes[at]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _pointer(context, builder, lanes, args[0], args[1], _FLOATS)
        sums = [builder.load(target, align=4), _ZEROS]  # two chains hide the latency of an addition
        pairs = zip(_lane_masks(context, builder, masks, *args[3:5]), _parts(builder, args[2]), strict=True)
        for part, pair in enumerate(pairs):
            sums[part % 2] = _add_masked(builder, sums[part % 2], *pair)
        builder.store(builder.fadd(*sums), target, align=4)

    return types.void(lanes, types.intp, _tile, masks, types.intp), generate


@intrinsic
def tally_products(typing: Any, lanes: Any, at: Any, tile: Any, other: Any) -> Any:
    """Add the products of two tiles to the ``LANES`` running sums from ``lanes[at]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _pointer(context, builder, lanes, args[0], args[1], _FLOATS)
        sums = list(map(builder.fmul, _parts(builder, args[2]), _parts(builder, args[3])))
        while len(sums) > 1:
            sums = list(map(builder.fadd, sums[::2], sums[1::2]))
        builder.store(builder.fadd(builder.load(target, align=4), sums[0]), target, align=4)

    return types.void(lanes, types.intp, _tile, _tile), generate


@intrinsic
def take_tally(typing: Any, lanes: Any, at: Any) -> Any:
    """The total of the running sums from ``lanes[at]`` on, which start again at zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = _pointer(context, builder, lanes, args[0], args[1], _FLOATS)
        sums = builder.load(target, align=4)
        builder.store(_ZEROS, target, align=4)
        while (half := sums.type.count // 2) >= 1:
            picks = [ir.VectorType(_I32, half)(list(range(start, start + half))) for start in (0, half)]
            sums = builder.fadd(*[builder.shuffle_vector(sums, sums, pick) for pick in picks])
        return builder.fpext(builder.extract_element(sums, _I32(0)), ir.DoubleType())

    return types.float64(lanes, types.intp), generate


@intrinsic
def match_word(typing: Any, bins: Any, row: Any, low: Any, width: Any) -> Any:
    """A bit for each of 64 rows: ``uint8(bin - low) <= width``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = _pointer(context, builder, bins, args[0], args[1], ir.VectorType(_I8, WORD))
        shifted = builder.sub(builder.load(source, align=1), _broadcast(builder, args[2], WORD))
        matches = builder.icmp_unsigned("<=", shifted, _broadcast(builder, args[3], WORD))
        return builder.bitcast(matches, ir.IntType(WORD))

    return types.int64(bins, types.intp, types.uint8, types.uint8), generate


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""
    return types.uint32(types.int64), lambda context, builder, signature, args: builder.trunc(
        builder.cttz(args[0], cgutils.true_bit), _I32
    )
