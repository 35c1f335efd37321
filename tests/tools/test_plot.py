from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from nervelink import Flag
from nervelink.cli import main
from nervelink.plot import page, plot_recording
from nervelink.plot.envelope import Envelope
from nervelink.plot.outline import Outline
from nervelink.recording.selection import Selection
from tests.support.synthetic import RATE_HZ, block, pulse, record


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Five seconds of noise with a one-sample spike, a flagged artefact and a gap."""
    microvolts = np.random.default_rng(0).normal(0, 2, (80_000, 8))
    flags = np.zeros(microvolts.shape, np.uint8)
    microvolts[60_001, 3] = -75
    microvolts[16_000:16_020], flags[16_000:16_020] = 4000, Flag.ARTEFACT
    microvolts[32_000:40_000], flags[32_000:40_000] = 0, Flag.LOST
    folder = tmp_path_factory.mktemp("plot") / "run"
    return record(folder, [block(microvolts, flags=flags, events=[pulse(1e6)])])


def test_outline_keeps_the_spike_and_leaves_flagged_samples_out_of_its_figures(recording):
    outline = Outline(Selection(recording, 0.5, None, on_progress=None, passes=1), [3])
    lows, highs = outline.sound(0).T
    assert np.nanmin(lows) == pytest.approx(-75, abs=0.01) and np.nanmax(highs) < 12
    assert outline.time_s[np.nanargmin(lows)] == pytest.approx(3.75, abs=0.003)
    assert np.nanmax(outline.doubtful(0)) == pytest.approx(4000)
    assert outline.time_s[outline.marks["pulse"]] == pytest.approx([1], abs=0.003)
    assert outline.time_s[outline.marks[Flag.LOST]][[0, -1]] == pytest.approx([2, 2.5], abs=0.003)
    assert outline.rms_uv(0) == pytest.approx(2, 0.02)
    _, power = scipy.signal.welch(recording.microvolts(40_000)[:, 3], RATE_HZ)
    assert outline.spectrum(0)[1].mean() == pytest.approx(np.sqrt(power[1:-1]).mean(), 0.05)


def test_picture_shows_spike_artefact_and_gap_and_never_replaces_another(recording):
    (recording.folder / "plot.png").write_text("mine")
    assert main(["plot", str(recording.folder), "--channel", "3"]) == 0
    assert (recording.folder / "plot.png").read_text() == "mine"
    pixels = imread(recording.folder / "plot-2.png")[:, :1600, :3]

    def tallest(colour):
        return (np.abs(pixels - to_rgb(colour)).max(axis=2) < 0.1).sum(axis=0).argmax()

    artefact, gap, spike = map(tallest, (page.DOUBTFUL, page.LOST, page.SOUND))
    pixels_per_s = (spike - artefact) / 2.75
    assert 0.99 < (gap - artefact) / pixels_per_s < 1.51


def test_title_stays_text_and_the_caption_owns_up(recording, tmp_path):
    title = r"$\bad{$ <b> & 神経"
    plot_recording(recording, tmp_path / "a.svg", channels=[0], title=title)
    text = " ".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert all(part in text for part in (title, "simulated", "4000 µV run off", "pulses (1)"))


@pytest.mark.parametrize(("start_s", "seconds"), [(0, 1e-6), (2.1, 0.1)])
def test_one_sample_or_none_that_is_sound_can_be_drawn(recording, tmp_path, start_s, seconds):
    plot_recording(recording, tmp_path / "a.pdf", channels=[0], start_s=start_s, seconds=seconds)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("-o a.jpg", ".png, .svg"), ("--channel 8", "0 to 7"), ("--range-uv 0", "no range")],
)
def test_bad_request_is_named(recording, capsys, arguments, message):
    assert main(["plot", str(recording.folder), *arguments.split()]) == 1
    assert message in capsys.readouterr().err


@given(st.integers(1, 6000), st.integers(1, 700))
def test_an_envelope_holds_each_columns_extremes_however_it_is_fed(rows, block):
    values = np.random.default_rng(rows).standard_normal((rows, 2))
    envelope = Envelope(rows, 1, 2)
    for start in range(0, rows, block):
        envelope.add(start, values[start : start + block])
    columns = np.split(values, envelope.time_s[1:].astype(int))
    assert np.array_equal(envelope.low, [column.min(axis=0) for column in columns])
    assert np.array_equal(envelope.high, [column.max(axis=0) for column in columns])
