"""The bit-true models against the published equations in float64, and against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from nervelink_firmware.chips import CHANNELS, load_chip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_hdl.chips.modulator import INPUT_FRACTION_BITS
from nervelink_hdl.dsp.design import WordLengths, design_band_pass
from nervelink_hdl.dsp.sample import FRACTION_BITS, Flag
from nervelink_sim.models.amplifiers import RAIL, AmplifiersModel
from nervelink_sim.models.decimator import DecimatorModel
from nervelink_sim.models.flagger import FlaggerModel
from nervelink_sim.models.modulators import ModulatorsModel
from tests.support import reference

CHIP = load_chip().recording
VOLT = 2**INPUT_FRACTION_BITS
BAND_PASS = reference.band_pass()
SETTLED, RATE_HZ = 40_000, 16_000


def sine(peak, hz, frames=240_000):
    return peak * np.sin(2 * np.pi * hz / FRAME_HZ * np.arange(frames))


def modulated(volts):
    inputs = np.round(volts * VOLT).astype(np.int32)[:, None].repeat(CHANNELS, axis=1)
    return ModulatorsModel(CHIP.modulator.loop).run(inputs)


def decimator(words=None, ratio=125):
    words = words or WordLengths()
    return DecimatorModel(words, design_band_pass(800, 8000, FRAME_HZ, words).coefficients, ratio)


def levels(bits):
    return (bits & 1) * 2.0 - 1


def float_filter(values):
    return signal.sosfilt(BAND_PASS, values, axis=0)[SETTLED::125]


def fit(values, hz):
    """Of samples that have been cut to start at ``SETTLED``."""
    return reference.fit_sine(values, hz, RATE_HZ, skip_s=0)[0]


def sinad_db(values):
    return reference.sinad_db(values, 3001, RATE_HZ, skip_s=0)


def amplified(pins_uv, *, ideal=True, seed=0, **fields):
    """Volts at the modulators."""
    registers = dict(CHIP.defaults)
    for name, value in fields.items():
        getattr(CHIP.fields, name).write(registers, value)
    model = AmplifiersModel(CHIP, seed=(seed,), ideal=ideal)
    return model.run(np.asarray(pins_uv, np.float32).reshape(len(pins_uv), -1), registers) / VOLT


@pytest.mark.parametrize("peak_v", [0.1, 0.5, 0.6])
def test_the_modulator_is_as_good_as_the_published_loop_in_floats(peak_v):
    volts = sine(peak_v, 3001)
    ours, floats = (
        float_filter(levels(modulated(volts))),
        float_filter(levels(reference.modulate(volts))),
    )
    assert sinad_db(ours) == pytest.approx(sinad_db(floats), abs=1)
    assert fit(ours, 3001) == pytest.approx(fit(floats, 3001), rel=1e-4)


@pytest.mark.parametrize("overload_v", [-3.9, -1, 0.9, 3.9])
def test_the_modulator_recovers_from_an_overload_that_is_flagged(overload_v):
    volts = sine(0.5, 3001)
    volts[5000:7000] = overload_v
    bits = modulated(volts)
    flags = FlaggerModel(CHIP.modulator.overload_run).run(bits, range(len(bits)), 0)
    flagged = np.flatnonzero(flags[:, 0] & Flag.OVERLOAD)
    assert 5000 < flagged[0] < 5100
    assert flagged[-1] < 7200
    assert sinad_db(float_filter(levels(bits))) > 99


@pytest.mark.parametrize("coefficient_bits", [18, 32])
def test_the_decimator_keeps_the_float_filters_sinad_of_100_db(coefficient_bits):
    bits = modulated(sine(0.5, 3001, 1_000_000))
    ours = decimator(WordLengths(coefficient_bits=coefficient_bits)).run(bits)[SETTLED // 125 :, 0]
    floats = sinad_db(float_filter(levels(bits)))
    assert floats == pytest.approx(100, abs=0.5)
    assert sinad_db(ours) == pytest.approx(floats, abs=0.5)


@pytest.mark.parametrize("hz", [800, 1000, 2000, 3001, 5000, 7000, 7900])
def test_the_decimators_passband_is_scipys_within_a_fiftieth_of_a_decibel(hz):
    bits = modulated(sine(0.5, hz, 80_000))
    ours = decimator().run(bits)[SETTLED // 125 :, 0] / 2**FRACTION_BITS
    ratio = fit(ours, hz) / fit(float_filter(levels(bits)), hz)
    assert abs(ratio - 1) < 10 ** (0.02 / 20) - 1


@pytest.mark.parametrize("hz", [100, 267, 800, 2500, 8000])
def test_a_full_scale_square_wave_wraps_nothing(hz):
    bits = (sine(1, hz, 100_000) > 0).astype(np.uint8)
    ours = decimator(ratio=1).run(bits)[:, 0] / 2**FRACTION_BITS
    np.testing.assert_allclose(ours, signal.sosfilt(BAND_PASS, levels(bits)), atol=0.005)


@pytest.mark.parametrize("hz", [100, 800, 2530, 8000, 64_000])
@pytest.mark.parametrize(("code", "gain_db"), [(0, 45.9), (255, 56.5)])
def test_the_amplifier_is_two_first_order_stages_with_the_gain_at_their_peak(hz, code, gain_db):
    found, _ = reference.fit_sine(amplified(sine(1000, hz, 60_000), gain=code)[:, 0], hz, FRAME_HZ)
    stages = 1 / (1 + 800 / (1j * hz)) / (1 + 1j * hz / 8000)
    assert found == pytest.approx(1e-3 * 10 ** (gain_db / 20) * 1.1 * stages, rel=0.005)


def test_the_switch_gives_any_channel_any_pin_and_the_bypass_has_no_gain():
    registers, pins = dict(CHIP.defaults), [15, 0, 7, 7, 8, 3, 12, 14]
    for field, value in [*zip(CHIP.fields.electrode, pins, strict=True), (CHIP.fields.bypass, 1)]:
        field.write(registers, value)
    pins_uv = np.float32([[10_000 * (pin - 4) for pin in range(15)]])
    volts = AmplifiersModel(CHIP, seed=(0,), ideal=True).run(pins_uv, registers) / VOLT
    np.testing.assert_allclose(volts[0], [0, *(0.01 * (pin - 4) for pin in pins[1:])], atol=1e-6)


def test_an_electrodes_offset_makes_no_transient_and_a_huge_step_stops_at_the_rails():
    volts = amplified(np.repeat([3e5, 1e9, -1e9], 1000))[:, 0]
    assert not volts[:1000].any()
    assert (volts.max(), volts.min()) == (RAIL / VOLT, -RAIL / VOLT)


def test_the_noise_is_as_published_and_each_channels_own():
    noise_uv = float_filter(amplified(np.zeros(500_000), ideal=False)) * 1e6 / 10 ** (45.9 / 20)
    assert np.std(noise_uv) == pytest.approx(2.12, rel=0.02)
    assert abs(np.corrcoef(noise_uv.T) - np.eye(CHANNELS)).max() < 0.07


def test_the_modulator_alone_has_the_published_snr():
    volts = amplified(sine(5e5, 3001, 500_000), ideal=False, bypass=1)[:, 0]
    frequencies, power = signal.periodogram(levels(modulated(volts)), FRAME_HZ, ("kaiser", 20))
    tone = abs(frequencies - 3001) < 40
    noise = ~tone & (frequencies > 40) & (frequencies <= 8000)
    assert 10 * np.log10(power[tone].sum() / power[noise].sum()) == pytest.approx(85.8, abs=0.5)


@given(st.lists(st.integers(1, 1999), unique=True, max_size=6).map(sorted))
def test_the_chain_gives_the_same_bits_however_its_blocks_are_cut(cuts):
    pins_uv = np.float32(np.outer(sine(3000, 3001, 2000), np.arange(CHANNELS)))

    def chain(blocks):
        amplifiers = AmplifiersModel(CHIP, seed=(1,), ideal=False)
        modulators, filters = ModulatorsModel(CHIP.modulator.loop), decimator(ratio=25)
        inputs = (amplifiers.run(block, CHIP.defaults) for block in blocks)
        return np.concatenate([filters.run(modulators.run(block)) for block in inputs])

    np.testing.assert_array_equal(chain(np.split(pins_uv, cuts)), chain([pins_uv]))
