"""Vector instructions on a tile of rows, for use inside kernels.

A tile is ``TILE`` float32 values, and a strip is as much of one as the registers hold. A set of rows is a
bit mask, 64 rows a word.
These are written in portable LLVM vector code, because the auto-vectoriser does not turn bits into
lane masks. They take flat positions in contiguous arrays and check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

from ..data.rows import TILE
from ..numba_internals import PROCESSOR, cgutils

WORD = 64
WORDS = TILE // WORD
LANES = 16
# AVX-512 masks lanes by bits, and its registers hold a whole tile. Sums are the same on any processor.
_HAS_MASK_REGISTERS = "+avx512f" in PROCESSOR
STRIP = TILE if _HAS_MASK_REGISTERS else WORD

intrinsic: Any = extending.intrinsic  # its stubs keep the typing context among the arguments

_PARTS = TILE // LANES
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_ZEROS = ir.Constant(_FLOATS, None)
_TILE = ir.ArrayType(_FLOATS, _PARTS)
_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_TABLE = "mabwiser_bart.lanes_of_byte"
_three_words = types.UniTuple(types.intp, 3)


class _Registers(types.Type):
    """Floats that a kernel holds by value."""

    def __init__(self, name: str, layout: Any) -> None:
        super().__init__(name)
        self.layout = layout


@register_model(_Registers)
class _RegistersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, front_type.layout)


_tile, _lanes = _Registers("Tile", _TILE), _Registers("Lanes", _FLOATS)
_strip = _Registers("Strip", ir.ArrayType(_FLOATS, STRIP // LANES))


class _FreshLoad(ir.LoadInstr):
    """A load that LLVM may not answer from a register, from which bits reach a mask register more slowly."""

    def descr(self, buffer: list[str]) -> None:
        super().descr(buffer)
        buffer[-1] = buffer[-1].replace("load", "load volatile", 1)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, position: Any, to: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), to.as_pointer())


def _mask_pointers(context: Any, builder: Any, array_type: Any, masks: Any, words: Any) -> list[Any]:
    return [
        _pointer(context, builder, array_type, masks, word, _I64)
        for word in cgutils.unpack_tuple(builder, words)
    ]


def _broadcast(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), None), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_I32, width), None))


def _parts(builder: Any, tile: Any) -> list[Any]:
    return [builder.extract_value(tile, part) for part in range(tile.type.count)]


def _lane_masks(
    context: Any, builder: Any, array_type: Any, masks: Any, word: Any, n_parts: int
) -> list[Any]:
    """Pointers to the bits of each part, from ``masks[word]`` on."""
    first = _pointer(context, builder, array_type, masks, word, _I8)
    return [builder.gep(first, [_I32(part * LANES // 8)]) for part in range(n_parts)]


def _as_factors(builder: Any, mask: Any) -> Any:
    """1 in each lane whose bit is set and 0 in the others, from a table of all bytes."""
    if (table := builder.module.globals.get(_TABLE)) is None:
        eight = ir.VectorType(ir.FloatType(), 8)
        rows = [eight([float(byte >> bit & 1) for bit in range(8)]) for byte in range(256)]
        table = cgutils.global_constant(builder, _TABLE, ir.ArrayType(eight, len(rows))(rows), "linkonce_odr")
        table.align = 64
    places = (builder.zext(builder.load(builder.gep(mask, [_I32(half)])), _I64) for half in range(2))
    low, high = (builder.load(builder.gep(table, [_I64(0), place])) for place in places)
    return builder.shuffle_vector(low, high, ir.VectorType(_I32, LANES)(list(range(LANES))))


def _add_masked(builder: Any, base: Any, mask: Any, addend: Any, is_fresh: bool = False) -> Any:
    """``mask`` points to the lanes' bits. A product with 0 or 1 is exact, so both ways give the same sum."""
    if _HAS_MASK_REGISTERS:
        bits = builder.load(builder.bitcast(mask, ir.IntType(LANES).as_pointer()), align=2)
        if is_fresh:
            bits.__class__ = _FreshLoad
        return builder.fadd(base, builder.select(builder.bitcast(bits, _BITS), addend, _ZEROS), flags=["nsz"])
    product = builder.fmul(_as_factors(builder, mask), addend, flags=["contract"])
    return builder.fadd(base, product, flags=["contract"])


def _load_and_store(held: _Registers) -> tuple[Any, Any]:
    """``load(values, at)`` and ``store(values, at, floats)`` for these registers."""

    def load(typing: Any, values: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_pointer(context, builder, values, args[0], args[1], held.layout), align=4)

        return held(values, types.intp), generate

    def store(typing: Any, values: Any, at: Any, floats: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            builder.store(args[2], _pointer(context, builder, values, args[0], args[1], held.layout), align=4)

        return types.void(values, types.intp, held), generate

    return intrinsic(load), intrinsic(store)


load_tile, _ = _load_and_store(_tile)
load_strip, store_strip = _load_and_store(_strip)
load_lanes, store_lanes = _load_and_store(_lanes)


@intrinsic
def has_rows(typing: Any, masks: Any, word: Any) -> Any:
    """Whether a tile's mask, from ``masks[word]`` on, has any bit set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.load(_pointer(context, builder, masks, args[0], args[1], ir.IntType(TILE)), align=8)
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(masks, types.intp), generate


@intrinsic
def add_where(typing: Any, strip: Any, masks: Any, word: Any, amount: Any) -> Any:
    """The strip, with ``amount`` added to the rows whose bits are set from ``masks[word]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        amounts = _broadcast(builder, args[3], LANES)
        parts = _parts(builder, args[0])
        pairs = zip(parts, _lane_masks(context, builder, masks, args[1], args[2], len(parts)), strict=True)
        return cgutils.pack_array(builder, [_add_masked(builder, *pair, amounts) for pair in pairs])

    return _strip(_strip, masks, types.intp, types.float32), generate


@intrinsic
def add_multiple(typing: Any, strip: Any, other: Any, factor: Any) -> Any:
    """``strip + other * factor``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = _broadcast(builder, args[2], LANES)
        pairs = zip(_parts(builder, args[0]), _parts(builder, args[1]), strict=True)
        return cgutils.pack_array(builder, [builder.fadd(a, builder.fmul(b, factors)) for a, b in pairs])

    return _strip(_strip, _strip, types.float32), generate


@intrinsic
def weighted(typing: Any, tile: Any, weights: Any, at: Any) -> Any:
    """The tile times the weights from ``weights[at]`` on; or the tile itself, if ``weights`` is None."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if weights == types.none:
            return args[0]
        factors = builder.load(_pointer(context, builder, weights, args[1], args[2], _TILE), align=4)
        return cgutils.pack_array(
            builder, list(map(builder.fmul, _parts(builder, args[0]), _parts(builder, factors)))
        )

    return _tile(_tile, weights, types.intp), generate


@intrinsic
def tally_where(typing: Any, lanes: Any, at: Any, tile: Any, masks: Any, word: Any) -> Any:
    """Add the tile's masked rows to the ``LANES`` running sums from ``lanes[at]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _pointer(context, builder, lanes, args[0], args[1], _FLOATS)
        sums = [builder.load(target, align=4), _ZEROS, _ZEROS]  # three chains hide the latency of an addition
        bits = _lane_masks(context, builder, masks, args[3], args[4], _PARTS)
        for part, pair in enumerate(zip(bits, _parts(builder, args[2]), strict=True)):
            sums[part % 3] = _add_masked(builder, sums[part % 3], *pair, is_fresh=True)
        builder.store(builder.fadd(sums[0], builder.fadd(*sums[1:])), target, align=4)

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
def add_lanes(typing: Any, sums: Any, values: Any, at: Any, bits: Any) -> Any:
    """The sums, plus those of the ``LANES`` values from ``values[at]`` on whose bits are set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addend = builder.load(_pointer(context, builder, values, args[1], args[2], _FLOATS), align=4)
        bits = builder.bitcast(cgutils.alloca_once_value(builder, args[3]), _I8.as_pointer())
        return _add_masked(builder, args[0], bits, addend)

    return _lanes(_lanes, values, types.intp, types.uint16), generate


@intrinsic
def split_tile(typing: Any, masks: Any, words: Any, bins: Any, row: Any, low: Any, width: Any) -> Any:
    """Divide a tile's mask by ``uint8(bin - low) <= width``, and count the rows that match.

    ``words`` holds the positions in ``masks`` of the whole, the rows that match, and the others.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole_at, left_at, right_at = _mask_pointers(context, builder, masks, *args[:2])
        first = _pointer(context, builder, bins, args[2], args[3], ir.VectorType(_I8, WORD))
        lows, widths = _broadcast(builder, args[4], WORD), _broadcast(builder, args[5], WORD)
        count = _I64(0)
        for word in map(_I32, range(WORDS)):
            shifted = builder.sub(builder.load(builder.gep(first, [word]), align=1), lows)
            matches = builder.bitcast(builder.icmp_unsigned("<=", shifted, widths), _I64)
            whole = builder.load(builder.gep(whole_at, [word]))
            left = builder.and_(whole, matches)
            builder.store(left, builder.gep(left_at, [word]))
            builder.store(builder.xor(whole, left), builder.gep(right_at, [word]))
            count = builder.add(count, builder.ctpop(left))
        return count

    return types.int64(masks, _three_words, bins, types.intp, types.uint8, types.uint8), generate


@intrinsic
def merge_tile(typing: Any, masks: Any, words: Any) -> Any:
    """``words`` holds the positions in ``masks`` of two tiles' masks, and of their union."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(_I64, WORDS).as_pointer()
        first, second, union = (
            builder.bitcast(at, vector) for at in _mask_pointers(context, builder, masks, *args)
        )
        builder.store(
            builder.or_(builder.load(first, align=8), builder.load(second, align=8)), union, align=8
        )

    return types.void(masks, _three_words), generate


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""
    return types.uint32(types.int64), lambda context, builder, signature, args: builder.trunc(
        builder.cttz(args[0], cgutils.true_bit), _I32
    )
