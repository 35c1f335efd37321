"""Moves a stretch of a run onto a recording's clock."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nervelink_firmware.cores import Flag
from nervelink_firmware.errors import NervelinkError

from ..data import Block, Event


class Excerpt:
    """Begins with the first sample after ``after_us``, and ends if samples leave the rate's grid.

    With ``after_us`` None it is the whole run, and times stay as they are.
    """

    def __init__(self, rate_hz: float, *, after_us: float | None) -> None:
        self._period_us, self._after_us = 1e6 / rate_hz, after_us
        self._origin_us = 0.0 if after_us is None else None
        self._early_events: list[Event] = []
        self._samples = 0
        self._off_grid = False
        self.lost_samples = 0

    def of(self, block: Block) -> Block:
        events, first = [*self._early_events, *block.events], 0
        if self._origin_us is None:
            first = int(np.searchsorted(block.time_us, self._after_us or 0.0, side="right"))
            if first < len(block):
                self._origin_us = float(block.time_us[first])
        self._early_events = events if self._origin_us is None else []

        time_us = block.time_us[first:] - (self._origin_us or 0.0)
        due_us = (self._samples + np.arange(len(time_us))) * self._period_us
        astray = np.flatnonzero(np.abs(time_us - due_us) > 0.25)
        self._off_grid = bool(len(astray))
        count = int(astray[0]) if len(astray) else len(time_us)
        rows = slice(first, first + count)
        self._samples += count
        self.lost_samples += int(np.count_nonzero(block.flags[rows, 0] & Flag.LOST))
        return replace(
            block,
            start=self._samples - count,
            time_us=time_us[:count],
            samples=block.samples[rows],
            flags=block.flags[rows],
            uv_per_count=block.uv_per_count[rows],
            events=tuple(self._moved(events)),
        )

    def check(self) -> None:
        """Raise if the last block was cut short."""
        if self._off_grid:
            raise NervelinkError(
                "the sample rate changed, and a recording has one rate. What came before is kept; "
                "start another recording."
            )

    def _moved(self, events: list[Event]) -> Iterator[Event]:
        """Of what began before the first sample, only what still matters then."""
        if self._origin_us is None:
            return
        for event in events:
            time_us = event.time_us - self._origin_us
            if time_us >= 0 or self._after_us is None:
                yield Event(event.kind, time_us, event.details)
            elif event.kind == "gap" and (left_us := event.duration_us + time_us) > 0:
                samples = round(left_us / self._period_us)
                yield Event("gap", 0.0, {"samples": samples, "duration_us": left_us})
            elif event.kind == "filter" or "gain_db" in event.details:
                yield Event(event.kind, 0.0, event.details)
