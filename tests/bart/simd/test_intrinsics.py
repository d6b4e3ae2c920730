import numba
import numpy as np
import pytest

from mabwiser_bart.bart.data.rows import TILE
from mabwiser_bart.bart.simd import intrinsics
from mabwiser_bart.bart.simd.intrinsics import LANES, STRIP, WORD


def shift_and_sum(values, masks, lanes):
    for row in range(0, TILE, STRIP):
        strip = intrinsics.add_where(intrinsics.load_strip(values, row), masks, row // WORD, np.float32(0.1))
        intrinsics.store_strip(values, row, strip)
    intrinsics.tally_where(lanes, 0, intrinsics.load_tile(values, 0), masks, 0)
    return intrinsics.take_tally(lanes, 0)


def test_masks_by_table_and_by_register_give_the_same_bits(monkeypatch):
    rng = np.random.default_rng(0)
    values, chosen = rng.normal(size=TILE).astype(np.float32), rng.random(TILE) < 0.5
    masks, totals = np.packbits(chosen, bitorder="little").view(np.int64), set()
    for has_registers in (False, True):
        monkeypatch.setattr(intrinsics, "_HAS_MASK_REGISTERS", has_registers)
        for name in ("add_where", "tally_where"):  # numba keeps the code that an intrinsic has made
            monkeypatch.setattr(intrinsics, name, intrinsics.intrinsic(getattr(intrinsics, name)._defn))
        shifted = values.copy()
        totals.add(numba.njit(shift_and_sum)(shifted, masks, np.zeros(LANES, np.float32)))
        assert np.array_equal(shifted, np.where(chosen, values + np.float32(0.1), values))
    assert len(totals) == 1 and totals.pop() == pytest.approx(shifted[chosen].sum(), abs=1e-5)
