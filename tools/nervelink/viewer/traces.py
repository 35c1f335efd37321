"""The channels, one above another, with what happened marked on them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPixmap, QWheelEvent
from PySide6.QtWidgets import QLabel, QWidget

from .. import Flag, colours
from . import theme, units
from .envelope import Envelope
from .marks import Marks

#: Lane ``n`` from the top is at y = -n and is one high. Full scale is this far from its centre.
REACH = 0.47
#: Above the first lane, for the events that belong to no channel.
STRIP_Y, TOP_Y = 0.68, 0.88
#: Marks of one series that are closer than this are drawn as one.
MARK_PIXELS = 3
LANE_ROWS = 16
#: With more lanes than this, each has one line of text.
ROOMY_LANES = 8
WHEEL_NOTCH = 120


class Symbol(NamedTuple):
    name: str
    shape: str
    colour: str


class Shading(NamedTuple):
    """``alphas`` are those of a lane's rows, from the top."""

    name: str
    colour: str
    alphas: tuple[int, ...]


SYMBOLS = {
    "pulse": Symbol("pulse", "t", colours.ORANGE),
    "pulse_dropped": Symbol("dropped", "x", colours.YELLOW),
    "detection": Symbol("detection", "o", colours.GREEN),
    "input": Symbol("input", "s", colours.SKY),
    "change": Symbol("change", "d", colours.PURPLE),
}
#: Where several apply, the last one shows. The first is for samples that the viewer does not have.
SHADINGS = {
    0: Shading("not shown", theme.MUTED, (70, 0) * (LANE_ROWS // 2)),
    Flag.SETTLING | Flag.STOLEN: Shading(
        "settling", colours.PURPLE, (*[60] * (LANE_ROWS - 2), 255, 0)
    ),
    Flag.ARTEFACT: Shading("artefact", colours.ORANGE, (55,) * LANE_ROWS),
    Flag.OVERLOAD: Shading("overload", colours.VERMILION, (0, 255, *[70] * (LANE_ROWS - 2))),
    Flag.LOST: Shading("gap", colours.YELLOW, (150, 150, 20, 20) * (LANE_ROWS // 4)),
}


class Traces(theme.Plot):
    """Draws an envelope. It reports the mouse, and leaves the moving to its owner."""

    picked = Signal(int)
    dragged = Signal(float)
    zoomed = Signal(int, float)

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.showAxis("right")
        self.getAxis("left").setWidth(52)
        self.getAxis("right").setWidth(62)
        self.getAxis("right").setTextPen(colours.SKY)
        self.getAxis("bottom").tickStrings = _clock_ticks
        self.getAxis("bottom").tickSpacing = _clock_spacing
        self.shading = pg.ImageItem(axisOrder="row-major")
        self.addItem(self.shading)
        self.curves: list[pg.PlotCurveItem] = []
        self.set_lanes(range(channels))
        self.symbols = {
            kind: pg.ScatterPlotItem(symbol=symbol.shape, brush=symbol.colour, pen=None, size=9)
            for kind, symbol in SYMBOLS.items()
        }
        for item in self.symbols.values():
            item.setZValue(1)
            self.addItem(item)
        self._labelled: object = None
        self._pressed_x = self._dragged_x = 0.0
        self._dragging = False
        self._wheel = 0

    @property
    def pixels(self) -> int:
        return max(round(float(self.getViewBox().width()) * self.devicePixelRatioF()), 100)

    def set_lanes(self, channels: range) -> None:
        """The channels that the lanes show, from the top."""
        self._channels = channels
        # The strip for events keeps its height on the screen, however many lanes there are.
        self._strip = max(len(channels) / 8, 1)
        self.setYRange(0.5 - len(channels), self._above(TOP_Y), padding=0)
        while len(self.curves) > len(channels):
            self.removeItem(self.curves.pop())
        self.curves += [self.curve(theme.TRACE, smooth=False) for _ in channels[len(self.curves) :]]

    def _above(self, y: float) -> float:
        return 0.5 + (y - 0.5) * self._strip

    def set_times(self, start_s: float, stop_s: float) -> None:
        self.setXRange(start_s, stop_s, padding=0)
        # Left to itself, pyqtgraph does this while painting, and so paints each frame twice.
        self.getViewBox().updateMatrix()

    def label_lanes(self, chosen: int, electrodes: Sequence[int], scale_uv: float) -> None:
        if self._labelled == (wanted := (chosen, electrodes, scale_uv, self._channels)):
            return
        self._labelled, roomy = wanted, len(self._channels) <= ROOMY_LANES
        names = [
            (-lane, f"ch {n}\npin {electrodes[n]}" if roomy else f"ch {n}")
            for lane, n in enumerate(self._channels)
        ]
        chosen -= self._channels.start
        self.getAxis("left").setTicks([names])
        full = units.microvolts(scale_uv)
        scale = [(REACH - chosen, f"+{full}"), (-chosen, "0"), (-REACH - chosen, f"−{full}")]
        self.getAxis("right").setTicks([scale if roomy else [(-chosen, f"±{full}")]])
        for n, curve in enumerate(self.curves):
            curve.setPen(colours.SKY if n == chosen else theme.TRACE)

    def draw_envelope(self, envelope: Envelope, rate_hz: float, scale_uv: float) -> None:
        low, high, _ = envelope.columns
        step, columns = envelope.step, low.shape[1]
        time_s = (envelope.start + (step - 1) / 2 + step * np.arange(columns)) / rate_hz
        if step > 1:
            # Up one column and down the next, so the line between two is short.
            uv = np.stack([low, high], axis=2)
            uv[:, 1::2] = uv[:, 1::2, ::-1]
            time_s, uv = time_s.repeat(2), uv.reshape(len(low), -1)
        else:
            uv = low
        heights = np.clip(uv / scale_uv, -1, 1) * REACH
        whole = not np.isnan(low).any()  # then the quicker way of joining points will do
        for n, curve in enumerate(self.curves):
            connect = "all" if whole else "finite"
            curve.setData(time_s, heights[n] - n, connect=connect, skipFiniteCheck=whole)

    def draw_flags(self, envelope: Envelope, rate_hz: float, first: int, end: int) -> None:
        """Blank columns count as not shown only between samples ``first`` and ``end``."""
        low, _, flags = envelope.columns
        starts = envelope.start + envelope.step * np.arange(low.shape[1])
        unseen = np.isnan(low) & (starts >= first) & (starts < end)
        kinds = np.zeros(low.shape, np.uint8)
        for number, flag in enumerate(SHADINGS, 1):
            kinds[(flags & int(flag)) != 0 if flag else unseen] = number
        self.shading.setVisible(bool(kinds.any()))
        if self.shading.isVisible():
            image = np.ascontiguousarray(_PATTERNS[kinds].transpose(0, 2, 1))
            self.shading.setImage(image.view(np.uint8).reshape(-1, len(starts), 4), levels=None)
            left_s, width_s = (
                (envelope.start - 0.5) / rate_hz,
                len(starts) * envelope.step / rate_hz,
            )
            self.shading.setRect(QRectF(left_s, 0.5, width_s, -len(low)))

    def draw_marks(self, marks: Marks, start_s: float, stop_s: float) -> None:
        step_s = (stop_s - start_s) * MARK_PIXELS / self.pixels
        edges_s = step_s * np.arange(start_s // step_s, stop_s // step_s + 2)
        for kind, item in self.symbols.items():
            if kind == "detection":
                places = [
                    (marks.thinned(kind, edges_s, n), 0.4 - self._channels.index(n))
                    for n in marks.series(kind)
                    if n in self._channels
                ]
            else:
                places = [(marks.thinned(kind, edges_s), self._above(STRIP_Y))]
            time_s = np.concatenate([[], *(times_s for times_s, _ in places)])
            if len(time_s) or len(item.data):
                y = np.concatenate([[], *(np.full(len(times_s), y) for times_s, y in places)])
                item.setData(x=time_s, y=y)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed_x = self._dragged_x = event.position().x()
        self._dragging = False

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not event.buttons() & Qt.MouseButton.LeftButton:
            return
        x = event.position().x()
        self._dragging |= abs(x - self._pressed_x) > 8
        if self._dragging:
            self.dragged.emit((self._dragged_x - x) / self.getViewBox().width())
            self._dragged_x = x

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if not self._dragging:
            lane = round(-self.getViewBox().mapSceneToView(event.position()).y())
            self.picked.emit(self._channels[min(max(lane, 0), len(self._channels) - 1)])

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._wheel += event.angleDelta().y()
        if notches := int(self._wheel / WHEEL_NOTCH):
            self._wheel -= notches * WHEEL_NOTCH
            box = self.getViewBox().sceneBoundingRect()
            place = (event.position().x() - box.left()) / box.width()
            self.zoomed.emit(-notches, min(max(place, 0.0), 1.0))


def legend() -> QWidget:
    """Says what each symbol and shading stands for."""
    explained: list[Symbol | Shading] = [*SYMBOLS.values(), *reversed(SHADINGS.values())]
    entries = []
    for entry in explained:
        picture = QPixmap(12, LANE_ROWS)
        picture.fill(QColor(theme.SCREEN if isinstance(entry, Shading) else theme.PANEL))
        with QPainter(picture) as painter:
            if isinstance(entry, Shading):
                for y, alpha in enumerate(entry.alphas):
                    painter.fillRect(0, y, 12, 1, theme.faded(entry.colour, alpha))
            else:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                painter.translate(6, LANE_ROWS / 2)
                brush = pg.mkBrush(entry.colour)
                pg.graphicsItems.ScatterPlotItem.drawSymbol(
                    painter, entry.shape, 10, pg.mkPen(None), brush
                )
        swatch = QLabel()
        swatch.setPixmap(picture)
        entries.append(theme.row(swatch, theme.label(entry.name, "muted"), spacing=4))
    widget, layout = QWidget(), theme.row(*entries, spacing=12)
    layout.setContentsMargins(0, 0, 0, 0)
    widget.setLayout(layout)
    return widget


def _patterns() -> NDArray[np.uint32]:
    """Shading × row, as RGBA. Shading 0 is none."""
    rgba = np.zeros((len(SHADINGS) + 1, LANE_ROWS, 4), np.uint8)
    for rows, shading in zip(rgba[1:], SHADINGS.values(), strict=True):
        rows[:, :3], rows[:, 3] = list(bytes.fromhex(shading.colour[1:])), shading.alphas
    return rgba.view(np.uint32)[..., 0]


_PATTERNS = _patterns()
_TICKS_S = (*(m * 10.0**e for e in range(-4, 1) for m in (1, 2, 5)), 10, 20, 30, 60, 120, 300, 600)


def _clock_spacing(start_s: float, stop_s: float, pixels: float) -> list[tuple[float, float]]:
    least_s = (stop_s - start_s) * 100 / max(pixels, 100)
    return [(next((tick_s for tick_s in _TICKS_S if tick_s >= least_s), _TICKS_S[-1]), 0)]


def _clock_ticks(times_s: list[float], _scale: float, spacing_s: float) -> list[str]:
    decimals = max(-math.floor(math.log10(spacing_s) + 1e-9), 0)
    return [units.clock(time_s, decimals) if time_s >= 0 else "" for time_s in times_s]
