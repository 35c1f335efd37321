"""References, sine and test points, from the host's calls to the parts' pins and back."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from nervelink import Device, NervelinkError, load_chip
from nervelink.client.ordering import Piece
from nervelink.client.point_decoder import ROW, ROW_FRAMES, PointDecoder
from nervelink_firmware.config import CoreConfig
from nervelink_sim.choice import ENGINES
from nervelink_sim.engine import EngineLink
from tests.support.blocks import joined
from tests.system.bench_board.rig import bench, chip_with, streamed

DAC_STEP_V = 3.3 / 65536
LEVEL_HZ = 500_000


def levels_on_pins_v(engine, levels):
    codes = []
    for _ in range(levels):
        engine.advance(4)
        codes.append(tuple(engine.watched.sine))
    first, second = np.array(codes).T * DAC_STEP_V
    return first - second, (first + second) / 2


def peak_of(values, rate_hz, frequency_hz):
    turns = frequency_hz / rate_hz * np.arange(len(values))
    window = signal.windows.hann(len(values), sym=False)
    return 2 * np.sum(values * window * np.exp(-2j * np.pi * turns)) / window.sum()


def test_references_come_up_at_reset_follow_the_host_and_return_for_a_new_owner():
    def on_pins_v():
        engine.advance(50)
        return pytest.approx(np.array(engine.watched.references) * DAC_STEP_V, abs=DAC_STEP_V)

    with bench("rtl") as (device, engine):
        assert on_pins_v() == [1.65, 0.65, 2.65, 0]
        device.test_board.set_references(1.5, 1.0, 2.0)
        assert on_pins_v() == [1.5, 1.0, 2.0, 0]
        device.close()
        with Device(EngineLink(engine)):
            assert on_pins_v() == [1.65, 0.65, 2.65, 0]


def test_samples_keep_their_microvolts_when_the_references_narrow():
    with bench(ideal=True) as (device, _):
        peaks = []
        for references_v in ((1.65, 0.65, 2.65), (1.65, 1.15, 2.15)):
            device.test_board.set_references(*references_v)
            blocks = list(device.stream(0.02))
            counts = joined(blocks)
            microvolts = np.concatenate([block.microvolts() for block in blocks])
            peaks.append((counts.std(), microvolts.std()))
    assert np.divide(peaks[1], peaks[0]) == pytest.approx([2, 1], rel=0.01)


def test_3_khz_sine_on_the_dacs_pins_is_as_set_with_no_spur_above_minus_90_dbc():
    with bench("rtl") as (device, engine):
        device.test_board.set_sine(3000, 0.5)
        engine.advance(10)
        volts, common_v = levels_on_pins_v(engine, 2500)
    spectrum = np.abs(np.fft.rfft(volts)) * 2 / len(volts)
    spur_v = np.delete(spectrum, spectrum.argmax()).max()
    print(f"{spectrum.max():.6f} V; largest spur {20 * np.log10(spur_v / 0.5):.1f} dBc")
    assert spectrum.argmax() * LEVEL_HZ / len(volts) == 3000
    assert spectrum.max() == pytest.approx(0.5, rel=2e-4)
    # Any error in the frequency would spread into the bins beside the tone.
    assert spur_v < 0.5 * 10 ** (-90 / 20)
    assert common_v == pytest.approx(1.65, abs=2 * DAC_STEP_V)


def test_80_khz_staircase_has_the_set_fundamental():
    with bench("rtl") as (device, engine):
        device.test_board.set_sine(80_000, 3.0)
        engine.advance(10)
        staircase = levels_on_pins_v(engine, 250)[0].repeat(100)
    assert abs(peak_of(staircase, 100 * LEVEL_HZ, 80_000)) == pytest.approx(3.0, rel=2e-4)


def test_both_engines_give_the_same_bits_at_every_stage_and_point():
    cases = [
        ("input", "high-pass", 2999, 0.001),
        ("low-pass", "low-pass", 80_000, 0.04),
        ("modulator", "integrator1", 31_234.5, 0.3),
        ("none", "integrator2", 1000, 1.0),
        ("input", "integrator3", 5000, 0.03),
        ("input", "none", 3000, 0),
    ]
    results = {}
    for name in ENGINES:
        with bench(name, dead_channels=[6]) as (device, _):
            for channel, (stage, point, frequency_hz, amplitude_v) in enumerate(cases):
                device.registers["warmup_frames"] = 3 * channel
                device.test_board.set_references(1.65, 0.65 + channel / 20, 2.65)
                device.test_board.set_sine(frequency_hz, amplitude_v)
                device.test_board.route(test_input=stage, point=point, channel=channel)
                results[name, point] = streamed(device, 0.0005)[0]
    for _, point, *_ in cases:
        np.testing.assert_equal(results["rtl", point], results["model", point], point)
        assert results["rtl", point]["test_point_v"].any() == (point != "none")


def test_third_integrators_sign_is_the_same_frames_bit():
    with bench("rtl") as (device, _):
        device.registers["warmup_frames"] = 100
        device.test_board.route(point="integrator3", channel=5)
        arrays, _ = streamed(device, 0.001)
    volts = arrays["test_point_v"]
    ones = (arrays["bits"][: len(volts)] >> 5 & 1).astype(bool)
    assert len(volts) == 2000 - 16
    assert np.array_equal(ones[volts != 0], volts[volts != 0] > 0)


@pytest.mark.parametrize(
    ("stage", "point", "numerator", "denominator"),
    [
        ("input", "high-pass", [10 ** (16.3 / 20), 0], [1, 800]),
        ("input", "low-pass", [1.1 * 10 ** (45.9 / 20) * 8000, 0], [1, 8800, 800 * 8000]),
        ("low-pass", "low-pass", [1.1 * 10 ** ((45.9 - 16.3) / 20) * 8000], [1, 8000]),
    ],
)
def test_amplifier_points_follow_scipys_analogue_filters(stage, point, numerator, denominator):
    with bench(ideal=True) as (device, _):
        device.test_board.route(test_input=stage, point=point, channel=3)
        for frequency_hz in (500, 3000, 20_000):
            device.test_board.set_sine(frequency_hz, 0.005)
            seen = peak_of(device.test_board.capture(0.01), 2e6, frequency_hz) / 0.005
            expected = signal.freqs(numerator, denominator, [frequency_hz])[1][0]
            assert abs(seen) == pytest.approx(abs(expected), rel=0.005)


def test_integrators_peak_where_the_published_loop_does():
    with bench(ideal=True) as (device, _):
        device.test_board.set_sine(3001, 0.5)
        peaks_v = []
        for number in "123":
            device.test_board.route(test_input="modulator", point=f"Integrator {number}")
            peaks_v.append(np.abs(device.test_board.capture(0.05)).max())
    assert peaks_v == pytest.approx([0.23, 0.8, 1.16], rel=0.15)


@pytest.mark.parametrize("name", ENGINES)
def test_converters_format_and_delay_are_settings_of_the_description(name):
    captures = []
    for chip in (load_chip(), chip_with(test_board={"adc_signed": False, "adc_latency": 3})):
        with bench(name, chip=chip, told=chip) as (device, _):
            device.registers["warmup_frames"] = 0
            device.test_board.route(point="integrator2")
            captures.append(device.test_board.capture(0.0002))
    assert len(captures[0]) == 400 and captures[0].any()
    assert np.array_equal(*captures)


@given(st.lists(st.tuples(st.integers(1, 3), st.booleans()), min_size=1), st.integers(0, 59))
def test_lost_rows_are_nan_and_leave_every_other_value_at_its_frame(pieces, short):
    facts = load_chip().test_board
    decoder, taken, expected, gaps = PointDecoder(facts), [], [], 0
    for rows, lost in pieces:
        words = len(expected) + np.arange(rows * ROW_FRAMES)
        data = np.zeros(rows, ROW)
        data["words"] = words.reshape(rows, -1)
        gaps += sum(e.frames for e in decoder.add(Piece(rows, None if lost else data.tobytes())))
        taken.append(decoder.take(None, last=False))
        expected += list(words * (np.nan if lost else facts.adc_step_v))
    taken.append(decoder.take(len(expected) - short, last=True))
    np.testing.assert_allclose(np.concatenate(taken), expected[16 : len(expected) - short], 1e-6)
    assert gaps == np.isnan(expected[16:]).sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda board: board.set_sine(80_001, 0.1), "cannot be at 80001 Hz"),
        (lambda board: board.set_sine(float("nan"), 0.1), "cannot be at nan Hz"),
        (lambda board: board.set_sine(3000, 3.4), "to 3.298 V"),
        (lambda board: board.set_sine(3000, 1e-7), "from 5e-07"),
        (lambda board: board.set_sine(3000, -0.1), "peak of -0.1 V"),
        (lambda board: board.set_sine(3000, 0.1, attenuate=True), "to 0.03298 V"),
        (lambda board: board.set_references(1.65, 2.65, 0.65), "middle, low and high"),
        (lambda board: board.route(point="adc"), "high-pass, low-pass, integrator1"),
        (lambda board: board.route(point="low-pass", channel=8), "no channel 8"),
        (lambda board: board.capture(31), "to 30 s"),
        (lambda board: board.set_climate_limits(temperature_c=38, humidity_percent=101), "101"),
    ],
)
def test_bad_setting_is_refused_and_changes_nothing(call, message):
    with bench() as (device, _):
        before = dict(device.registers.known)
        with pytest.raises(NervelinkError, match=message):
            call(device.test_board)
        assert device.registers.known == before


def test_build_without_the_test_board_says_so():
    with bench(config=CoreConfig()) as (device, _):
        for call in (device.test_board.climate, lambda: device.stream(0.01, test_point=True)):
            with pytest.raises(NervelinkError, match="without the test board"):
                call()
        with pytest.raises(NervelinkError, match="refused 1 for sine_amplitude"):
            device.registers["sine_amplitude"] = 1
