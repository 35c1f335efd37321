"""What every signal offers, and the limits that all of them share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.chips import PINS
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError

MAX_PINS = PINS
MAX_SECONDS = 7 * 24 * 3600
MAX_UV = 1e9
MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 250e6

Block = NDArray[np.float64]
"""Samples on their way in, time × column."""


class Signal(ABC):
    """Microvolts on the electrode pins, at one value a frame.

    Attributes
    ----------
    pins : number of columns; column ``n`` feeds electrode pin ``n``.
    frames : length, at ``FRAME_HZ``.
    description : where the signal came from, ready for JSON.
    notes : one-line remarks for the user on anything that was inferred.
    """

    def __init__(self, *, pins: int, frames: int) -> None:
        self.pins = pins
        self.frames = frames
        self.description: dict[str, Any] = {}
        self.notes: list[str] = []

    def read(self, start_frame: int, frames: int) -> NDArray[np.float32]:
        """A new array of microvolts, frames × pins.

        A frame has the same bits however the calls are cut or ordered. The first value holds
        before frame 0, and the last one after the end.
        """
        out = np.empty((frames, self.pins), np.float32)
        if 0 <= start_frame < start_frame + frames <= self.frames:
            self._fill(start_frame, out)
            return out
        before = min(max(-start_frame, 0), frames)
        inside = min(max(self._frames_until_hold(start_frame, frames), before), frames)
        if before:
            self._fill(0, out[:1])
            out[1:before] = out[0]
        if inside > before:
            self._fill(start_frame + before, out[before:inside])
        if inside < frames:
            self._fill(self.frames - 1, out[-1:])
            out[inside:-1] = out[-1]
        return out

    def _frames_until_hold(self, start_frame: int, frames: int) -> int:
        return self.frames - start_frame

    @abstractmethod
    def _fill(self, start_frame: int, out: NDArray[np.float32]) -> None:
        """Writes frames that all lie within the signal."""


class _Looped(Signal):
    def __init__(self, signal: Signal) -> None:
        super().__init__(pins=signal.pins, frames=signal.frames)
        self.description = {**signal.description, "looped": True}
        self.notes = list(signal.notes)
        self._signal = signal

    def _frames_until_hold(self, start_frame: int, frames: int) -> int:
        return frames

    def _fill(self, start_frame: int, out: NDArray[np.float32]) -> None:
        while len(out):
            start_frame %= self.frames
            count = min(len(out), self.frames - start_frame)
            self._signal._fill(start_frame, out[:count])
            start_frame, out = 0, out[count:]


def looped(signal: Signal) -> Signal:
    """Repeats ``signal`` for ever. ``frames`` stays the length of one turn."""
    return _Looped(signal)


def frames_in(seconds: float) -> int:
    """The frames in a duration that the user asked for."""
    if not 1 / FRAME_HZ <= seconds <= MAX_SECONDS:
        raise NervelinkError(
            f"a length of {seconds:g} s is out of range. "
            f"Pass --seconds between {1 / FRAME_HZ:g} (one frame) and {MAX_SECONDS} (a week)."
        )
    return round(seconds * FRAME_HZ)
