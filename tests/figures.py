"""``python -m tests.figures``: runs the paper's tests through the gateware, and draws them."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray
from PIL import Image

from nervelink.simulation import simulate
from nervelink.simulation.job import REPORT
from nervelink.simulation.report import DOUBT, INPUT, OUTPUT
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_sim.signals import Signal
from tests.support import paper, reference
from tests.support.paths import ROOT

RATE_HZ = 16_000
TONES_S, SETTLED_S, SHOWN_S = 0.12, 0.02, 0.01


def draw_all(folder: Path, data: Path) -> None:
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        simulate(None, scratch, engine="rtl")
        _keep(Path(scratch, REPORT), folder / REPORT)
    tones = paper.tones(TONES_S)
    input_uv, output_uv = tones.read(0, tones.frames), _through_gateware(tones)
    for name, pin in (("buried-tone", paper.BURIED), ("weak-tone", paper.WEAK)):
        _save(_tone(input_uv[:, pin], output_uv[:, pin]), folder / f"{name}.png")
    if data.is_dir():
        _save(_spikes(data), folder / "real-spikes.png")
    else:
        print(f"left real-spikes.png as it is, since {data} is missing")


def _through_gateware(signal: Signal) -> NDArray[np.float64]:
    with tempfile.TemporaryDirectory() as scratch:
        return simulate(signal, scratch, engine="rtl", report=False).microvolts()


def _tone(input_uv: NDArray[np.float32], output_uv: NDArray[np.float64]) -> Figure:
    figure = Figure(figsize=(9, 2.2), layout="constrained")
    before, after, spectrum = figure.subplots(1, 3)
    settled_uv = output_uv[round(SETTLED_S * RATE_HZ) :]
    _trace(before, input_uv[: round(SHOWN_S * FRAME_HZ)], FRAME_HZ, INPUT, "Electrode")
    _trace(after, settled_uv[: round(SHOWN_S * RATE_HZ)], RATE_HZ, OUTPUT, "Recording")
    window = np.hanning(len(settled_uv))
    amplitude_uv = np.abs(np.fft.rfft(settled_uv * window)) * 2 / window.sum()
    spectrum.semilogy(np.fft.rfftfreq(len(window), 1 / RATE_HZ), amplitude_uv, color=OUTPUT, lw=0.7)
    spectrum.set(ylim=(0.01, 100), ylabel="µV", xticks=(0, 3000, 8000))
    spectrum.xaxis.set_major_formatter(EngFormatter("Hz"))
    spectrum.set_title("Its spectrum", loc="left", fontsize=10)
    return figure


def _spikes(data: Path) -> Figure:
    signal = paper.spikes_under_muscle(data)
    spikes_uv, _ = paper.spikes_and_muscle_uv(data)
    alone_uv = reference.chain(
        reference.upsampled(spikes_uv, paper.SPIKES_RATE_HZ, 1, paper.SPIKES_S)
    )
    output_uv = _through_gateware(signal)[:, 0]

    figure = Figure(figsize=(9, 4.4), layout="constrained")
    before, after, alone = figure.subplots(3, 1, sharex=True)
    alone.sharey(after)
    _trace(before, signal.read(0, signal.frames)[::50, 0], FRAME_HZ / 50, INPUT, "Electrode")
    for axes, microvolts, title in (
        (after, output_uv, f"Recording, with the peaks over {paper.THRESHOLD_UV} µV marked"),
        (alone, alone_uv, "The spikes without the muscle signal, through the float chain"),
    ):
        _trace(axes, microvolts, RATE_HZ, OUTPUT, title)
        found = paper.find_spikes(microvolts)
        axes.plot(found / RATE_HZ * 1e3, microvolts[found], ".", color=DOUBT)
    for axes in (before, after):
        axes.set_xlabel("")
    return figure


def _trace(
    axes: Axes, microvolts: NDArray[np.floating], rate_hz: float, colour: str, title: str
) -> None:
    axes.plot(np.arange(len(microvolts)) / rate_hz * 1e3, microvolts, color=colour, lw=0.7)
    axes.set(xlabel="time (ms)", ylabel="µV")
    axes.set_title(title, loc="left", fontsize=10)


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90)
    _keep(path, path)


def _keep(picture: Path, path: Path) -> None:
    """A palette makes a plot a third of the size."""
    colours = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    colours.save(path, optimize=True)
    print("drew", path.name)


if __name__ == "__main__":
    draw_all(ROOT / "docs" / "figures", ROOT.parent / "shared" / "data")
