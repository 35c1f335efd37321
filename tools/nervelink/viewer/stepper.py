"""A control for one of the view's sizes."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from . import theme


class Stepper(QWidget):
    """Chooses from a ladder of values."""

    def __init__(
        self,
        name: str,
        keys: str,
        values: tuple[float, ...],
        value: float,
        wording: Callable[[float], str],
    ) -> None:
        super().__init__()
        self._values, self._wording, self.value = values, wording, value
        self.less = theme.button("−", f"Smaller ({keys[0]})", lambda: self.step(-1))
        self.more = theme.button("+", f"Larger ({keys[1]})", lambda: self.step(1))
        self.reading = theme.label()
        self.reading.setFixedWidth(62)
        self.reading.setAlignment(Qt.AlignmentFlag.AlignCenter)
        layout = theme.row(theme.label(name, "heading"), self.less, self.reading, self.more)
        layout.setContentsMargins(12, 0, 0, 0)
        self.setLayout(layout)
        self.step(0)

    def step(self, steps: int) -> None:
        last = len(self._values) - 1
        place = min(max(self._values.index(self.value) + steps, 0), last)
        self.value = self._values[place]
        self.reading.setText(self._wording(self.value))
        self.less.setEnabled(place > 0)
        self.more.setEnabled(place < last)
