"""The record of what the simulated chips were set to deliver."""

from collections import deque
from typing import NamedTuple

from nervelink_firmware.clocks import SYSTEM_HZ

from .models.stimulators import QUIET, Drive

#: An engine that runs for days, with nobody taking them, keeps only this many.
KEPT_CHANGES = 1 << 18


class CurrentChange(NamedTuple):
    """On the recording's clock. Cathodic currents are negative."""

    time_us: float
    electrode: int
    current_ua: float


class CurrentLog:
    """Is told every drive, and keeps the changes."""

    def __init__(self) -> None:
        self._set_ua: tuple[float, ...] = QUIET
        self._changes: deque[CurrentChange] = deque(maxlen=KEPT_CHANGES)

    def note(self, clock: int, drive: Drive) -> None:
        before, self._set_ua = self._set_ua, drive.set_ua
        for electrode, (old, new) in enumerate(zip(before, self._set_ua, strict=True)):
            if new != old:
                self._changes.append(CurrentChange(clock / (SYSTEM_HZ / 1e6), electrode, new + 0.0))

    def take(self) -> list[CurrentChange]:
        return [self._changes.popleft() for _ in range(len(self._changes))]
