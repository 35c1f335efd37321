"""A figure for each result."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from nervelink_firmware.clocks import FRAME_HZ

from ..colours import BLUE, SERIES
from . import spectra
from .results import Gain, Noise, Response, Result, Snr
from .spectra import Floats

PUBLISHED: dict[str, Any] = {
    "color": "black",
    "markerfacecolor": "white",
    "marker": "D",
    "markersize": 5,
    "linestyle": "none",
    "zorder": 3,
}
#: Of a capture, however long it is.
DRAWN_FRAMES = 2**17


def draw(result: Result, published: dict[str, float]) -> Figure:
    figure, left, right = _two_panels()
    drawers: dict[type, Callable[..., None]] = {
        Gain: _gain,
        Response: _response,
        Noise: _noise,
        Snr: _snr,
    }
    drawers[type(result)](result, published, left, right)
    lines = {line.get_label(): line for axes in (left, right) for line in axes.get_lines()}
    named = sorted((str(name) for name in lines if not str(name).startswith("_")), key=str.lower)
    figure.legend(
        [lines[name] for name in named], named, loc="outside lower center", ncols=6, frameon=False
    )
    return figure


def draw_capture(volts: NDArray[np.float32], title: str, close_up_s: float) -> Figure:
    figure, left, right = _two_panels()
    figure.suptitle(title)
    start = volts[: min(round(close_up_s * FRAME_HZ), DRAWN_FRAMES)]
    left.plot(np.arange(len(start)) / FRAME_HZ, start, color=BLUE, linewidth=0.8)
    left.set(title="The beginning", xlabel="time")
    left.xaxis.set_major_formatter(EngFormatter("s"))
    left.yaxis.set_major_formatter(EngFormatter("V"))
    part = np.nan_to_num(volts[:DRAWN_FRAMES]).astype(np.float64)
    bin_hz = FRAME_HZ / len(part)
    density = np.sqrt(spectra.power_spectrum(part - part.mean()) / bin_hz)
    right.plot(
        np.arange(1, len(density)) * bin_hz,
        spectra.decibels(density[1:]),
        color=BLUE,
        linewidth=0.6,
    )
    right.set(title="Spectrum", ylabel="dBV/√Hz")
    _frequency_axis(right, min(bin_hz, FRAME_HZ / 4), FRAME_HZ / 2)
    return figure


def _two_panels() -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(11, 4.4), dpi=110, layout="constrained")
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e4e4e4", linewidth=0.6)
    return figure, left, right


def _channels(axes: Axes, x: NDArray[Any], rows: Floats, **style: Any) -> None:
    for channel, row in enumerate(rows):
        if not np.isnan(row).all():
            label = "_" if "linestyle" in style else f"channel {channel}"
            axes.plot(x, row, color=SERIES[channel], linewidth=1, label=label, **style)


def _dashes_mean(axes: Axes, label: str) -> None:
    axes.plot([], [], color="grey", linewidth=1, linestyle="--", label=label)


def _frequency_axis(axes: Axes, lowest_hz: float, highest_hz: float) -> None:
    axes.set(xscale="log", xlim=(lowest_hz, highest_hz), xlabel="frequency")
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))


def _gain(result: Gain, published: dict[str, float], left: Axes, right: Axes) -> None:
    _channels(left, result.code, result.gain_db)
    ends = published["lowest_gain_db"], published["highest_gain_db"]
    left.plot(result.code[[0, -1]], ends, label="published", **PUBLISHED)
    left.set(title=f"Gain at {result.frequency_hz:.0f} Hz", xlabel="code", ylabel="dB")
    even = np.linspace(result.gain_db[:, 0], result.gain_db[:, -1], len(result.code)).T
    _channels(right, result.code, result.gain_db - even)
    reach = max(0.1, 1.1 * np.nanmax(np.abs(result.gain_db - even)))
    right.set(title="Departure from even steps", xlabel="code", ylabel="dB", ylim=(-reach, reach))


def _response(result: Response, _: dict[str, float], left: Axes, right: Axes) -> None:
    _channels(left, result.frequency_hz, result.gain_db)
    _channels(left, result.frequency_hz, result.filtered_gain_db, linestyle="--")
    _dashes_mean(left, "with the digital filter")
    peak_db = np.nanmax(result.gain_db)
    left.set(
        title=f"Gain at code {result.gain_code}", ylabel="dB", ylim=(peak_db - 60, peak_db + 5)
    )
    _channels(right, result.frequency_hz, result.phase_deg)
    right.set(title="Phase of the pre-filter", ylabel="degrees")
    for axes in (left, right):
        _frequency_axis(axes, result.frequency_hz[0], result.frequency_hz[-1])


def _noise(result: Noise, published: dict[str, float], left: Axes, right: Axes) -> None:
    _channels(left, result.frequency_hz, result.density_nv_per_root_hz)
    left.set(title="Spectrum, referred to the input", ylabel="nV/√Hz", ylim=(0, None))
    _frequency_axis(left, 200, result.frequency_hz[-1])
    channels = np.arange(len(result.input_noise_uvrms))
    right.bar(channels, result.input_noise_uvrms, 0.6, color=SERIES)
    right.plot(channels, [published["noise_uvrms"]] * len(channels), label="published", **PUBLISHED)
    low_hz, high_hz = result.band_hz
    title = f"{low_hz}–{high_hz} Hz, at code {result.gain_code}"
    right.set(title=title, xlabel="channel", ylabel="µV rms", xticks=channels)
    right.set_axisbelow(True)


def _snr(result: Snr, published: dict[str, float], left: Axes, right: Axes) -> None:
    _channels(left, result.frequency_hz, result.spectrum_dbfs)
    left.axvspan(0, result.band_hz, color="#f0f0f0", zorder=0)
    title = f"Raw bits, {result.amplitude_v:.2f} V at {result.tone_hz:.0f} Hz"
    left.set(title=title, ylabel="dB of full scale")
    _frequency_axis(left, result.frequency_hz[0], FRAME_HZ / 2)
    _channels(right, result.sweep_amplitude_v, result.sweep_snr_db)
    _channels(right, result.sweep_amplitude_v, result.sweep_sinad_db, linestyle="--")
    _dashes_mean(right, "SINAD")
    figures = published["snr_db"], published["silicon_snr_db"]
    right.plot([published["snr_amplitude_v"]] * 2, figures, label="published", **PUBLISHED)
    right.set(title=f"SNR up to {result.band_hz:.0f} Hz", xlabel="peak", ylabel="dB", xscale="log")
    right.xaxis.set_major_formatter(EngFormatter("V"))
