"""All that a page shows of a recording, gathered in one pass and in flat memory."""

from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.cores import Flag

from ..recording.selection import Selection
from .envelope import Envelope

#: The samples in one segment of a spectrum.
SEGMENT = 256
#: From each block, which is plenty for an average.
MAX_SEGMENTS = 16

Spectrum = tuple[NDArray[np.floating], NDArray[np.floating]]


class Outline:
    """Traces are numbered by their place in ``channels``. A sound sample is one without a flag.

    Attributes
    ----------
    time_s : where each column of the page begins.
    counts : how many events there are of each kind.
    marks : for each kind of event and each flag that occurs, the columns in which it does.
    """

    def __init__(self, selection: Selection, channels: list[int]) -> None:
        self.selection, self.channels = selection, channels
        traces = len(channels)
        self._all, self._sound, self._doubt = (
            Envelope(len(selection), selection.rate_hz, width)
            for width in (traces, 2 * traces, traces)
        )
        self.time_s = self._all.time_s + selection.start_s
        self._squares, self._samples, self._segments = np.zeros((3, traces))
        self._power = np.zeros((SEGMENT // 2 + 1, traces))
        self._window = np.hanning(SEGMENT + 1)[:-1]
        self.counts: Counter[str] = Counter()
        self.marks: dict[str | Flag, NDArray[np.bool_]] = defaultdict(
            lambda: np.zeros(len(self.time_s), bool)
        )

        for event in selection.events():
            self.counts[event.kind] += 1
            self.marks[event.kind][self._columns(event.time_us)] = True
        for block in selection.blocks():
            microvolts, flags = block.microvolts()[:, channels], block.flags[:, channels]
            self._add(block.start - selection.start, microvolts, flags)
            union = np.bitwise_or.reduce(flags, axis=1)
            for flag in Flag(int(np.bitwise_or.reduce(union))):
                self.marks[flag][self._columns(block.time_us[union & flag != 0])] = True

    def sound(self, trace: int) -> NDArray[np.float64]:
        """Column × (lowest, highest) of the sound samples; NaN where there are none."""
        extremes = self._sound.low[:, [trace, trace + len(self.channels)]] * [1, -1]
        return np.where(np.isfinite(extremes), extremes, np.nan)

    def doubtful(self, trace: int) -> NDArray[np.float64]:
        """The same of all samples, in and beside the columns with a flag other than LOST."""
        flagged = self._doubt.high[:, trace] > 0
        near = np.convolve(flagged, [1, 1, 1])[1:-1] > 0
        extremes = np.column_stack([self._all.low[:, trace], self._all.high[:, trace]])
        return np.where(near[:, None], extremes, np.nan)

    def rms_uv(self, trace: int) -> float | None:
        samples = self._samples[trace]
        return float(np.sqrt(self._squares[trace] / samples)) if samples else None

    def spectrum(self, trace: int) -> Spectrum | None:
        """Hertz and µV/√Hz, by Welch's method over segments that are sound throughout."""
        if not self._segments[trace]:
            return None
        rate_hz = self.selection.rate_hz
        scale = 2 / (self._segments[trace] * rate_hz * np.square(self._window).sum())
        density = np.sqrt(scale * self._power[:, trace])
        return np.fft.rfftfreq(SEGMENT, 1 / rate_hz)[1:-1], density[1:-1]

    def _columns(self, time_us: NDArray[np.float64] | float) -> NDArray[np.intp]:
        nudge_s = 1e-9  # past rounding, so that a column's first sample is its own
        return np.asarray(np.searchsorted(self.time_s, time_us / 1e6 + nudge_s) - 1)

    def _add(self, start: int, microvolts: NDArray[np.float64], flags: NDArray[np.uint8]) -> None:
        sound = flags == 0
        self._all.add(start, microvolts)
        self._doubt.add(start, flags & ~np.uint8(Flag.LOST))
        # Infinity hides a sample only from a minimum, so the highs are found as lows too.
        both_ways = np.hstack([microvolts, -microvolts])
        self._sound.add(start, np.where(np.tile(sound, 2), both_ways, np.inf))
        self._squares += np.square(microvolts * sound).sum(axis=0)
        self._samples += sound.sum(axis=0)

        shape = (len(sound) // SEGMENT, SEGMENT, len(self.channels))
        whole = slice(shape[0] * SEGMENT)
        usable = sound[whole].reshape(shape).all(axis=1)
        chosen = np.flatnonzero(usable.any(axis=1))
        chosen = chosen[:: len(chosen) // MAX_SEGMENTS + 1]
        segments = microvolts[whole].reshape(shape)[chosen] * self._window[:, None]
        power = np.square(np.abs(np.fft.rfft(segments, axis=1)))
        self._power += (power * usable[chosen, None]).sum(axis=0)
        self._segments += usable[chosen].sum(axis=0)
