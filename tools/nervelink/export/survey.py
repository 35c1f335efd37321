"""The first of an export's two passes: what a writer must know before it begins."""

import contextlib
import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.cores import Flag

from ..data import Event
from ..recording.selection import Selection
from .tables import Table

#: The kind of event that stands for a stretch of samples with the same flags.
FLAGGED = "flagged"
BATCH_EVENTS = 1024
#: Below this, a count is still the nearest one after its microvolts are rounded to float32.
FLOAT32_COUNTS = 2**23


@contextlib.contextmanager
def surveying(selection: Selection, scratch: Path) -> Iterator["Survey"]:
    try:
        with contextlib.closing(sqlite3.connect(scratch / ".events.sqlite")) as database:
            yield Survey(selection, database)
    except sqlite3.OperationalError as error:
        raise OSError(str(error)) from None


class Survey:
    """The range of the samples, and the events in order of time.

    An hour of stimulation can hold millions of events, so they are sorted on disk.

    Attributes
    ----------
    peak_uv : the largest magnitude on any channel.
    finest_uv : the size of a count at the highest gain.
    exact_type : the smaller float that keeps every count apart.
    tables : the columns of each kind of event that occurs, ``FLAGGED`` among them.
    """

    def __init__(self, selection: Selection, database: sqlite3.Connection) -> None:
        self.selection, self._database = selection, database
        self.peak_uv, self.finest_uv = 0.0, np.inf
        self.exact_type: np.dtype[Any] = np.dtype("<f4")
        self._flagged = self._lost = 0
        tables: dict[str, Table] = defaultdict(Table)

        def rows() -> Iterator[tuple[float, str, str]]:
            for source in (selection.events(), self._scan()):
                for event in source:
                    tables[event.kind].note(event.details)
                    yield event.time_us, event.kind, json.dumps(event.details)

        database.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = 64;"
            "CREATE TABLE events (time_us REAL, kind TEXT, details TEXT);"
            "CREATE INDEX in_order ON events (time_us);"
            "CREATE INDEX by_kind ON events (kind, time_us);"
        )
        database.executemany("INSERT INTO events VALUES (?, ?, ?)", rows())
        self.tables = dict(tables)

    def batches(self, kind: str | None = None) -> Iterator[list[Event]]:
        """The events of one kind, or all, in order of time."""
        where, values = ("", ()) if kind is None else ("WHERE kind = ?", (kind,))
        cursor = self._database.execute(f"SELECT * FROM events {where} ORDER BY time_us", values)
        while rows := cursor.fetchmany(BATCH_EVENTS):
            yield [Event(name, time_us, json.loads(details)) for time_us, name, details in rows]

    def events(self, kind: str | None = None) -> Iterator[Event]:
        for batch in self.batches(kind):
            yield from batch

    def remarks(self) -> Iterator[str]:
        if self._flagged:
            lost = f"; {self._lost} of them were lost, and are zeros" if self._lost else ""
            yield f"{self._flagged} of {len(self.selection)} samples have a flag{lost}."
        if moved := sorted(self.selection.changed - {"gain_db"}):
            yield f"The settings change on the way ({', '.join(moved)}); the events say when."
        if "events_lost" in self.tables:
            yield "Some events never reached the host, so pulses may be missing: see events_lost."
        if self.selection.recording.ending is None:
            yield "The recording was cut off, or is still being made."

    def _scan(self) -> Iterator[Event]:
        """Measures the samples, and yields the flagged stretches."""
        start, flags = self.selection.start, np.zeros(self.selection.channels, np.uint8)
        for block in self.selection.blocks():
            self.peak_uv = max(self.peak_uv, float(np.abs(block.microvolts()).max()))
            self.finest_uv = min(self.finest_uv, float(block.uv_per_count.min()))
            if np.abs(block.samples).max() >= FLOAT32_COUNTS:
                self.exact_type = np.dtype("<f8")
            differs = block.flags != np.vstack([flags, block.flags[:-1]])
            for row in np.unique(np.flatnonzero(differs) // len(flags)).tolist():
                yield from self._stretch(start, block.start + row, flags)
                start, flags = block.start + row, block.flags[row]
        yield from self._stretch(start, self.selection.stop, flags)

    def _stretch(self, start: int, stop: int, flags: NDArray[np.uint8]) -> Iterator[Event]:
        if not (union := Flag(int(np.bitwise_or.reduce(flags)))):
            return
        self._flagged += stop - start
        self._lost += (stop - start) * (Flag.LOST in union)
        period_us = 1e6 / self.selection.rate_hz
        details = {
            "duration_us": (stop - start) * period_us,
            "reasons": " ".join(str(flag.name).lower() for flag in union),
            "flags": flags.tolist(),
        }
        yield Event(FLAGGED, start * period_us, details)
