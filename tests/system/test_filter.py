"""The gateware's filter against SciPy's, on the same bits, from the SPI pins to the recording."""

import numpy as np
import pytest
from scipy import signal

from nervelink import Flag
from tests.support import reference
from tests.support.reference import FRAME_HZ, FULL_SCALE


def as_bytes(channels):
    """A byte a frame, from each channel's zeros and ones."""
    return np.packbits(np.array(channels, np.uint8), axis=0, bitorder="little")[0]


def test_sinad_is_within_half_a_decibel_of_the_float_filter(decimate):
    bits = as_bytes([reference.modulate(0.5 * reference.sine(3001, 0.06))] * 8)
    wanted_db = reference.sinad_db(reference.filter_bits(bits)[:, 0], 3001, 16_000)
    got_db = [reference.sinad_db(c, 3001, 16_000) for c in decimate(bits, "rtl").samples.T]
    print(f"{min(got_db):.2f} dB against {wanted_db:.2f} dB")
    assert wanted_db == pytest.approx(100, abs=0.5)
    assert got_db == pytest.approx([wanted_db] * 8, abs=0.5)


@pytest.mark.parametrize(
    ("engine", "band_hz", "decimation", "seconds"),
    [
        ("rtl", (800, 8000), 25, 0.03),
        ("model", (800, 8000), 125, 0.03),
        ("model", (200, 10_000), 50, 0.1),
        ("model", (200, 5000), 100, 0.1),
        ("model", (1000, 5000), 125, 0.03),
        ("model", (1000, 10_000), 25, 0.03),
    ],
)
def test_passband_is_within_two_hundredths_of_a_decibel(
    decimate, engine, band_hz, decimation, seconds
):
    """A tone every 100 Hz from corner to corner, so that the last 10 ms hold one a bin."""
    rate_hz = FRAME_HZ // decimation
    bins = np.arange(band_hz[0] // 100, min(band_hz[1], rate_hz // 2 - 100) // 100 + 1)
    spectrum = np.zeros(FRAME_HZ // 200 + 1, complex)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(1).random(len(bins)))
    period = np.fft.irfft(spectrum)
    volts = np.resize(0.4 * period / abs(period).max(), round(seconds * FRAME_HZ))
    bits = as_bytes([reference.modulate(volts)] * 8)

    recording = decimate(bits, engine, band_hz=band_hz, decimation=decimation)
    assert recording.rate_hz == rate_hz
    got, wanted = (
        np.fft.rfft(samples[-rate_hz // 100 :], axis=0)[bins]
        for samples in (
            recording.samples / FULL_SCALE,
            reference.filter_bits(bits, band_hz, decimation),
        )
    )
    worst_db = abs(reference.decibels(got / wanted)).max()
    print(f"{worst_db:.4f} dB")
    assert worst_db < 0.02


def test_no_channel_leaks_into_another(decimate):
    """Among seven full-scale neighbours, a channel gives the very words that it gives alone."""
    frames = np.arange(10_000)
    loud = [frames // (150 + 70 * channel) % 2 for channel in range(8)]
    together = decimate(as_bytes(loud), "rtl").samples
    assert (abs(together).max(axis=0) > FULL_SCALE / 2).all()

    silence = frames % 2
    quiet = decimate(as_bytes([silence] * 8)).samples
    for channel in range(8):
        alone = [loud[n] if n == channel else silence for n in range(8)]
        wanted = quiet.copy()
        wanted[:, channel] = together[:, channel]
        assert np.array_equal(decimate(as_bytes(alone)).samples, wanted)


def test_an_overloaded_electrode_leaves_the_other_channels_untouched(simulate):
    pins_uv = np.zeros((500, 8))
    quiet = simulate(pins_uv, rate_hz=100_000)
    pins_uv[:, 3] = 50_000 * reference.sine(2000, 0.005, 100_000)
    loud = simulate(pins_uv, "rtl", rate_hz=100_000)
    assert np.array_equal(np.delete(loud.samples, 3, 1), np.delete(quiet.samples, 3, 1))
    assert (loud.flags[10:, 3] == Flag.OVERLOAD).all()
    assert not np.delete(loud.flags, 3, 1).any()


@pytest.mark.parametrize(
    ("engine", "band_hz"),
    [("rtl", (800, 8000)), ("model", (200, 10_000)), ("model", (1000, 5000))],
)
def test_full_scale_square_waves_and_the_worst_input_wrap_nothing(decimate, engine, band_hz):
    frames = 20_001
    squares = [
        np.arange(frames) * 2 * hz // FRAME_HZ % 2 for hz in (50, 800, 1000, 2530, 7000, 8000)
    ]
    impulse = signal.sosfilt(reference.band_pass(band_hz), signal.unit_impulse(frames))
    bits = as_bytes([*squares, impulse[::-1] > 0, impulse[::-1] < 0])

    recording = decimate(bits, engine, band_hz=band_hz, decimation=25)
    wanted = reference.filter_bits(bits, band_hz, 25)
    error = abs(recording.samples / FULL_SCALE - wanted).max()
    print(f"peak {wanted.max():.3f}, error {error:.5f}")
    assert wanted[-1, 6] == pytest.approx(abs(impulse).sum()) and wanted[-1, 6] > 2
    assert error < 0.005
    assert (recording.flags[10:] == Flag.OVERLOAD).all()


def test_bits_that_are_all_zero_are_data_and_no_missing_chip(decimate):
    bits = np.zeros(60_000, np.uint8)
    wanted = reference.filter_bits(bits)
    assert decimate(bits).samples / FULL_SCALE == pytest.approx(wanted, abs=0.001)
