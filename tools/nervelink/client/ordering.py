"""Puts one stream's rows back in order, and asks again for those that are missing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from nervelink_firmware.protocol import WRAP, Rows

#: Holes are asked for in at most this many packets at a time, which the board can queue.
REQUESTS_AT_ONCE = 16


class Piece(NamedTuple):
    """Rows that follow one another. ``data`` is None if they are lost for good."""

    rows: int
    data: bytes | None


class RowOrder:
    """Row numbers here count from the run's first, and never wrap.

    Attributes
    ----------
    next : the first row not yet handed on.
    head : how many rows the board is known to have made.
    due : rows below this should have come by now.
    recovered : rows that came out of turn.
    """

    def __init__(self, rows: Rows, first_row: int) -> None:
        self._rows, self._first_row = rows, first_row
        self._waiting: dict[int, tuple[bytes, int]] = {}
        self._missed_s: float | None = None
        self._asked_s = -math.inf
        self.next = self.head = self.due = self.recovered = 0

    def unwrap(self, number: int) -> int:
        """The row that a packet's 32-bit number means: the one nearest to the head."""
        return self.head + (number - self._first_row - self.head + WRAP // 2) % WRAP - WRAP // 2

    def wrap(self, row: int) -> int:
        return (row + self._first_row) % WRAP

    def add(self, first: int, data: bytes, needs_events: int) -> None:
        """Keep rows until their turn, and until ``needs_events`` events have been handed on."""
        end = first + len(data) // self._rows.size
        known = self._waiting.get(first, (b"", 0))[0]
        if end > self.next and len(data) > len(known):
            self._waiting[first] = (data, needs_events)
            if end <= self.due and not known:
                self.recovered += end - max(first, self.next)
            self.due = max(self.due, end)

    def take(self, now_s: float, patience_s: float, events_done: float) -> Iterator[Piece]:
        """All that can be handed on. A hole is lost once the board has overwritten it, and it has
        been missed for ``patience_s``, which lets a late packet in."""
        size = self._rows.size
        while self.next < self.due:
            first = self.next if self.next in self._waiting else self._first_waiting
            if first <= self.next:
                data, needs_events = self._waiting[first]
                if needs_events > events_done:
                    return
                del self._waiting[first]
                if data := data[(self.next - first) * size :]:
                    self.next += len(data) // size
                    yield Piece(len(data) // size, data)
                self._missed_s = None
                continue
            self._missed_s = now_s if self._missed_s is None else self._missed_s
            lost = min(first, self._oldest_wanted) - self.next
            if lost <= 0 or now_s - self._missed_s < patience_s:
                return
            self.next += lost
            yield Piece(lost, None)
        self._missed_s = None

    def remains(self) -> Iterator[Piece]:
        """All that is waiting, when nothing more will come. The holes between are lost."""
        while self._waiting and self.next < self.due:
            if (lost := self._first_waiting - self.next) > 0:
                self.next += lost
                yield Piece(lost, None)
            yield from self.take(0.0, math.inf, math.inf)

    def requests(self, now_s: float, retry_s: float) -> list[tuple[int, int]]:
        """What to ask for now, oldest first: each a first row and a count."""
        if self.next >= self.due or now_s - self._asked_s < retry_s:
            return []
        wanted = []
        row = min(self._oldest_wanted, self._first_waiting)
        for first, (data, _) in [*sorted(self._waiting.items()), (self.due, (b"", 0))]:
            step = self._rows.per_packet
            wanted += [(start, min(step, first - start)) for start in range(row, first, step)]
            row = max(row, first + len(data) // self._rows.size, self.head - self._rows.readable)
        if wanted:
            self._asked_s = now_s
        return wanted[:REQUESTS_AT_ONCE]

    @property
    def _first_waiting(self) -> int:
        return min(self._waiting, default=self.due)

    @property
    def _oldest_wanted(self) -> int:
        """Where there is a gap anyway, the older half of the board's rows joins it. They would be
        overwritten while they were asked for, and leave a string of small gaps."""
        if self.next >= self.head - self._rows.readable:
            return self.next
        return self.head - self._rows.readable // 2
