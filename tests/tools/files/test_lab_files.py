"""Files by other programs, written or read a second time by a library that nervelink does not use
for them, where there is one."""

import shutil

import h5py
import numpy as np
import pyedflib
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from neo.rawio import spike2rawio as son

import nervelink
from nervelink import NervelinkError
from nervelink.export import FORMATS
from nervelink.simulation.files import open_signal

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(-30_000, 30_000, (2000, 3))


def played(path, **options):
    """The microvolts at the file's own samples, the rate, and the notes."""
    signal = open_signal(path, **options)
    rate_hz = signal.description["rate_hz"]
    return signal.read(0, signal.frames)[:: round(2e6 / rate_hz)], rate_hz, " ".join(signal.notes)


def assert_plays(path, expected_uv, rate_hz, /, **options):
    microvolts, found_hz, notes = played(path, **options)
    assert found_hz == rate_hz
    np.testing.assert_allclose(microvolts, expected_uv, atol=abs(expected_uv).max() * 2e-6)
    return notes


def refusal(path, **options):
    with pytest.raises(NervelinkError) as error:
        open_signal(path, **options)
    assert "\n" not in str(error.value)
    return str(error.value)


def test_intan_s_own_recording_plays_under_any_name(shared_data, tmp_path):
    path = shutil.copyfile(shared_data / "intan_128_channels.rhd", tmp_path / "RAT.RHD")
    assert "128 columns" in refusal(path) and "--columns" in refusal(path)
    microvolts, rate_hz, _ = played(path, columns=np.array([0, 127]))
    assert (microvolts.shape, rate_hz) == ((6000, 2), 20_000)
    assert microvolts[0, 0] == pytest.approx(694.98, abs=0.01)
    path.write_bytes(path.read_bytes()[:-1000])
    assert "cut off or damaged" in refusal(path, columns=[0])


def test_openbci_s_own_recording_plays_without_options(shared_data):
    path = shared_data / "openbci_eeg.txt"
    expected = np.loadtxt(path, delimiter=",", comments="%", usecols=range(1, 9))
    assert_plays(path, expected[:250], 250, seconds=1)


def openbci(path, counts):
    titles = "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 1000 Hz\n"
    names = "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp\n"
    rows = (f"{n % 256}, {a}.0, {b}.0, 0.04, {1.6e9 + n // 8}\n" for n, (a, b, _) in counts)
    path.write_text(titles + names + "".join(rows))
    return path


def test_a_row_counter_may_wrap_but_not_skip(tmp_path):
    rows = list(enumerate(COUNTS[:600], 200))
    assert_plays(openbci(tmp_path / "a.txt", rows), COUNTS[:600, :2], 1000)
    del rows[300]
    assert "line 305: the row counter goes from 243 to 245" in refusal(
        openbci(tmp_path / "b", rows)
    )


@pytest.mark.parametrize("with_time", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        "UnitName=\tmV\tV\tmmHg\n",
        "UnitName= mV V mmHg\n",
        "ChannelTitle=\tEMG\tChannel 2\tBP\nRange=\t20.00 mV\t10.000 V\t180.0 mmHg\n"
        "UnitName=\t*\t*\tmmHg\nTopValue=\t*\t*\t180.8\nBottomValue=\t*\t*\t-0.9\n",
    ],
)
def test_labchart_s_header_gives_the_rate_and_each_column_s_unit(tmp_path, header, with_time):
    values = COUNTS[:200] / 1e4
    rows = np.column_stack([np.arange(200) / 1000, values])[:, not with_time :]
    titles = "Interval=\t0.001 s\nTimeFormat=\tStartOfBlock\nDateFormat=\t\n" + header
    np.savetxt(path := tmp_path / "a.txt", rows, "%.4f", "\t", header=titles[:-1], comments="")
    assert "mmHg" in assert_plays(path, values[:, :2] * [1e3, 1e6], 1000)


@pytest.mark.parametrize("name", ["trigger", "TTL 1", "ch0_flags", "Digital In", "force (N)"])
def test_a_column_that_is_no_signal_is_left_out_and_not_counted(tmp_path, name):
    path, header = tmp_path / "a.csv", f"Sample rate: 20,000 Hz\na (uV),{name},b (mV)"
    np.savetxt(path, COUNTS, "%d", ",", header=header, comments="")
    assert name in assert_plays(path, COUNTS[:, ::2] * [1, 1000], 20_000)
    assert_plays(path, COUNTS[:, [2, 0]] * [1000, 1], 20_000, columns=[1, 0])


def test_left_and_right_are_no_units(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", COUNTS, "%d", ",", header="a (L),a (R),b", comments="")
    assert_plays(path, COUNTS, 1000, rate_hz=1000, scale_uv=1)


def edf(path, kind):
    signals = {"Fp1": (1000, "uV"), "Resp": (50, "mV"), "EMG": (1000, "mV"), "Status": (1000, "")}
    with pyedflib.EdfWriter(str(path), len(signals), kind) as file:
        ranges = {
            f"{side}_{end}": n
            for side in ("physical", "digital")
            for end, n in (("min", -32768), ("max", 32767))
        }
        file.setSignalHeaders(
            [
                {"label": name, "dimension": unit, "sample_frequency": hz, **ranges}
                for name, (hz, unit) in signals.items()
            ]
        )
        columns = [COUNTS[:, 0], COUNTS[:100, 1], COUNTS[:, 2], COUNTS[:, 1]]
        file.writeSamples([np.array(each, np.int32) for each in columns], digital=True)
    return path


@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDF", "BDFPLUS"])
def test_edf_and_bdf_play_one_rate_at_a_time(tmp_path, kind):
    path = edf(tmp_path / "a.rec", getattr(pyedflib, f"FILETYPE_{kind}"))
    assert "1 ('Resp')" in assert_plays(path, COUNTS[:, ::2] * [1, 1000], 1000)
    assert_plays(path, COUNTS[:100, 1:2] * 1000, 50, columns=[1])
    assert_plays(path, COUNTS[:, 2:] * 2, 1000, columns=[2], scale_uv=2)
    assert "differ in their sample rates" in refusal(path, columns=[0, 1])
    assert "from 0 to 2" in refusal(path, columns=[3])
    path.write_bytes(path.read_bytes().replace(b"uV  ", b"\xb5V  "))
    assert_plays(path, COUNTS[:, :1], 1000, columns=[0])


def smr(path):
    """Two waveform channels of one block each. A count is the scale over 6553.6."""

    def record(layout, size, **fields):
        row = np.zeros(1, layout)
        for name, value in fields.items():
            row[name] = value
        return row.tobytes().ljust(size, b"\0")

    facts = {"copyright": b"(C) CED 87", "us_per_time": 1, "time_per_adc": 1, "dtime_base": 1e-6}
    parts = [record(son.headerDescription, 512, system_id=6, channels=2, **facts)]
    layout = [*son.channelHeaderDesciption1, ("scale", "f4"), ("offset", "f4"), ("unit", "S6")]
    for n, unit in enumerate((b"\x02uV", b"\x02mV")):
        place = {"firstblock": 1024 + 4096 * n, "blocks": 1, "kind": 1, "l_chan_dvd": 100}
        parts += [record(layout, 140, title=b"\x05nerve", scale=6553.6, unit=unit, **place)]
    parts += [bytes(1024 - 512 - 280)]
    for n in range(2):
        head = record(son.blockHeaderDesciption, 20, succ_block=-1, end_time=199_900, items=2000)
        parts += [(head + COUNTS[:, n].astype("<i2").tobytes()).ljust(4096, b"\0")]
    path.write_bytes(b"".join(parts))
    return path


def test_spike2_channels_play_in_their_own_units(tmp_path):
    assert_plays(smr(tmp_path / "a.smr"), COUNTS[:, :2] * [1, 1000], 10_000)


@pytest.mark.parametrize(
    "variables",
    [
        {"emg_mV": COUNTS, "Fs": 2000, "stimulus_times": [1, 2, 3]},
        {"emg_mV": COUNTS.T, "time_ms": np.arange(2000) / 2},
        {"EEG": {"data": COUNTS.T, "srate": 2000.0}, "units": "mV"},
        {f"Ch{n}": {"values": COUNTS[:, n], "interval": 5e-4, "units": "mV"} for n in range(3)},
        {**{f"c{n}_mv": COUNTS[:, n] for n in range(3)}, "trigger": COUNTS[:, 0], "dt": 5e-4},
    ],
)
def test_mat_files_play_however_their_variables_are_named(tmp_path, variables):
    scipy.io.savemat(path := tmp_path / "a.mat", variables)
    assert_plays(path, COUNTS * 1000, 2000)


def test_a_mat_file_of_version_7_3_plays(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["data"], file["fs"] = COUNTS.T, [[2000.0]]
        file["units"] = np.array([[ord("m")], [ord("V")]], np.uint16)
        file["units"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_plays(path, COUNTS * 1000, 2000)


def test_a_mat_file_that_does_not_say_enough_is_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"x": COUNTS})
    assert "--rate" in refusal(path) and "--scale-uv" in refusal(path)
    scipy.io.savemat(path, {"data": COUNTS.ravel(), "datastart": [1, 2001, 4001]})
    assert "LabChart" in refusal(path)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own") / "recording"
    return nervelink.simulate(None, folder, engine="model", seconds=0.05, report=False)


@pytest.mark.parametrize("form", [None, *FORMATS])
def test_a_recording_and_each_of_its_exports_play_alike(recording, tmp_path, form):
    path = tmp_path / f"a.{form}" if form else recording.folder
    if form:
        nervelink.export_recording(recording, path, to=form)
    microvolts, rate_hz, _ = played(path)
    assert rate_hz == 16_000
    np.testing.assert_allclose(microvolts, recording.microvolts(), atol=0.005)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    scipy.io.savemat(folder / "a.mat", {"emg_mV": COUNTS, "fs": 2000})
    made = (
        edf(folder / "a.edf", pyedflib.FILETYPE_EDF),
        edf(folder / "a.bdf", pyedflib.FILETYPE_BDF),
    )
    return [*made, smr(folder / "a.smr"), folder / "a.mat"]


@given(st.integers(0, 3), st.floats(0, 0.98))
def test_a_file_that_is_cut_anywhere_is_refused_in_one_line(samples, which, share):
    whole = samples[which].read_bytes()
    (path := samples[which].with_stem("cut")).write_bytes(whole[: int(share * len(whole))])
    assert refusal(path).startswith(str(path))


def test_the_commands_take_columns(cli, tmp_path):
    np.save(path := tmp_path / "a.npy", RNG.normal(0, 50, (200, 40)))
    run = ("simulate", path, "--engine", "model", "--rate", 20_000, "--scale-uv", 1, "-o")
    for text, words in (("3-1", "no list of columns"), ("0-16", "1 to 16"), ("40", "0 to 39")):
        assert words in cli(*run, tmp_path / "none", "--columns", text, status=1).error
    cli(*run, tmp_path / "out", "--columns", "39,4-6")
    source = nervelink.open_recording(tmp_path / "out").description["source"]
    assert source["columns"] == [39, 4, 5, 6]
