"""The screen: traces, the chosen channel, and the controls that change only the view."""

import time
from collections.abc import Callable

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QHBoxLayout, QScrollBar, QSplitter, QVBoxLayout, QWidget

from .. import NervelinkError
from . import theme, units
from .detail import NoisePanel, ResponsePanel, SpikePanel, Subject
from .envelope import Pyramid
from .filter_bar import FilterBar
from .filters import FilteredTrack
from .sound import Sound, Speaker, SystemSpeaker
from .stepper import Stepper as Stepper
from .traces import Traces, legend
from .tracks import HISTORY_S, LiveTrack, Track

SPANS_S = (
    0.005,
    0.01,
    0.02,
    0.05,
    0.1,
    0.2,
    0.5,
    1,
    2,
    5,
    10,
    20,
    30,
    60,
    120,
    300,
    600,
    1800,
    3600,
)
#: How many channels a screen may show, of a track that has more than the first of these.
LANES = (8, 16, 32)
SCALES_UV = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
#: The panels look at what is on screen, within these bounds, up to its right edge.
ANALYSED_S = (1, 10)
#: They take turns, so that no frame pays for all three.
PANEL_TURN_S = 0.15
#: What a frame may spend on reading a recording. The rest fills in over the next ones.
READING_S = 0.02
#: The scroll bar counts in 32 bits, which at this rate last for 24 days.
BAR_HZ = 1000


class Scope(QWidget):
    """Shows a track. Its owner calls :meth:`frame` for each frame.

    Attributes
    ----------
    moving : it follows a live track, or plays a recording.
    end : the sample at the right edge.
    lanes : the channels on screen. The chosen one is always among them.
    """

    warned = Signal(str)

    def __init__(self, track: Track) -> None:
        super().__init__()
        self._live = self.moving = isinstance(track, LiveTrack)
        self._track = self._held = track
        self._pyramid: Pyramid
        self.open_speaker: Callable[[], Speaker] = SystemSpeaker
        self._sound: Sound | None = None
        self._drawn: object = None
        self._analysed: dict[int, object] = {}
        self._turn, self._turn_s, self._framed_s = 0, 0.0, time.monotonic()
        self.channel = 0

        longest_s = HISTORY_S if self._live else max(track.end / track.rate_hz, SPANS_S[0])
        spans_s = SPANS_S[: sum(span_s < longest_s for span_s in SPANS_S) + 1]
        self.span = Stepper("TIME", "[]", spans_s, min(2, spans_s[-1]), units.seconds)
        self.scale = Stepper("RANGE", "−+", SCALES_UV, 100, lambda uv: f"±{units.microvolts(uv)}")
        self.end = track.end if self._live else self._span_samples
        self.pause = theme.button("", "Space", lambda: self.set_moving(not self.moving))
        self.pause.setFixedWidth(84)
        self.listen = theme.button("Sound", "Listen to the chosen channel (S)", self._set_sound)
        self.listen.setCheckable(True)
        self.held = theme.label(role="warning")
        self.filter_bar = FilterBar(track.rate_hz)
        self.filter_bar.changed.connect(self._refilter)
        counts = tuple(dict.fromkeys(min(count, track.channels) for count in LANES))
        self.lane_count = Stepper("LANES", ",.", counts, counts[:2][-1], str)
        self.lane_count.setHidden(len(counts) == 1)
        self.lane_bar = QScrollBar(Qt.Orientation.Vertical)
        self.lanes = range(0)
        self.traces = Traces(int(self.lane_count.value))
        self.traces.picked.connect(self.choose)
        self.traces.dragged.connect(self.pan)
        self.traces.zoomed.connect(self._zoom)
        self.bar = QScrollBar(Qt.Orientation.Horizontal)
        self.bar.actionTriggered.connect(self._bar_moved)
        self.spikes, self.noise, self.response = SpikePanel(), NoisePanel(), ResponsePanel()
        self._lay_out()
        self._bind_keys()
        self._place_lanes()
        self.set_moving(self.moving)

    @property
    def shown(self) -> Track:
        """The track, or a paused run's snapshot: its ``lanes``, through any filters."""
        return self._pyramid.track

    @property
    def start(self) -> int:
        return self.end - self._span_samples

    @property
    def settled(self) -> bool:
        """The traces on screen are up to date, and whole."""
        return self._drawn == (self._view(), self.traces.pixels)

    def set_track(self, track: LiveTrack) -> None:
        """Follow a new run."""
        self._track = self._held = track
        self._refilter()
        self.set_moving(True)

    def set_moving(self, moving: bool) -> None:
        track = self._track
        if isinstance(track, LiveTrack):
            if moving or self.moving:
                self._held = track if moving else track.snapshot()
                if isinstance(self.shown, FilteredTrack):
                    self.shown.source = self._held
                else:
                    self._pyramid.track = self._held
            self.pause.setText("Pause" if moving else "Resume")
            self.held.setText("" if moving else "Paused: only the picture is held")
        else:
            if moving and self.end >= track.end:
                self.end = min(self._span_samples, track.end) if self.start > 0 else 0
            self.pause.setText("Pause" if moving else "Play")
        self.moving = moving

    def choose(self, channel: int) -> None:
        self.channel = min(max(channel, 0), self._track.channels - 1)
        self._place_lanes()
        self.setFocus()

    def pan(self, screens: float) -> None:
        self.go_to(self.end + round(screens * self._span_samples))

    def go_to(self, end: int) -> None:
        """Hold the view with this sample at its right edge, or as near as there are samples."""
        self.set_moving(False)
        earliest, latest = self._ends()
        self.end = min(max(end, earliest), latest)

    def frame(self) -> None:
        if self.lane_bar.value() != self.lanes.start:
            self._show_lanes(self.lane_bar.value())
        elif self.lane_count.value != len(self.lanes):
            self._place_lanes()
        now_s, track = time.monotonic(), self.shown
        if self.moving:
            played = self.end + round((now_s - self._framed_s) * track.rate_hz)
            self.end = track.end if self._live else min(played, track.end)
            self._play()
            if not self._live and self.end == track.end:
                self.go_to(self.end)
        self._framed_s = now_s
        if not self.settled:
            complete = self._draw()
            self._drawn = (self._view(), self.traces.pixels) if complete else None
        if now_s - self._turn_s >= PANEL_TURN_S:
            self._turn_s = now_s
            self._analyse((self._view(), self.response.train.currentIndex()))

    def silence(self) -> None:
        if self._sound:
            self._sound.speaker.close()
        self._sound = None
        self.listen.setChecked(False)

    @property
    def _span_samples(self) -> int:
        return round(self.span.value * self._track.rate_hz)

    def _refilter(self) -> None:
        """Only the channels on screen are filtered and summarised."""
        filters, lanes = self.filter_bar.filters, slice(self.lanes.start, self.lanes.stop)
        whole = not filters and len(self.lanes) == self._held.channels
        self._pyramid = Pyramid(self._held if whole else FilteredTrack(self._held, filters, lanes))

    def _place_lanes(self) -> None:
        """Move them as little as keeps the chosen channel on screen."""
        count = int(self.lane_count.value)
        self._show_lanes(min(max(self.lanes.start, self.channel + 1 - count), self.channel))

    def _show_lanes(self, first: int) -> None:
        count = int(self.lane_count.value)
        first = min(first, last_first := self._track.channels - count)
        if self.lanes != (lanes := range(first, first + count)):
            self.lanes, self.channel = lanes, min(max(self.channel, first), lanes[-1])
            self.lane_bar.setRange(0, last_first)
            self.lane_bar.setPageStep(count)
            self.lane_bar.setValue(first)
            self.lane_bar.setHidden(not last_first)
            self.traces.set_lanes(lanes)
            self._refilter()

    def _view(self) -> object:
        track = self.shown
        return track, track.marks.count, self.end, self.span.value, self.scale.value, self.channel

    def _ends(self) -> tuple[int, int]:
        """The range of ``end``. A track shorter than the screen stands where it would grow."""
        track = self.shown
        earliest = track.first + self._span_samples
        if self._live:
            return min(earliest, track.end), track.end
        return earliest, max(earliest, track.end)

    def _draw(self) -> bool:
        """Says whether all that is on screen could be read."""
        track, traces, (earliest, latest) = self.shown, self.traces, self._ends()
        if not self.moving:
            self.end = min(max(self.end, earliest), latest)
        start_s, stop_s = self.start / track.rate_hz, self.end / track.rate_hz
        envelope = self._pyramid.envelope(self.start, self.end, traces.pixels, READING_S)
        electrodes = track.marks.signal_path(stop_s)["electrodes"]
        traces.label_lanes(self.channel, electrodes, self.scale.value)
        traces.set_times(start_s, stop_s)
        traces.draw_envelope(envelope, track.rate_hz, self.scale.value)
        traces.draw_flags(envelope, track.rate_hz, track.first, track.end)
        traces.draw_marks(track.marks, start_s, stop_s)

        steps = BAR_HZ / track.rate_hz
        self.bar.setRange(round(earliest * steps), round(latest * steps))
        self.bar.setPageStep(round(self.span.value * BAR_HZ))
        self.bar.setSingleStep(max(self.bar.pageStep() // 10, 1))
        self.bar.setValue(round(self.end * steps))
        return envelope.complete

    def _analyse(self, view: object) -> None:
        panels = (self.spikes, self.noise, self.response)
        self._turn = (self._turn + 1) % len(panels)
        if self._analysed.get(self._turn) != view:
            self._analysed[self._turn] = view
            track, stop = self.shown, min(self.end, self.shown.end)
            span_s = min(max(self.span.value, ANALYSED_S[0]), ANALYSED_S[1])
            start = max(stop - round(span_s * track.rate_hz), track.first)
            subject = Subject(
                self._pyramid, self.channel, start, stop, self.scale.value, self.lanes.start
            )
            panels[self._turn].analyse(subject)

    def _zoom(self, steps: int, place: float) -> None:
        """Keep what is at ``place``, from 0 at the left to 1 at the right, where it is."""
        before = self._span_samples
        self.span.step(steps)
        if not self.moving:
            self.go_to(self.end + round((self._span_samples - before) * (1 - place)))

    def _bar_moved(self) -> None:
        self.go_to(round(self.bar.sliderPosition() * self._track.rate_hz / BAR_HZ))

    def _set_sound(self) -> None:
        try:
            if self.listen.isChecked():
                self._sound = Sound(self.open_speaker())
                return
        except NervelinkError as error:
            self.warned.emit(str(error))
        self.silence()

    def _play(self) -> None:
        try:
            if self._sound:
                self._sound.play_to(
                    self.shown, self.channel - self.lanes.start, self.end, self.scale.value
                )
        except NervelinkError as error:
            self.warned.emit(str(error))
            self.silence()

    def _lay_out(self) -> None:
        upper, lower = QWidget(), QWidget()
        screen, panels = QVBoxLayout(upper), QHBoxLayout(lower)
        screen.addLayout(
            theme.row(
                self.pause, self.listen, self.span, self.scale, self.lane_count, None, self.held
            )
        )
        screen.addWidget(self.filter_bar)
        screen.addLayout(theme.row(self.traces, self.lane_bar, spacing=2), 1)
        screen.addWidget(self.bar)
        screen.addLayout(theme.row(None, legend(), None))
        screen.setSpacing(4)
        self.traces.setMinimumHeight(260)
        for panel in (self.spikes, self.noise, self.response):
            panels.addWidget(panel, 1)
        panels.setSpacing(10)
        splitter = QSplitter(Qt.Orientation.Vertical)
        for stretch, part in ((5, upper), (2, lower)):
            splitter.addWidget(part)
            splitter.setStretchFactor(splitter.count() - 1, stretch)
        splitter.setSizes([5000, 2000])
        whole = QVBoxLayout(self)
        whole.addWidget(splitter)
        for layout in (screen, panels, whole):
            layout.setContentsMargins(0, 0, 0, 0)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def _bind_keys(self) -> None:
        actions: dict[str, Callable[[], object]] = {
            "Space": self.pause.click,
            "S": self.listen.click,
            "[": lambda: self._zoom(-1, 0.5),
            "]": lambda: self._zoom(1, 0.5),
            "-": self.scale.less.click,
            "+": self.scale.more.click,
            "=": self.scale.more.click,
            "Up": lambda: self.choose(self.channel - 1),
            "Down": lambda: self.choose(self.channel + 1),
            "Shift+Up": lambda: self.choose(self.channel - len(self.lanes)),
            "Shift+Down": lambda: self.choose(self.channel + len(self.lanes)),
            ",": self.lane_count.less.click,
            ".": self.lane_count.more.click,
            "Left": lambda: self.pan(-0.1),
            "Right": lambda: self.pan(0.1),
            "PgUp": lambda: self.pan(-1),
            "PgDown": lambda: self.pan(1),
            "Home": lambda: self.go_to(0),
            "End": lambda: self.set_moving(True) if self._live else self.go_to(self._track.end),
        }
        for key, action in actions.items():
            shortcut = QShortcut(QKeySequence(key), self)
            shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            shortcut.activated.connect(action)
