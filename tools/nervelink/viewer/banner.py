"""The strip that says whether current can flow, and the button that stops it."""

from typing import NamedTuple

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QFrame, QVBoxLayout

from . import theme, units
from .messages import State


class Verdict(NamedTuple):
    """``mood`` is ``off``, ``armed`` or ``alarm``."""

    mood: str
    headline: str
    detail: str


def verdict(state: State | None, *, failure: str | None, stale: bool) -> Verdict:
    """Never "disarmed" unless the board has just said so."""
    if failure:
        return Verdict("alarm", "NO BOARD", "A board that loses its host disarms by itself.")
    if state is None:
        return Verdict("alarm", "CONNECTING", "The board has not answered yet.")
    if stale:
        detail = (
            "The board is not answering. To be sure that no current flows, open the arm switch."
        )
        return Verdict("alarm", "STATE UNKNOWN", detail)
    status = state.status
    if status.armed:
        detail = "Stimulating." if status.active else "Current can flow at any moment."
        return Verdict("armed", "ARMED", detail)
    if status.fault:
        headline = "STOPPED, DISARMED" if status.held else "FAULT, DISARMED"
        return Verdict("alarm", headline, f"{units.sentence(status.fault)}.")
    switch = f"The board's arm switch is {'closed' if status.switch_closed else 'open'}."
    cause = f" Last disarmed: {status.disarmed_by}." if status.disarmed_by else ""
    return Verdict("off", "Disarmed", switch + cause)


class Banner(QFrame):
    stopped = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.headline, self.detail = theme.label(), theme.label(wrap=True)
        self.headline.setObjectName("headline")
        self.stop = theme.button("STOP  (Esc)", "End stimulation, and disarm", lambda: None)
        self.stop.setObjectName("stop")
        # On the way down: a hurried click may well end outside the button.
        self.stop.pressed.connect(self.stopped)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(14, 6, 8, 6)
        parts = theme.row(self.headline, self.detail, self.stop, spacing=16)
        parts.setStretchFactor(self.detail, 1)
        layout.addLayout(parts)

    def show_verdict(self, said: Verdict) -> None:
        theme.restyle(self, "mood", said.mood)
        self.headline.setText(said.headline)
        self.detail.setText(said.detail)


class EscapeKey(QObject):
    """Put on the application, it sees Esc even where a menu or a field would swallow it."""

    pressed = Signal()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if (
            isinstance(event, QKeyEvent)
            and event.type() in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress)
            and event.key() == Qt.Key.Key_Escape
            and not event.isAutoRepeat()
        ):
            self.pressed.emit()
        return False
