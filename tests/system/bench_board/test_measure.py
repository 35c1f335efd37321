"""The device is always told of the built-in chip, so no other chip's settings can be read."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from nervelink import Device, NervelinkError, Protocol, Train, load_chip, measure
from nervelink.measure import spectra
from nervelink.measure.report import html_report
from nervelink_firmware.config import CoreConfig
from tests.system.bench_board.rig import DroppingLink, bench, chip_with, engine_with, settings_of

UNEVEN_DB = [round(38 + code / 10 + 0.4 * (code % 3) + (code > 127), 3) for code in range(256)]
CHIPS = {
    "default": load_chip(),
    "silicon": chip_with(
        amplifier={"high_pass_hz": 900, "low_pass_hz": 11_000, "noise_uvrms": 3.25},
        modulator={"snr_db": 59.6},
    ),
    "other": chip_with(
        amplifier={
            "high_pass_hz": 300,
            "low_pass_hz": 5000,
            "noise_uvrms": 0.9,
            "gain_table_db": UNEVEN_DB,
        },
        modulator={"snr_db": 74},
    ),
    "loud": chip_with(amplifier={"lowest_gain_db": 70, "highest_gain_db": 80, "noise_uvrms": 6}),
}


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name != "silicon")) for name in CHIPS],
)
def measured(request):
    chip = CHIPS[request.param]
    with bench(chip=chip) as (device, _):
        assert device.chip == load_chip()
        results = {result.name: result for result in measure.everything(device)}
    return SimpleNamespace(true=chip.recording, device=device, **results)


def test_gain_of_every_code_is_recovered(measured):
    assert list(measured.gain.code) == list(range(256))
    assert np.abs(measured.gain.gain_db - measured.true.gains_db).mean() < 0.1
    assert np.abs(np.median(measured.gain.gain_db, axis=0) - measured.true.gains_db).max() < 0.3


def test_response_is_scipys_with_and_without_the_digital_filter(measured):
    result, amplifier = measured.response, measured.true.amplifier
    high, low, f = amplifier.high_pass_hz, amplifier.low_pass_hz, result.frequency_hz
    assert result.high_pass_hz == pytest.approx(high, rel=0.03)
    assert result.low_pass_hz == pytest.approx(low, rel=0.03)

    peak = 10 ** (measured.true.gains_db[0] / 20)
    analogue = signal.freqs([peak * (high + low), 0], [1, high + low, high * low], f)[1]
    sections = signal.butter(8, [800, 8000], "band", fs=2e6, output="sos")
    digital = np.abs(signal.sosfreqz(sections, f, fs=2e6)[1])
    near, passed = (f > 150) & (f < 26_000), digital > 0.01
    assert (
        np.abs(np.median(result.gain_db, axis=0) - 20 * np.log10(abs(analogue)))[near].max() < 0.3
    )
    assert (
        np.abs(np.median(result.phase_deg, axis=0) - np.angle(analogue, deg=True))[near].max() < 2
    )
    whole_db = 20 * np.log10(abs(analogue) * digital)
    assert np.abs(np.median(result.filtered_gain_db, axis=0) - whole_db)[passed].max() < 0.3
    assert np.isnan(result.filtered_gain_db[:, f < 100]).all()


def test_noise_is_recovered_and_shared_out(measured):
    result, true = measured.noise, measured.true
    in_8_khz_uv = 0.5e6 / np.sqrt(2) / 10 ** ((true.modulator.snr_db + true.gains_db[0]) / 20)
    modulator_uv = in_8_khz_uv * np.sqrt(7.25 / 8)
    assert result.amplifier_noise_uvrms == pytest.approx(true.amplifier.noise_uvrms, rel=0.05)
    assert result.modulator_noise_uvrms == pytest.approx(modulator_uv, rel=0.08)
    total_uv = np.hypot(true.amplifier.noise_uvrms, modulator_uv)
    assert result.input_noise_uvrms == pytest.approx(total_uv, rel=0.05)
    integral_nv = np.sqrt(np.trapezoid(result.density_nv_per_root_hz**2, result.frequency_hz))
    assert integral_nv / 1000 == pytest.approx(total_uv, rel=0.05)


def test_snr_is_recovered_rises_with_the_tone_and_collapses_in_overload(measured):
    result, true_db = measured.snr, measured.true.modulator.snr_db
    assert result.snr_db == pytest.approx(true_db, abs=0.6)
    assert result.enob == pytest.approx((true_db - 1.76) / 6.02, abs=0.15)
    assert result.spectrum_dbfs.max(axis=1) == pytest.approx(-6.02, abs=0.5)
    amplitude_v, swept_db = result.sweep_amplitude_v, np.median(result.sweep_snr_db, axis=0)
    linear = (amplitude_v > 0.005) & (amplitude_v < 0.65)
    assert swept_db[linear] == pytest.approx(
        true_db + 20 * np.log10(amplitude_v[linear] / 0.5), abs=1
    )
    assert np.median(result.sweep_sinad_db[:, -1]) < true_db - 5


def test_saved_description_loads_and_gives_true_microvolts(measured, tmp_path):
    measure.save(tmp_path, measured.device, measured.gain)
    saved, true = load_chip(tmp_path / "chip.toml"), measured.true
    assert saved == measure.with_gains(load_chip(), measured.gain)
    chip = load_chip().model_copy(update={"recording": true})
    with bench(chip=chip, told=saved, ideal=True) as (device, _):
        device.registers["gain"] = 40
        device.test_board.set_sine(measured.gain.frequency_hz, 50e-6)
        device.test_board.route(test_input="input")
        microvolts = np.concatenate([block.microvolts() for block in device.stream(0.1)])
    assert microvolts.std() * np.sqrt(2) == pytest.approx(50, rel=0.02)


def test_report_shows_the_figures_and_treats_names_as_text(measured):
    about = measure.files.about(measured.device) | {"device": "<b>", "board": "<script>"}
    page = html_report([measured.noise], about)
    assert f"{np.median(measured.noise.input_noise_uvrms):.2f} µV" in page
    assert "<td>2.12 µV</td>" in page and "simulated chip" in page
    assert "<b>" not in page and "<script" not in page and "http" not in page[:4000]


@pytest.mark.parametrize("call", [measure.gain, measure.response, measure.noise, measure.snr])
def test_settings_are_restored_when_a_measurement_is_interrupted(call):
    steps = []

    def interrupt(note):
        steps.append(note)
        if len(steps) == 3:
            raise KeyboardInterrupt

    with bench() as (device, _):
        device.configure(gain_db=50, bypass=True, band_hz=(300, 6000), decimation=100)
        device.configure(electrodes=range(8, 16), packet_samples=2)
        device.test_board.set_sine(440, 1.0)
        before = settings_of(device)
        with pytest.raises(KeyboardInterrupt):
            call(device, interrupt)
        assert settings_of(device) == before


def test_dead_channel_is_named_and_has_no_figures_and_settings_are_restored(tmp_path):
    with bench(dead_channels=[2]) as (device, _):
        device.configure(gain_db=56.5, band_hz=(300, 6000))
        before = settings_of(device)
        result = measure.noise(device)
        assert settings_of(device) == before
        measure.save(tmp_path, device, result)
    saved = json.loads((tmp_path / "result.json").read_text())
    assert (saved["dead_channels"], saved["gain_code"]) == ([2], 255)
    assert saved["input_noise_uvrms"].pop(2) is None
    assert saved["input_noise_uvrms"] == pytest.approx([2.12] * 7, rel=0.05)


@pytest.mark.parametrize(
    "call", [measure.gain, measure.response, measure.noise, measure.snr, measure.selftest]
)
def test_nothing_runs_while_armed_or_streaming(call):
    train = Train(electrodes=[0], amplitude_ua=100, phase_us=100, rate_hz=10, pulses=100)
    with bench() as (device, _):
        with device.stream(stim=Protocol(stimulator="hv", trains=[train])):
            with pytest.raises(NervelinkError, match="stimulation is armed"):
                call(device)
            assert device.stimulator.status().armed
            device.stimulator.stop()
            with pytest.raises(NervelinkError, match="is streaming"):
                call(device)


@pytest.mark.parametrize("call", [measure.noise, measure.snr])
def test_bench_that_cannot_measure_says_why(call):
    with bench(dead_channels=range(8)) as (device, _):
        with pytest.raises(NervelinkError, match="reaches no channel"):
            call(device)
    with bench(config=CoreConfig()) as (device, _):
        with pytest.raises(NervelinkError, match="without the test board"):
            call(device)


def test_run_with_a_gap_is_never_used():
    link = DroppingLink(engine_with())
    with Device(link) as device:
        link.runs = 5
        with pytest.raises(NervelinkError, match="lost data in 5 runs"):
            measure.snr(device)
        link.runs = 8
        assert measure.snr(device).snr_db == pytest.approx(85.8, abs=0.6)


@given(st.floats(20, 100), st.floats(-80, -20), st.floats(2000, 3500))
def test_purity_finds_the_noise_and_distortion_that_were_put_in(snr_db, harmonic_db, tone_hz):
    time_s = np.arange(2**14) / 64_000
    noise = np.random.default_rng(1).standard_normal(len(time_s)) * np.sqrt(4 / 2)
    harmonic_db = max(harmonic_db, -snr_db)
    values = 0.3 + np.sin(2 * np.pi * tone_hz * time_s) + noise * 10 ** (-snr_db / 20)
    values += np.sin(4 * np.pi * tone_hz * time_s) * 10 ** (harmonic_db / 20)
    found = spectra.purity(spectra.power_spectrum(values[:, None]), 64_000 / 2**14, tone_hz, 8000)
    assert found.snr_db[0] == pytest.approx(snr_db, abs=0.5)
    assert found.thd_db[0] == pytest.approx(harmonic_db, abs=0.7)
    both_db = -10 * np.log10(10 ** (-snr_db / 10) + 10 ** (harmonic_db / 10))
    assert found.sinad_db[0] == pytest.approx(both_db, abs=0.5)
