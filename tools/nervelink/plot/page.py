"""Lays an outline out on a page."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from nervelink_firmware.cores import Flag

from ..colours import BLUE, ORANGE
from .outline import Outline, Spectrum

SOUND, DOUBTFUL, LOST, INK = BLUE, ORANGE, "#c8c8c8", "#222222"
WIDTH_IN, DPI = 11.0, 180
STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 8.5,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.usetex": False,
}
#: The kinds of event that get a lane, and what each is called there.
LANES = {
    "pulse": "pulses",
    "pulse_dropped": "dropped pulses",
    "detection": "detections",
    "input": "input edges",
    "chip_write": "chip writes",
    "filter": "filter changes",
    "events_lost": "losses of events",
    "fault": "faults",
}


def draw_page(outline: Outline, path: Path, range_uv: float | None, title: str) -> None:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _figure(outline, range_uv, title).savefig(path, dpi=DPI)


def _figure(outline: Outline, range_uv: float | None, title: str) -> Figure:
    selection, traces = outline.selection, range(len(outline.channels))
    lanes = [key for key in (*LANES, *Flag) if key in outline.marks]
    heights = [0.17 * len(lanes) + 0.01, *[max(0.72, 2.6 / len(traces))] * len(traces)]
    figure = Figure(figsize=(WIDTH_IN, sum(heights) + 1.5), layout="constrained")
    (top, corner), *rows = figure.subplots(
        len(heights), 2, sharex="col", height_ratios=heights, width_ratios=(6, 1)
    )
    corner.set_axis_off()
    _draw_lanes(top, outline, lanes)

    peak_uv = max(np.nan_to_num(np.abs(outline.sound(trace))).max() for trace in traces)
    range_uv = range_uv or float(MaxNLocator(8).tick_values(0, max(peak_uv, 1.0))[-1])
    densities = [found[1].max() for found in map(outline.spectrum, traces) if found]
    decade = math.ceil(math.log10(max([1e-3, *densities])))
    for trace, (axes, spectrum) in enumerate(rows):
        _draw_trace(axes, outline, trace, range_uv)
        _draw_spectrum(spectrum, outline.spectrum(trace), decade)
    axes.set(xlim=(selection.start_s, selection.stop_s), xlabel="time (s)")
    axes.ticklabel_format(axis="x", useOffset=False)
    spectrum.set(xlim=(100, selection.rate_hz / 2), xlabel="Hz")
    spectrum.xaxis.set_major_formatter(EngFormatter(sep=""))
    corner.set_title("spectrum (µV/√Hz)", fontsize="medium", y=0)

    heading = textwrap.shorten(title, 110, placeholder="…") or title[:110]
    figure.suptitle(heading, x=0.01, ha="left", fontsize=13, fontweight="bold")
    figure.supxlabel(_caption(outline, range_uv), x=0.01, ha="left", fontsize=8, color=INK)
    return figure


def _draw_lanes(axes: Axes, outline: Outline, lanes: list[str | Flag]) -> None:
    labels = []
    for lane, key in enumerate(lanes):
        if isinstance(key, Flag):
            labels.append(str(key.name).lower())
            _shade(axes, outline, key, lane - 0.35, lane + 0.35)
        else:
            labels.append(f"{LANES[key]} ({outline.counts[key]})")
            axes.vlines(outline.time_s[outline.marks[key]], lane - 0.35, lane + 0.35, INK, lw=0.7)
    axes.set_yticks(range(len(lanes)), labels)
    axes.set_ylim(max(len(lanes), 1) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _shade(axes: Axes, outline: Outline, flag: Flag, low: float, high: float) -> None:
    edges_s = np.append(outline.time_s, outline.selection.stop_s)
    changes = np.flatnonzero(np.diff(outline.marks[flag], prepend=False, append=False))
    spans = [(start_s, stop_s - start_s) for start_s, stop_s in edges_s[changes].reshape(-1, 2)]
    colour = LOST if flag is Flag.LOST else DOUBTFUL
    axes.broken_barh(spans, (low, high - low), color=colour, linewidth=0.5)


def _draw_trace(axes: Axes, outline: Outline, trace: int, range_uv: float) -> None:
    if Flag.LOST in outline.marks:
        _shade(axes, outline, Flag.LOST, -range_uv, range_uv)
    for extremes, colour in ((outline.doubtful(trace), DOUBTFUL), (outline.sound(trace), SOUND)):
        axes.plot(outline.time_s.repeat(2), extremes.ravel(), color=colour, linewidth=0.6)
    axes.set_ylim(-range_uv, range_uv)
    axes.set_yticks([-range_uv, 0, range_uv], [f"−{range_uv:g}", "0", f"{range_uv:g} µV"])
    channel, rms_uv = outline.channels[trace], outline.rms_uv(trace)
    level = "all flagged" if rms_uv is None else f"{rms_uv:.2f} µV rms"
    pin = outline.selection.settings["electrodes"][channel]
    axes.set_ylabel(f"channel {channel}\npin {pin}\n{level}", rotation=0, ha="right", va="center")


def _draw_spectrum(axes: Axes, spectrum: Spectrum | None, top_decade: int) -> None:
    ticks = np.logspace(top_decade - 3, top_decade, 4)
    axes.set(xscale="log", yscale="log", ylim=(ticks[0], ticks[-1]))
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks], fontsize=7)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(color="#e6e6e6")
    if spectrum:
        axes.plot(*spectrum, color=SOUND, linewidth=0.8)
    else:
        note = "too few samples\nwithout a flag"
        axes.text(0.5, 0.5, note, ha="center", va="center", transform=axes.transAxes, color=INK)


def _caption(outline: Outline, range_uv: float) -> str:
    selection, settings = outline.selection, outline.selection.settings
    gain = "pre-filter bypassed" if settings["bypass"] else f"gain {settings['gain_db']:.1f} dB"
    low_hz, high_hz = settings["band_hz"]
    facts = f"{selection.rate_hz:g} samples/s, {low_hz}–{high_hz} Hz, {gain}"
    if selection.changed:
        facts += f" at the start ({', '.join(sorted(selection.changed))} changed later)"
    notes = [facts]
    if any(isinstance(key, Flag) for key in outline.marks):
        notes.append("Flagged samples are orange and lost ones grey; rms and spectra omit them")
    traces = range(len(outline.channels))
    drawn = [part(trace) for trace in traces for part in (outline.sound, outline.doubtful)]
    if (peak_uv := np.nan_to_num(np.abs(drawn)).max()) > range_uv:
        notes.append(f"Peaks of up to {peak_uv:.0f} µV run off the scale")
    lines = (f"{selection.caption()}.", f"{'. '.join(notes)}.")
    return "\n".join(textwrap.fill(line, 175) for line in lines)
