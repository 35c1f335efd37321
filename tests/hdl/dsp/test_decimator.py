# amaranth: UnusedElaboratable=no

from functools import cache

import numpy as np
import pytest

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_hdl.dsp.decimator import CHANNELS, Decimator
from nervelink_hdl.dsp.design import Coefficients, WordLengths, design_band_pass
from nervelink_hdl.dsp.sample import FLAG_BITS, VALUE_BITS
from nervelink_sim.models.decimator import DecimatorModel
from tests.support.vectors import compiled

#: Lanes, clocks a slot, and word lengths.
BUILDS = {
    "default": (2, 5, WordLengths()),
    "eight lanes at 16 MHz": (8, 1, WordLengths()),
    "the paper's, with 32-bit coefficients": (8, 1, WordLengths(coefficient_bits=32)),
    "four lanes of short words": (4, 2, WordLengths(state_bits=28, fraction_bits=24)),
}
every_build = pytest.mark.parametrize("build", BUILDS)


def band(build, low_hz=800, high_hz=8000):
    return design_band_pass(low_hz, high_hz, FRAME_HZ, BUILDS[build][2]).coefficients


@cache
def gateware(build):
    lanes, slot_clocks, words = BUILDS[build]
    return compiled(
        Decimator(initial=band(build), words=words, lanes=lanes, slot_clocks=slot_clocks)
    )


def decimate(build, bits, loads, unrecorded=0):
    """The kept frames and their samples. ``loads`` has coefficients and a ratio by frame.

    Each offer is spoilt as soon as it may be.
    """
    slot_clocks = BUILDS[build][1]
    period, frames = CHANNELS * slot_clocks, np.arange(len(bits))
    clocks = (len(bits) + 4) * period
    valid, payload = np.zeros(clocks, int), np.full(clocks, -1)
    valid[frames * period] = 1
    payload[frames * period] = (
        bits | np.isin(frames, list(loads)) << 8 | (frames >= unrecorded) << 9
    )
    names = ["amplitude", "ratio", *(f"{name}.{n}" for name in "ck" for n in range(8))]
    offers = np.full((clocks, len(names)), 0x5555_5555)
    for frame, (new, ratio) in loads.items():
        offers[frame * period : (frame + 1) * period + Decimator.LATENCY] = [
            new.amplitude,
            ratio,
            *new.c,
            *new.k,
        ]

    stimulus = {"i.valid": valid, "i.payload": payload, **dict(zip(names, offers.T, strict=True))}
    out = gateware(build)(clocks, stimulus)
    kept_at = np.flatnonzero(out["kept"]) - 1
    arrivals = np.flatnonzero(out["o.valid"]).reshape(-1, CHANNELS)
    promised = kept_at[:, None] + Decimator.LATENCY + np.arange(CHANNELS) * slot_clocks
    np.testing.assert_array_equal(arrivals, promised)
    words = out["o.payload"][arrivals]
    assert (words >> FLAG_BITS + VALUE_BITS == np.arange(CHANNELS)).all()
    return (kept_at // period).tolist(), words.astype(np.int32) >> FLAG_BITS


def modelled(build, bits, loads, unrecorded=0):
    model, parts = DecimatorModel(BUILDS[build][2], band(build), 125), []
    cuts = sorted({0, unrecorded, *loads})
    for start, stop in zip(cuts, [*cuts[1:], len(bits)], strict=True):
        if start in loads:
            model.load(*loads[start])
        parts.append(model.run(bits[start:stop], record=start >= unrecorded))
    return np.concatenate(parts)


def lively_bits(frames):
    """Noise on four channels, and full-scale square waves in the band on the others."""
    bits = np.random.default_rng(0).integers(0, 16, frames)
    for channel, half_period in enumerate((130, 333, 700, 1200), 4):
        bits |= (np.arange(frames) // half_period & 1) << channel
    return bits.astype(np.uint8)


@every_build
def test_from_reset_the_gateware_equals_its_model(build):
    bits = lively_bits(3000)
    kept, samples = decimate(build, bits, {})
    assert kept == list(range(0, 3000, 125))
    assert abs(samples).max() > 2**22
    np.testing.assert_array_equal(samples, modelled(build, bits, {}))


def test_eight_lanes_on_a_16_mhz_clock_give_the_bits_of_the_default():
    bits, loads = lively_bits(3000), {0: (band("default"), 1)}
    _, default = decimate("default", bits, loads)
    _, papers = decimate("eight lanes at 16 MHz", bits, loads)
    assert len(default) == 3000
    np.testing.assert_array_equal(papers, default)


@every_build
def test_loads_are_atomic_and_a_new_ratio_waits_for_the_next_kept_frame(build):
    bits = lively_bits(3000)
    loads = {
        0: (band(build), 100),
        730: (band(build, 200, 10_000), 25),
        1500: (band(build, 1000, 5000), 50),
        2301: (band(build), 125),
    }
    kept, samples = decimate(build, bits, loads, unrecorded=200)
    stretches = (200, 800, 100), (800, 1500, 25), (1500, 2350, 50), (2350, 3000, 125)
    assert kept == [frame for stretch in stretches for frame in range(*stretch)]
    np.testing.assert_array_equal(samples, modelled(build, bits, loads, unrecorded=200))


@every_build
def test_model_and_gateware_wrap_alike_under_any_coefficients(build):
    random, words = np.random.default_rng(1), BUILDS[build][2]
    top, loudest = 2 ** (words.coefficient_bits - 1) - 1, 2 ** (words.fraction_bits + 1) - 1
    loads = {0: (Coefficients(amplitude=loudest, c=(0,) * 8, k=(top,) * 8), 1)}
    for frame in range(1500, 3000, 500):
        c, k = (random.integers(0, top, (2, 8)) >> random.integers(0, 6, (2, 8))).tolist()
        loads[frame] = Coefficients(amplitude=loudest, c=tuple(c), k=tuple(k)), 1
    bits = lively_bits(3000)
    _, samples = decimate(build, bits, loads)
    assert abs(np.diff(samples, axis=0)).max() > 2 ** (VALUE_BITS - 1), "nothing wrapped"
    np.testing.assert_array_equal(samples, modelled(build, bits, loads))


@every_build
def test_no_channel_leaks_into_another(build):
    bits, loads = lively_bits(1000), {0: (band(build), 25)}
    _, before = decimate(build, bits, loads)
    for channel in range(CHANNELS):
        _, after = decimate(build, bits ^ 1 << channel, loads)
        assert np.flatnonzero((after != before).any(axis=0)).tolist() == [channel]


@pytest.mark.parametrize(("lanes", "slot_clocks"), [(3, 5), (1, 8), (2, 3), (4, 1)])
def test_a_folding_that_cannot_keep_up_is_refused(lanes, slot_clocks):
    with pytest.raises(ValueError, match="lanes"):
        Decimator(
            initial=band("default"), words=WordLengths(), lanes=lanes, slot_clocks=slot_clocks
        )
