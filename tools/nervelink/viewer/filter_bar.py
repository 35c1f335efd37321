"""The controls of the display's filters."""

from collections.abc import Mapping

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QWidget

from . import theme
from .filters import BANDS_HZ, NOTCHES_HZ, Filters


class FilterBar(QWidget):
    """Offers the filters that a track's rate has room for."""

    changed = Signal()

    def __init__(self, rate_hz: float) -> None:
        super().__init__()
        self._bands = {"All frequencies": None} | {
            f"{low} to {high} Hz" if high else f"Above {low} Hz": (low, high)
            for low, high in BANDS_HZ
            if 2 * (high or low) < rate_hz
        }
        self._notches = {"No notch": None} | {
            f"{hz} Hz notch": hz for hz in NOTCHES_HZ if 2 * hz < rate_hz
        }
        self.band, self.notch = self._choice(self._bands), self._choice(self._notches)
        tip = "Take the mean of the channels from each"
        self.average = theme.button("Common average", tip, self.changed.emit)
        self.average.setCheckable(True)
        self.reminder = theme.label(role="warning")
        self.changed.connect(self._remind)
        parts = (theme.label("SHOW", "heading"), self.band, self.notch, self.average)
        layout = theme.row(*parts, None, self.reminder)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)

    @property
    def filters(self) -> Filters:
        band, notch = self.band.currentText(), self.notch.currentText()
        return Filters(self._bands[band], self._notches[notch], self.average.isChecked())

    def _choice(self, names: Mapping[str, object]) -> QComboBox:
        box = QComboBox()
        box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        box.addItems(list(names))
        box.currentIndexChanged.connect(lambda _: self.changed.emit())
        return box

    def _remind(self) -> None:
        self.reminder.setText("Filtered: only what you see and hear" if self.filters else "")
