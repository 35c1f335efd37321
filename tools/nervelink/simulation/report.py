"""Draws a simulation: what went in, what the chip made of it, and what the board sent."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_sim.signals import Signal

from .. import colours
from ..plot.envelope import COLUMNS, Envelope
from ..recording import Recording
from ..recording.summary import describe_source
from .bitstream import BitSampler

INPUT, BITS, OUTPUT = "#555555", colours.PURPLE, colours.BLUE
DOUBT, PULSE, MARK = colours.VERMILION, colours.GREEN, colours.YELLOW
CLOSE_UP_S = 0.012
SHOWN_BITS = 100
READ_FRAMES = 1 << 15

Values = NDArray[np.float64]


def draw_report(
    path: Path, recording: Recording, signal: Signal, bits: BitSampler, seconds: float
) -> None:
    """Follow the liveliest channel through the system, and show all the driven ones below."""
    report = _Report(recording, signal, seconds)
    rows = [["input", "input_close"], ["spectrum", "bits"], ["output", "output_close"]]
    rows += [["all", "all"]] * (len(report.driven) > 1)
    figure = Figure(figsize=(12, 0.5 + 2.5 * len(rows)), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic(rows, width_ratios=(5, 2))  # type: ignore[arg-type]
    figure.suptitle(report.title, fontsize=13, parse_math=False)
    report.draw_input(axes["input"], axes["input_close"])
    report.draw_spectrum(axes["spectrum"], bits)
    report.draw_bits(axes["bits"], bits)
    report.draw_output(axes["output"], axes["output_close"])
    if "all" in axes:
        report.draw_all(axes["all"])
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    try:
        figure.savefig(path)
    except OSError as error:
        raise NervelinkError(
            f"cannot write {path}: {error.strerror}. The recording is complete; free some space."
        ) from None


class _Report:
    def __init__(self, recording: Recording, signal: Signal, seconds: float) -> None:
        self._recording, self._signal, self._seconds = recording, signal, seconds
        self._settings = recording.description["settings"]
        pins = self._settings["electrodes"]
        self.driven = [channel for channel, pin in enumerate(pins) if pin < signal.pins]

        shape = (len(recording), recording.rate_hz, recording.channels)
        self._output, self._doubt = Envelope(*shape), Envelope(*shape)
        peaks_uv, peaks_s = np.zeros((2, recording.channels))
        for block in recording.blocks(samples=1 << 13):
            microvolts = block.microvolts()
            self._output.add(block.start, microvolts)
            self._doubt.add(block.start, block.flags)
            sound = np.abs(microvolts) * (block.flags == 0)
            higher = sound.max(axis=0) > peaks_uv
            peaks_s[higher] = block.time_us[sound.argmax(axis=0)][higher] / 1e6
            peaks_uv[higher] = sound.max(axis=0)[higher]

        self._peaks_uv = peaks_uv
        self._channel = max(self.driven or [0], key=lambda channel: peaks_uv[channel])
        self._pin = pins[self._channel]
        start_s = max(min(peaks_s[self._channel] - CLOSE_UP_S / 2, seconds - CLOSE_UP_S), 0)
        self._close_s = (start_s, min(start_s + CLOSE_UP_S, seconds))

    @property
    def title(self) -> str:
        description = self._recording.description
        source = describe_source(description["source"])
        # A missing glyph is no reason for a warning.
        source = "".join(letter if " " <= letter < "\u0250" else "?" for letter in source)
        engine = description["gateware"]["board"]
        return f"Simulation of {source}, on the {engine} engine: channel {self._channel}"

    def draw_input(self, whole: Axes, close: Axes) -> None:
        frames = round(self._seconds * FRAME_HZ)
        outline = Envelope(frames, FRAME_HZ, 1)
        for start in range(0, frames, READ_FRAMES):
            outline.add(start, self._input_uv(start, min(READ_FRAMES, frames - start)))
        _outline(whole, outline.time_s, outline.low[:, 0], outline.high[:, 0], INPUT)
        first, stop = (round(time_s * FRAME_HZ) for time_s in self._close_s)
        close.plot(
            np.arange(first, stop) / FRAME_HZ, self._input_uv(first, stop - first), color=INPUT
        )
        self._label_traces(whole, close, f"1. Input: the voltage on electrode pin {self._pin}")

    def draw_spectrum(self, axes: Axes, bits: BitSampler) -> None:
        frequency_hz, power = _smoothed(*bits.spectrum(self._channel))
        axes.plot(frequency_hz, 10 * np.log10(power + 1e-16), color=BITS, linewidth=0.9)
        low_hz, high_hz = self._settings["band_hz"]
        axes.axvspan(low_hz, high_hz, color=OUTPUT, alpha=0.12, linewidth=0)
        axes.set(xscale="log", xlim=(30, FRAME_HZ / 2), ylabel="dB of full scale")
        axes.set_ylim(top=15)
        for where_hz, text in (
            ((30 * low_hz) ** 0.5, "muscle and mains:\nremoved"),
            ((low_hz * high_hz) ** 0.5, "nerve band:\nkept"),
            ((high_hz * FRAME_HZ / 2) ** 0.5, "the noise of having only one bit:\nremoved"),
        ):
            axes.text(
                where_hz, 0.97, text, transform=axes.get_xaxis_transform(), ha="center", va="top"
            )
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))
        _title(axes, "2. The chip amplifies it and sends one bit at 2 MHz: the bits' spectrum")

    def draw_bits(self, axes: Axes, bits: BitSampler) -> None:
        levels = bits.levels(self._channel, 0)[:SHOWN_BITS]
        edges_us = np.arange(len(levels) + 1) * 1e6 / FRAME_HZ
        axes.stairs(levels, edges_us, baseline=None, color=BITS)
        axes.set(xlabel="time (µs)", yticks=(-1, 1), ylim=(-2.5, 2.5))
        _title(axes, "The first bits")

    def draw_output(self, whole: Axes, close: Axes) -> None:
        recording, channel = self._recording, self._channel
        output = self._output
        _outline(whole, output.time_s, output.low[:, channel], output.high[:, channel], OUTPUT)
        # An artefact may run off the plot, so that it does not flatten all that is sound.
        if limit_uv := 1.3 * self._peaks_uv[channel]:
            whole.set_ylim(-limit_uv, limit_uv)
            close.set_ylim(-limit_uv, limit_uv)
        first, stop = (round(time_s * recording.rate_hz) for time_s in self._close_s)
        microvolts = recording.microvolts(first, stop + 1)[:, channel]
        time_s = (first + np.arange(len(microvolts))) / recording.rate_hz
        close.plot(time_s, microvolts, color=OUTPUT)
        doubtful = self._output.time_s[self._doubt.high[:, channel] > 0]
        _tick(whole, doubtful, 0.02, "s", DOUBT, "flagged samples")
        flagged = recording.flags[first : stop + 1, channel] > 0
        _tick(close, time_s[flagged], 0.02, "s", DOUBT, "")
        _tick(whole, self._pulses_s(0, self._seconds), 1.03, "v", PULSE, "pulses")
        _tick(close, self._pulses_s(*self._close_s), 1.03, "v", PULSE, "")
        if whole.get_legend_handles_labels()[0]:
            whole.legend(loc="upper right", bbox_to_anchor=(1, -0.1), ncols=2, frameon=False)
        low_hz, high_hz = self._settings["band_hz"]
        self._label_traces(
            whole,
            close,
            f"3. Output: the gateware keeps {low_hz / 1000:g}–{high_hz / 1000:g} kHz, "
            f"and sends {recording.rate_hz / 1000:g} kS/s over Ethernet",
        )

    def draw_all(self, axes: Axes) -> None:
        output = self._output
        spacing_uv = max(2 * self._peaks_uv[self.driven].max(), 1)
        for row, channel in enumerate(self.driven):
            low, high = (
                np.clip(side[:, channel] / spacing_uv, -0.5, 0.5) - row
                for side in (output.low, output.high)
            )
            _outline(axes, output.time_s, low, high, OUTPUT)
        axes.set_yticks(-np.arange(len(self.driven)), map(str, self.driven))
        axes.set(xlim=(0, self._seconds), xlabel="time (s)", ylabel="channel")
        _title(axes, f"Every channel that has an input, {spacing_uv:.0f} µV apart")

    def _pulses_s(self, start_s: float, stop_s: float) -> Values:
        """The onsets in a stretch; of those that would share a pixel, one."""
        onsets_s = (e.time_us / 1e6 for e in self._recording.read_events('"pulse"'))
        columns = {
            int((onset_s - start_s) / (stop_s - start_s) * COLUMNS): onset_s
            for onset_s in onsets_s
            if start_s <= onset_s < stop_s
        }
        return np.array(list(columns.values()))

    def _input_uv(self, start: int, frames: int) -> NDArray[np.float32]:
        if self._pin >= self._signal.pins:
            return np.zeros((frames, 1), np.float32)
        return self._signal.read(start, frames)[:, [self._pin]]

    def _label_traces(self, whole: Axes, close: Axes, title: str) -> None:
        whole.axvspan(*self._close_s, color=MARK, alpha=0.5, linewidth=3, zorder=0)
        whole.set(xlim=(0, self._seconds), xlabel="time (s)", ylabel="µV")
        close.set(xlim=self._close_s, xlabel="time (s)", ylabel="µV")
        close.locator_params(axis="x", nbins=3)
        close.ticklabel_format(useOffset=False)
        _title(whole, title)
        _title(close, "The shaded stretch")


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=11, pad=10)


def _outline(axes: Axes, time_s: Values, low: Values, high: Values, colour: str) -> None:
    axes.fill_between(time_s, low, high, color=colour, linewidth=0.6)


def _tick(axes: Axes, times_s: Values, height: float, marker: str, colour: str, label: str) -> None:
    """Mark times along an edge of the plot."""
    if len(times_s):
        axes.plot(
            times_s,
            np.full(len(times_s), height),
            marker,
            markersize=5,
            clip_on=False,
            color=colour,
            label=label,
            transform=axes.get_xaxis_transform(),
        )


def _smoothed(frequency_hz: Values, power: Values) -> tuple[Values, Values]:
    """The highest of the bins that would share a pixel, so that a tone keeps its height."""
    if not len(power):
        return frequency_hz, power
    edges = np.unique(np.geomspace(1, len(power), 700).astype(int)) - 1
    return frequency_hz[edges], np.maximum.reduceat(power, edges)
