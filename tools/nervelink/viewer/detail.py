"""The chosen channel, close up: its spikes, its noise and spectrum, and its response to pulses."""

import math
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QVBoxLayout, QWidget

from .. import colours
from . import analysis, theme, units
from .envelope import Pyramid

OVERLAID_SPIKES = 40
#: Until it is dragged, the threshold is this many times the noise floor.
THRESHOLD_FLOORS = -5
SPECTRUM_HZ = 100


class Subject(NamedTuple):
    """The samples to analyse, and the scale that the traces have."""

    pyramid: Pyramid
    channel: int
    start: int
    stop: int
    scale_uv: float
    first_lane: int = 0

    @property
    def lane(self) -> int:
        """The channel's number in the pyramid."""
        return self.channel - self.first_lane

    def uv(self) -> analysis.Trace:
        return self.pyramid.trusted(self.lane, self.start, self.stop)


class Panel(QWidget):
    """A heading, a reading and a plot."""

    def __init__(self, name: str, x_unit: str, y_unit: str) -> None:
        super().__init__()
        self._name = name
        self.heading, self.reading = theme.label(name, "heading"), theme.label(wrap=True)
        self.plot = theme.Plot()
        self.plot.setLabel("bottom", x_unit, color=theme.MUTED)
        self.plot.setLabel("left", y_unit, color=theme.MUTED)
        self.plot.getAxis("left").setWidth(52)
        self.plot.setMinimumHeight(110)
        self.heading.setFixedHeight(24)
        self.reading.setFixedHeight(self.reading.fontMetrics().height() + 2)
        self.reading.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.top = theme.row(self.heading, None)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(self.top)
        layout.addWidget(self.reading)
        layout.addWidget(self.plot, 1)

    def analyse(self, subject: Subject) -> None:
        self.heading.setText(f"{self._name} · CH {subject.channel}")


class SpikePanel(Panel):
    """Each channel keeps the threshold that was dragged for it."""

    def __init__(self) -> None:
        super().__init__("SPIKES", "ms", "µV")
        self.plot.setXRange(-analysis.SPIKE_BEFORE_S * 1e3, analysis.SPIKE_AFTER_S * 1e3, padding=0)
        self.shapes = self.plot.curve(colours.SKY, alpha=90)
        self.threshold = pg.InfiniteLine(
            angle=0,
            movable=True,
            pen=pg.mkPen(theme.TEXT, style=Qt.PenStyle.DashLine),
            hoverPen=pg.mkPen(theme.TEXT, width=3),
        )
        self.threshold.addMarker("<|>", position=0.97, size=7)
        self.threshold.setCursor(Qt.CursorShape.SizeVerCursor)
        self.threshold.sigDragged.connect(self._dragged)
        self.plot.addItem(self.threshold)
        self.automatic = theme.button(
            "Auto", f"Set the threshold to {THRESHOLD_FLOORS} × the noise floor", self._forget
        )
        self.automatic.setStyleSheet("padding: 2px 8px")
        self.top.addWidget(self.automatic)
        self._dragged_uv: dict[int, float] = {}
        self._subject: Subject | None = None

    def analyse(self, subject: Subject) -> None:
        super().analyse(subject)
        self._subject, uv = subject, subject.uv()
        threshold_uv = self._dragged_uv.get(subject.channel)
        self.automatic.setEnabled(threshold_uv is not None)
        if threshold_uv is None:
            noise = analysis.noise(uv)
            threshold_uv = min(round(THRESHOLD_FLOORS * noise.floor_uv), -1) if noise else -1
        found = analysis.spikes(uv, subject.pyramid.track.rate_hz, threshold_uv, OVERLAID_SPIKES)
        if not self.threshold.moving:
            reach_uv = max(subject.scale_uv, abs(threshold_uv))
            self.plot.setYRange(-reach_uv, reach_uv, padding=0.06)
            self.threshold.setBounds((-reach_uv, reach_uv))
            self.threshold.setValue(threshold_uv)
        # A NaN after each shape lifts the pen.
        shapes_uv = np.pad(found.shapes_uv, ((0, 0), (0, 1)), constant_values=np.nan)
        time_ms = np.tile(np.append(found.time_ms, 0), len(shapes_uv))
        self.shapes.setData(time_ms, shapes_uv.ravel(), connect="finite")
        level = f"{threshold_uv:+g} µV".replace("-", "−")
        self.reading.setText(f"{found.rate_hz:.1f} a second past {level}")

    def _dragged(self) -> None:
        if self._subject:
            self._dragged_uv[self._subject.channel] = round(self.threshold.value(), 1)
            self.analyse(self._subject)

    def _forget(self) -> None:
        if self._subject:
            self._dragged_uv.pop(self._subject.channel, None)
            self.analyse(self._subject)


class NoisePanel(Panel):
    def __init__(self) -> None:
        super().__init__("NOISE AND SPECTRUM", "kHz", "µV/√Hz")
        self.density = self.plot.curve(colours.SKY)
        self.plot.showGrid(x=True, y=True, alpha=0.6)
        ticks_khz = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20)
        self.plot.getAxis("bottom").setTicks([[(math.log10(f), f"{f:g}") for f in ticks_khz]])
        self.plot.getAxis("left").setTicks([[(n, f"{10.0**n:g}") for n in range(-4, 6)]])
        self.plot.setYRange(-3, 0)

    def analyse(self, subject: Subject) -> None:
        super().analyse(subject)
        uv, rate_hz = subject.uv(), subject.pyramid.track.rate_hz
        noise, spectrum = analysis.noise(uv), analysis.spectrum(uv, rate_hz)
        self.reading.setText(
            f"floor {noise.floor_uv:.2f} µV, rms {noise.rms_uv:.2f} µV"
            if noise
            else "no unflagged samples"
        )
        self.plot.setXRange(math.log10(SPECTRUM_HZ / 1e3), math.log10(rate_hz / 2e3), padding=0.02)
        if spectrum is None:
            self.density.clear()
            return
        decades = np.log10(np.maximum(spectrum.uv_per_root_hz, 1e-9))
        top = max(math.ceil(decades.max()), 0)
        self.plot.setYRange(-3, top, padding=0.1)
        self.density.setData(np.log10(spectrum.frequency_hz / 1e3), decades)


class ResponsePanel(Panel):
    """One train at a time, since a mean of different stimuli is the response to none."""

    def __init__(self) -> None:
        super().__init__("RESPONSE", "ms from the pulse", "µV")
        before_ms, after_ms = analysis.RESPONSE_BEFORE_S * 1e3, analysis.RESPONSE_AFTER_S * 1e3
        self.plot.setXRange(-before_ms, after_ms, padding=0)
        self.flagged = pg.BarGraphItem(x0=[], x1=[], height=1, pen=pg.mkPen(None))
        self.flagged.setOpts(brush=theme.faded(colours.ORANGE, 45))
        self.plot.addItem(self.flagged)
        self.plot.addItem(pg.InfiniteLine(0, pen=colours.ORANGE))
        self.mean = self.plot.curve(colours.SKY)
        self.train = QComboBox()
        self.train.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.train.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.top.addWidget(self.train)

    def analyse(self, subject: Subject) -> None:
        super().analyse(subject)
        track = subject.pyramid.track
        for place, train in enumerate(track.marks.series("pulse")):
            if self.train.findData(train) < 0:
                self.train.insertItem(place, f"train {train}", train)
        self.train.setVisible(self.train.count() > 0)
        end_s = subject.stop / track.rate_hz
        found = analysis.response(track, subject.lane, end_s, self.train.currentData())
        reach_uv = subject.scale_uv
        self.plot.setYRange(-reach_uv, reach_uv, padding=0.06)
        if found is None:
            self.reading.setText("no pulses")
            self.mean.clear()
            self.flagged.hide()
            return
        self.reading.setText(f"mean of {units.count(found.pulses, 'pulse')}; tinted where flagged")
        self.mean.setData(found.time_ms, np.clip(found.mean_uv, -2 * reach_uv, 2 * reach_uv))
        edges = np.flatnonzero(np.diff(found.doubtful, prepend=False, append=False))
        edges_ms = found.time_ms[0] + (edges - 0.5) * 1e3 / track.rate_hz
        self.flagged.setVisible(len(edges) > 0)
        if len(edges):
            self.flagged.setOpts(
                x0=edges_ms[::2], x1=edges_ms[1::2], y0=-2 * reach_uv, height=4 * reach_uv
            )
