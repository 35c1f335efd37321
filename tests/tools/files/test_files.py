import hashlib
import json
import os

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile

from nervelink.simulation.files import array_signal, open_signal
from nervelink_firmware.errors import NervelinkError

COUNTS = np.random.default_rng(2).integers(-128, 128, (200, 3))
OPTIONS = {"rate_hz": 20_000, "scale_uv": 1}


def samples(signal):
    return signal.read(0, signal.frames)[::100]


def refusal(path, **options):
    with pytest.raises(NervelinkError) as error:
        open_signal(path, **options)
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.fixture
def wav(tmp_path):
    scipy.io.wavfile.write(tmp_path / "x.wav", 20_000, COUNTS.astype(np.int16))
    return tmp_path / "x.wav"


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    ("subtype", "bits"), [("PCM_U8", 8), ("PCM_16", 16), ("PCM_24", 24), ("PCM_32", 32)]
)
def test_integer_wav_is_scaled_per_count(tmp_path, container, subtype, bits):
    justified = (COUNTS << (32 - bits)).astype(np.int32)
    soundfile.write(tmp_path / "x.wav", justified, 20_000, subtype, format=container)
    signal = open_signal(tmp_path / "x.wav", scale_uv=0.5)
    np.testing.assert_allclose(samples(signal), COUNTS * 0.5, atol=1e-4)
    assert signal.notes == []


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_float_wav_is_not_clipped(tmp_path, dtype):
    scipy.io.wavfile.write(tmp_path / "x.wav", 20_000, COUNTS.astype(dtype))
    np.testing.assert_allclose(
        samples(open_signal(tmp_path / "x.wav", scale_uv=1)), COUNTS, atol=1e-4
    )


@pytest.mark.parametrize("dtype", ["<i2", ">i4", "<f2", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_is_read_in_any_type_and_order(tmp_path, dtype, order):
    counts = np.tile(COUNTS, (100, 1))
    np.save(tmp_path / "x.npy", counts.astype(dtype, order))
    signal = open_signal(tmp_path / "x.npy", start_s=0.9, seconds=0.01, **OPTIONS)
    np.testing.assert_allclose(samples(signal), COUNTS, atol=1e-4)


def test_description_says_where_everything_came_from(wav):
    signal = open_signal(wav, scale_uv=2, start_s=0.001)
    assert json.loads(json.dumps(signal.description)) == {
        "kind": "file",
        "file": "x.wav",
        "sha256": hashlib.sha256(wav.read_bytes()).hexdigest(),
        "rate_hz": 20_000,
        "rate_from": "WAV header",
        "scale_uv": 2,
        "scale_from": "--scale-uv",
        "start_s": 0.001,
    }


def test_rate_option_wins_with_a_note(wav):
    signal = open_signal(wav, rate_hz=10_000, scale_uv=1)
    assert signal.frames == 40_000
    assert signal.notes == ["--rate 10000 overrides the 20000 Hz of the WAV header."]


def test_seconds_past_the_end_gives_what_there_is(wav):
    signal = open_signal(wav, scale_uv=1, start_s=0.004, seconds=5)
    assert signal.frames == 12_000
    assert signal.notes == ["The file ends after 0.006 s of the 5 s asked for."]


def test_signal_outlives_its_file(wav):
    signal = open_signal(wav, scale_uv=1)
    wav.write_bytes(b"")
    np.testing.assert_allclose(samples(signal), COUNTS, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "option", "values"),
    [
        ("rate_hz", "--rate", [0, -1, 1e12, np.nan]),
        ("scale_uv", "--scale-uv", [None, 0, -1, 1e8, np.inf, np.nan]),
        ("start_s", "--start", [-1, 0.01, 1e300, np.nan]),
        ("seconds", "--seconds", [0, -1, 1e-9, np.inf, np.nan]),
    ],
)
def test_absurd_option_is_named(wav, name, option, values):
    for value in values:
        assert option in refusal(wav, **{"scale_uv": 1, name: value})


def test_both_missing_options_are_named_at_once(tmp_path):
    np.save(tmp_path / "x.npy", COUNTS)
    message = refusal(tmp_path / "x.npy")
    assert "--rate" in message and "--scale-uv" in message


@pytest.mark.parametrize("container", ["WAV", "RF64", "NPY"])
def test_binary_file_cut_anywhere_is_refused(tmp_path, container):
    path = tmp_path / ("x.npy" if container == "NPY" else "x.wav")
    if container == "NPY":
        np.save(path, COUNTS[:4])
    else:
        soundfile.write(path, COUNTS[:4].astype(np.int16), 20_000, format=container)
    whole = path.read_bytes()
    for length in range(8, len(whole)):
        path.write_bytes(whole[:length])
        assert "cut off" in refusal(path, **OPTIONS)


def test_wav_that_its_recorder_did_not_finish_is_refused(wav):
    data = wav.read_bytes()
    wav.write_bytes(data[:40] + bytes(4) + data[44:])
    assert "did not finish" in refusal(wav, scale_uv=1)


def test_compressed_wav_is_refused(tmp_path):
    soundfile.write(tmp_path / "x.wav", np.zeros(100), 8000, "ULAW")
    assert "compressed" in refusal(tmp_path / "x.wav", scale_uv=1)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.array([1, None]), "object items"),
        (np.zeros(4, complex), "complex128"),
        (np.zeros((2, 2, 2)), "(2, 2, 2)"),
        (np.zeros((0, 2)), "no samples"),
        (np.zeros((100, 17)), "17 columns"),
        (np.zeros((8, 1000)), "transposed"),
        (np.array([[0, 1], [2, np.nan]]), "sample 1 of pin 1 is nan"),
        (np.array([0, -np.inf]), "sample 1 of pin 0 is -inf"),
    ],
)
def test_unplayable_array_is_refused(tmp_path, array, words):
    np.save(tmp_path / "x.npy", array)
    assert words in refusal(tmp_path / "x.npy", **OPTIONS)
    with pytest.raises(NervelinkError) as error:
        array_signal(array, 1000)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("x.csv", b"", "empty"),
        ("x.xlsx", b"PK\x03\x04rest", "Save the signal as CSV"),
        ("x.wav", b"1\n2\n", "does not begin as a .wav"),
        ("x.dat", bytes(range(256)), "binary data"),
    ],
)
def test_foreign_file_is_refused(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    assert words in refusal(tmp_path / name, **OPTIONS)


def test_what_is_not_a_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "pipe or a device" in refusal(tmp_path / "pipe")
    assert "is a folder" in refusal(tmp_path)
    assert "No such file" in refusal(tmp_path / "absent.wav")


def test_oversize_file_is_refused_unread(tmp_path):
    with (tmp_path / "x.csv").open("wb") as file:
        file.truncate(3 * 2**30)
    assert "limit is 2 GiB" in refusal(tmp_path / "x.csv")


@pytest.mark.parametrize(
    ("name", "title_lines", "rate_hz", "options"),
    [
        ("emg.txt", 4, 1000, {"scale_uv": 10}),
        ("sensillum.txt", 6, 30_000, {"rate_hz": 30_000, "scale_uv": 1}),
    ],
)
def test_real_text_exports_match_numpy(shared_data, name, title_lines, rate_hz, options):
    expected = np.loadtxt(shared_data / name, skiprows=title_lines) * options["scale_uv"]
    signal = open_signal(shared_data / name, **options)
    assert signal.frames == len(expected) * 2_000_000 // rate_hz
    rows = np.arange(0, len(expected), 2997)
    played = [signal.read(int(row) * 2_000_000 // rate_hz, 1)[0, 0] for row in rows]
    np.testing.assert_allclose(played, expected[rows], rtol=1e-6, atol=1e-4)
