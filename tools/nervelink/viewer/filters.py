"""Filters for the eye and the ear. They make a second track, and never change the first."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from .tracks import EVERY_LANE, TILE, Stretch, Track, tiles

#: High-passes, then band-passes.
BANDS_HZ = ((1, None), (10, None), (300, None), (1, 100), (10, 500), (300, 3000), (300, 6000))
NOTCHES_HZ = (50, 60)
NOTCH_WIDTH_HZ = 4
#: A filter that starts in mid-track first runs until what it missed has decayed to this share.
SETTLED = 1e-6
KEPT_TILES = 3


@dataclass(frozen=True)
class Filters:
    """Each edge of the band is a second-order Butterworth. All are causal."""

    band_hz: tuple[float, float | None] | None = None
    notch_hz: float | None = None
    common_average: bool = False

    def __bool__(self) -> bool:
        return self != Filters()

    def sections(self, rate_hz: float) -> NDArray[np.float64]:
        parts = [np.empty((0, 6))]
        for edge_hz, kind in zip(self.band_hz or (), ("highpass", "lowpass"), strict=False):
            if edge_hz:
                parts.append(signal.butter(2, edge_hz, kind, fs=rate_hz, output="sos"))  # type: ignore[call-overload]
        if self.notch_hz:
            quality = self.notch_hz / NOTCH_WIDTH_HZ
            parts.append(np.concatenate(signal.iirnotch(self.notch_hz, quality, rate_hz))[None])
        return np.concatenate(parts)


class _State(NamedTuple):
    """The sections' memory, and each channel's last input, which stands in during a gap."""

    memory: NDArray[np.float64]
    held_uv: NDArray[np.float32]


@dataclass
class _Tile:
    """Filtered up to sample ``end``, where ``state`` is None if there has been nothing yet."""

    stretch: Stretch
    end: int
    state: _State | None


class FilteredTrack(Track):
    """The channels ``lanes`` of a track, counted from 0. Flags and gaps stay where they are.

    ``source`` may be swapped for its snapshot, and back.
    """

    def __init__(self, source: Track, filters: Filters, lanes: slice = EVERY_LANE) -> None:
        self.source, self._filters, self._lanes = source, filters, lanes
        self.rate_hz, self.channels = source.rate_hz, len(range(source.channels)[lanes])
        self._sections = filters.sections(source.rate_hz)
        slowest = max((abs(np.roots(each[3:])).max() for each in self._sections), default=0)
        self._lead = math.ceil(math.log(SETTLED) / math.log(slowest)) if slowest else 0
        self._tiles: dict[int, _Tile] = {}

    def __getattr__(self, name: str) -> object:
        """``first``, ``end`` and ``marks`` are the source's, as it moves on."""
        return getattr(self.source, name)

    def _pieces(self, start: int, stop: int, lanes: slice) -> Iterator[tuple[int, Stretch]]:
        for index in tiles(start, stop):
            first = index * TILE
            tile = self._tiles.pop(index, None) or self._begin(index)
            self._tiles[index] = tile
            if len(self._tiles) > KEPT_TILES:
                del self._tiles[next(iter(self._tiles))]
            if tile.end < (end := min(first + TILE, self.end)):
                fresh, tile.state = self._run(tile.end, end, tile.state)
                tile.stretch.paste(first, fresh, tile.end)
                tile.end = end
            uv, flags = tile.stretch
            yield first, Stretch(uv[lanes, : end - first], flags[lanes, : end - first])

    def _begin(self, index: int) -> _Tile:
        first, before = index * TILE, self._tiles.get(index - 1)
        if before and before.end == first:
            state = before.state
        else:
            state = self._run(max(first - self._lead, min(self.first, first)), first, None)[1]
        return _Tile(Stretch.blank(self.channels, TILE), first, state)

    def _run(self, start: int, stop: int, state: _State | None) -> tuple[Stretch, _State | None]:
        if self._filters.common_average:
            uv, flags = self.source.read(start, stop)
            uv, flags = uv[self._lanes] - _common_average(uv, flags != 0), flags[self._lanes]
        else:
            uv, flags = self.source.read(start, stop, self._lanes)
        missing = np.isnan(uv)
        if not len(self._sections) or start == stop or (state is None and missing.all()):
            return Stretch(uv, flags), state
        if state is None:
            # As if the first value had always been there, so that an offset makes no step.
            first_uv = np.nan_to_num(uv[np.arange(len(uv)), missing.argmin(axis=1)])
            state = _State(signal.sosfilt_zi(self._sections)[:, None] * first_uv[:, None], first_uv)
        if missing.any():
            uv = np.column_stack([state.held_uv, uv])
            latest = np.where(missing, 0, np.arange(1, uv.shape[1]))
            uv = np.take_along_axis(uv, np.maximum.accumulate(latest, axis=1), axis=1)
        filtered, memory = signal.sosfilt(self._sections, uv, zi=state.memory)
        filtered[missing] = np.nan
        return Stretch(filtered.astype(np.float32), flags), _State(memory, uv[:, -1].copy())


def _common_average(uv: NDArray[np.float32], flagged: NDArray[np.bool_]) -> NDArray[np.float32]:
    """A flagged channel would spoil the others, so it counts only while all are flagged."""
    missing = np.isnan(uv)
    clean = ~(missing | flagged)
    counted = clean | (~missing & ~clean.any(axis=0))
    total = np.where(counted, uv, np.float32(0)).sum(axis=0)
    return np.asarray(total / np.maximum(counted.sum(axis=0), 1), np.float32)
