"""What the chip description promises, measured in recordings."""

import numpy as np
import pytest

from nervelink import Flag, load_chip
from nervelink_sim.signals import Tone, tone_signal
from tests.support import reference
from tests.support.reference import FULL_SCALE

PEAK_HZ = 2530
TONE = tone_signal([Tone(PEAK_HZ, 200)], 0.03)

#: Another framing, another polarity, and fields in other places.
REWIRED = {
    "mode = 0": "mode = 3",
    "read_level = 1": "read_level = 0",
    "msb_first = true": "msb_first = false",
    "one_is_positive = true": "one_is_positive = false",
    "gain = { register = 0, lsb = 0,": "gain = { register = 6, lsb = 8,",
    "bits = { register = 7, lsb = 0,": "bits = { register = 7, lsb = 5,",
}


def phasor(values):
    return reference.fit_sine(values[:, 0], PEAK_HZ, 16_000, skip_s=0.01)[0]


@pytest.mark.parametrize("gain_db", [45.9, 56.5])
def test_input_noise_is_as_published(simulate, gain_db):
    rms_uv = reference.rms(simulate(np.zeros(500), rate_hz=1000, gain_db=gain_db).microvolts())
    print(rms_uv.round(3))
    assert rms_uv == pytest.approx([2.12] * 8, rel=0.03)


def test_noise_is_independent_between_channels_and_seeds_and_gone_when_ideal(simulate):
    def quiet(**options):
        return simulate(np.zeros(250), rate_hz=1000, **options).microvolts()

    first = quiet(seed=1)
    correlations = np.corrcoef(np.hstack([first, quiet(seed=2)]).T) - np.eye(16)
    assert abs(correlations).max() < 0.1
    assert np.array_equal(quiet(seed=1), first)
    assert abs(quiet(ideal=True)).max() < 0.1


def test_modulator_alone_has_the_published_snr(simulate):
    half_scale = tone_signal([Tone(3001, 500_000, pin) for pin in range(8)], 0.25, pins=8)
    recording = simulate(half_scale, bypass=True, raw_bits=True)
    window = np.kaiser(len(recording.bits), 20)
    frequency_hz = np.fft.rfftfreq(len(window), 1 / reference.FRAME_HZ)
    in_tone = abs(frequency_hz - 3001) < 40
    in_rest = (frequency_hz > 40) & (frequency_hz <= 8000) & ~in_tone
    power = sum(
        abs(np.fft.rfft(((recording.bits >> channel & 1) - 0.5) * window)) ** 2
        for channel in range(8)
    )
    snr_db = 10 * np.log10(power[in_tone].sum() / power[in_rest].sum())
    print(f"{snr_db:.2f} dB")
    assert snr_db == pytest.approx(85.8, abs=0.3)


def test_a_sine_has_the_same_microvolts_and_sign_at_every_gain(simulate):
    wanted = phasor(reference.chain(200 * reference.sine(PEAK_HZ, 0.03))[:, None])
    assert abs(wanted) == pytest.approx(200, rel=0.002)
    for gain_db in np.linspace(45.9, 56.5, 256):
        recording = simulate(TONE, gain_db=gain_db, ideal=True)
        assert phasor(recording.microvolts()) == pytest.approx(wanted, rel=0.002)
        volts = abs(phasor(recording.samples)) / FULL_SCALE
        assert reference.decibels(volts / 200e-6) == pytest.approx(gain_db, abs=0.02)


def test_modulator_recovers_from_an_overload_before_the_flags_end(simulate):
    calm_uv = 100 * reference.sine(PEAK_HZ, 0.04, 2_000_000)
    struck_uv = calm_uv.copy()
    struck_uv[10_000:10_400] += 30_000
    calm, struck = (simulate(uv, rate_hz=2_000_000, ideal=True) for uv in (calm_uv, struck_uv))
    flagged = struck.flags[:, 0] == Flag.OVERLOAD
    assert flagged[85] and not flagged[:79].any() and not flagged[320:].any()
    after = np.flatnonzero(flagged)[-1] + 1
    assert abs(struck.microvolts() - calm.microvolts())[after:, 0].max() < 1


def test_electrodes_choose_among_sixteen_pins(simulate):
    signal = tone_signal([Tone(PEAK_HZ, 10 * (pin + 1), pin) for pin in range(16)], 0.015, pins=16)
    pins = [15, 0, 8, 8, 3, 12, 7, 9]
    microvolts = simulate(signal, "rtl", electrodes=pins, ideal=True).microvolts()
    heard = [abs(phasor(microvolts[:, [channel]])) for channel in range(8)]
    assert heard == pytest.approx([10 * (pin + 1) for pin in pins], abs=0.5)


def test_a_gain_table_sets_both_the_amplifier_and_the_scale(simulate, edited_chip):
    table = [30 + code / 10 for code in range(256)]
    chip = load_chip(edited_chip({"gain_table_db = []": f"gain_table_db = {table}"}))
    recording = simulate(TONE, "rtl", chip=chip, gain_db=34.02, ideal=True, seconds=0.015)
    assert recording.description["settings"]["gain_code"] == 40
    assert recording.description["chip"]["recording"]["amplifier"]["gain_table_db"] == table
    assert abs(phasor(recording.microvolts())) == pytest.approx(200, rel=0.005)
    volts = abs(phasor(recording.samples)) / FULL_SCALE
    assert reference.decibels(volts / 200e-6) == pytest.approx(34, abs=0.04)


def test_noise_and_reference_follow_the_description(simulate, edited_chip):
    noisier = load_chip(edited_chip({"noise_uvrms = 2.12": "noise_uvrms = 6"}))
    microvolts = simulate(np.zeros(250), rate_hz=1000, chip=noisier).microvolts()
    assert reference.rms(microvolts.ravel()) == pytest.approx(6, rel=0.03)

    wider = load_chip(edited_chip({"reference_v = 1.0": "reference_v = 1.5"}))
    usual, other = (simulate(TONE, chip=chip, ideal=True) for chip in (None, wider))
    assert phasor(other.microvolts()) == pytest.approx(phasor(usual.microvolts()), rel=0.002)
    assert phasor(other.samples) == pytest.approx(phasor(usual.samples) / 1.5, rel=0.002)


@pytest.mark.parametrize("engine", ["model", pytest.param("rtl", marks=pytest.mark.slow)])
def test_a_chip_with_other_fields_and_framing_gives_the_same_samples(simulate, edited_chip, engine):
    options = {"gain_db": 52, "seconds": 0.005, "raw_bits": True}
    usual = simulate(TONE, **options)
    other = simulate(TONE, engine, chip=load_chip(edited_chip(REWIRED)), **options)
    assert other.description["gateware"]["chip_id"] != usual.description["gateware"]["chip_id"]
    assert np.array_equal(other.samples, usual.samples)
    assert np.array_equal(other.bits, usual.bits)
