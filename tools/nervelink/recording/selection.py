"""The part of a recording that is to be exported or drawn."""

import math
import os
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from nervelink_firmware.errors import NervelinkError

from ..data import SETTING_KINDS, SIGNAL_PATH, Block, Event
from .reader import Recording, open_recording, reading_description

BLOCK_SAMPLES = 1 << 14


class Selection:
    """Samples ``start:stop`` and their events. The caller will read the samples ``passes`` times.

    Attributes
    ----------
    settings : those of ``SIGNAL_PATH`` at the first sample.
    changed : the names of those that change later on.
    """

    def __init__(
        self,
        recording: Recording | str | os.PathLike[str],
        start_s: float,
        seconds: float | None,
        *,
        on_progress: Callable[[float], object] | None,
        passes: int,
    ) -> None:
        if not isinstance(recording, Recording):
            recording = open_recording(recording)
        if not len(recording):
            raise NervelinkError(f"{recording.folder} holds no samples. Choose another recording.")
        if not 0 <= start_s < recording.duration_s:
            raise NervelinkError(
                f"the recording has no sample at {start_s:g} s. "
                f"Start from 0 to under {recording.duration_s:g} s."
            )
        if seconds is not None and not seconds > 0:
            raise NervelinkError(f"{seconds:g} s is no length. Give more than 0 s.")
        self.recording = recording
        self.name = os.fsencode(recording.folder.resolve().name).decode(errors="replace")
        self.rate_hz, self.channels = recording.rate_hz, recording.channels
        self.start = min(round(start_s * self.rate_hz), len(recording) - 1)
        wanted = math.inf if seconds is None else max(1, seconds * self.rate_hz)
        self.stop = self.start + round(min(wanted, len(recording) - self.start))
        self.start_s, self.stop_s = self.start / self.rate_hz, self.stop / self.rate_hz
        self.duration_s = len(self) / self.rate_hz
        self._on_progress, self._work, self._done = on_progress, passes * len(self), 0
        with reading_description(recording):
            description = recording.description
            self.started = datetime.fromisoformat(description["started"])
            self.software, self._board = description["software"], description["gateware"]["board"]
            amplifier = description["chip"]["recording"]["amplifier"]
            self.amplifier_hz = (amplifier["high_pass_hz"], amplifier["low_pass_hz"])
            self.settings, self.changed = self._follow_settings()

    def __len__(self) -> int:
        return self.stop - self.start

    def blocks(self) -> Iterator[Block]:
        for block in self.recording.blocks(self.start, self.stop, samples=BLOCK_SAMPLES):
            yield block
            self._done += len(block)
            if self._on_progress:
                self._on_progress(self._done / self._work)

    def events(self) -> Iterator[Event]:
        """As they were written, which is not always in order of time."""
        return filter(self.holds, self.recording.read_events())

    def holds(self, event: Event) -> bool:
        """Selections that adjoin share no event, and the last has those after the last sample."""
        time_s = event.time_us / 1e6
        return time_s >= self.start_s and (time_s < self.stop_s or self.stop == len(self.recording))

    def origin(self) -> str:
        """What made the samples, so that no copy of a simulation passes for a measurement."""
        recording, board = self.recording, str(self._board)
        if recording.simulated:
            return "simulated board, no real electrodes"
        return f"{board} with emulated chips, no real electrodes" if recording.emulated else board

    def caption(self) -> str:
        return (
            f"{self.name}: recorded {self.started:%Y-%m-%d %H:%M:%S %Z} with {self.software} "
            f"({self.origin()})"
        )

    def _follow_settings(self) -> tuple[dict[str, Any], set[str]]:
        settings = {name: self.recording.description["settings"][name] for name in SIGNAL_PATH}
        changed = set()
        # No event has both, so each setting is followed in the order in which it changed.
        for marker in ("gain_db", "band_hz"):
            for event in self.recording.read_events(marker):
                if event.kind not in SETTING_KINDS:
                    continue
                for name in event.details.keys() & settings.keys():
                    if event.time_us / 1e6 < self.start_s:
                        settings[name] = event.details[name]
                    elif self.holds(event) and event.details[name] != settings[name]:
                        changed.add(name)
        return settings, changed
