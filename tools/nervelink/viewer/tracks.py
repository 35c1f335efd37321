"""What the viewer looks at: the last minute of a run, or a recording of any length."""

import copy
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import Block, Event, Flag, Recording, Settings
from ..recording.reader import reading_description
from .marks import Marks

#: Samples are kept, read and summarised in tiles of this many.
TILE = 1 << 14
HISTORY_S = 60
EVERY_LANE = slice(None)


class Stretch(NamedTuple):
    """Channel × time. A sample that was lost, or that the viewer does not have, is NaN."""

    uv: NDArray[np.float32]
    flags: NDArray[np.uint8]

    @classmethod
    def blank(cls, channels: int, samples: int) -> "Stretch":
        shape = (channels, samples)
        return cls(np.full(shape, np.nan, np.float32), np.zeros(shape, np.uint8))

    @classmethod
    def of(cls, block: Block, lanes: slice = EVERY_LANE) -> "Stretch":
        block = replace(block, samples=block.samples[:, lanes], flags=block.flags[:, lanes])
        uv, flags = block.microvolts().T.astype(np.float32, order="C"), block.flags.T.copy()
        uv[(flags & Flag.LOST.value) != 0] = np.nan
        return cls(uv, flags)

    def paste(self, start: int, other: "Stretch", other_start: int) -> None:
        """Take from ``other`` the samples that both cover, given where each starts."""
        first = max(start, other_start)
        last = min(start + self.uv.shape[1], other_start + other.uv.shape[1])
        if first < last:
            here, there = (slice(first - at, last - at) for at in (start, other_start))
            self.uv[:, here], self.flags[:, here] = other.uv[:, there], other.flags[:, there]


class Track(ABC):
    """Samples ``first`` up to ``end``, and their events. Sample ``n`` is at ``n / rate_hz``."""

    def __init__(self, *, rate_hz: float, channels: int, end: int, marks: Marks) -> None:
        self.rate_hz, self.channels, self.marks = rate_hz, channels, marks
        self.first, self.end = 0, end

    def read(self, start: int, stop: int, lanes: slice = EVERY_LANE) -> Stretch:
        """Those channels. Blank where the track has nothing."""
        stretch = Stretch.blank(len(range(self.channels)[lanes]), stop - start)
        for at, piece in self._pieces(max(start, self.first), min(stop, self.end), lanes):
            stretch.paste(start, piece, at)
        return stretch

    @abstractmethod
    def _pieces(self, start: int, stop: int, lanes: slice) -> Iterator[tuple[int, Stretch]]:
        """Stretches that cover these samples and none past ``end``, each with its start."""


class LiveTrack(Track):
    """The last ``HISTORY_S`` of a run."""

    def __init__(self, settings: Settings) -> None:
        channels, marks = len(settings.electrodes), Marks(asdict(settings))
        super().__init__(rate_hz=settings.rate_hz, channels=channels, end=0, marks=marks)
        self._tiles: dict[int, Stretch] = {}

    def append(self, block: Block) -> None:
        """Blocks come in order. Any that were skipped leave a blank."""
        for event in block.events:
            self.marks.note(event)
        if not len(block):
            return
        stretch, self.end = Stretch.of(block), block.start + len(block)
        for index in tiles(block.start, self.end):
            if index not in self._tiles:
                self._tiles[index] = Stretch.blank(self.channels, TILE)
            self._tiles[index].paste(index * TILE, stretch, block.start)
        oldest = (self.end - round(HISTORY_S * self.rate_hz)) // TILE
        if oldest * TILE > self.first:
            self.first = oldest * TILE
            self._tiles = {index: tile for index, tile in self._tiles.items() if index >= oldest}
            self.marks.forget_before(self.first / self.rate_hz)

    def snapshot(self) -> "LiveTrack":
        """A track that stays as this one is now. The two share their samples."""
        still = copy.copy(self)
        still._tiles, still.marks = dict(self._tiles), self.marks.copy()
        return still

    def _pieces(self, start: int, stop: int, lanes: slice) -> Iterator[tuple[int, Stretch]]:
        for index in tiles(start, stop):
            if tile := self._tiles.get(index):
                filled = self.end - index * TILE
                yield index * TILE, Stretch(tile.uv[lanes, :filled], tile.flags[lanes, :filled])


class FileTrack(Track):
    """A recording. Samples are read when they are needed, and events a few at a time."""

    def __init__(self, recording: Recording) -> None:
        with reading_description(recording):
            marks = Marks(recording.description["settings"])
        super().__init__(
            rate_hz=recording.rate_hz, channels=recording.channels, end=len(recording), marks=marks
        )
        self._recording = recording
        self._unread: Iterator[Event] = recording.read_events()
        self.events_read = False

    def read_events(self, budget_s: float) -> None:
        deadline_s = time.perf_counter() + budget_s
        for event in self._unread:
            self.marks.note(event)
            if time.perf_counter() > deadline_s:
                return
        self.events_read = True

    def _pieces(self, start: int, stop: int, lanes: slice) -> Iterator[tuple[int, Stretch]]:
        if start < stop:
            for block in self._recording.blocks(start, stop):
                yield block.start, Stretch.of(block, lanes)


def tiles(start: int, stop: int) -> range:
    """The tiles that hold samples ``start`` up to ``stop``."""
    return range(start // TILE, -(-stop // TILE)) if start < stop else range(0)
