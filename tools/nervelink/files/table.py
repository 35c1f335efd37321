"""What a reader finds in a file, and the temporary store that keeps samples out of memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nervelink_firmware.chips import PINS
from nervelink_firmware.errors import NervelinkError

from . import header

CHUNK_ROWS = 16_384
MAX_COLUMNS = 1024

Block = NDArray[np.float64]
"""Samples, time × column."""


class UnusableError(NervelinkError):
    """A fault in a file. ``open_signal`` puts the file's name in front of the message."""


@dataclass
class Table:
    """Samples in their stored units, with whatever the file says about them.

    ``chunks`` can be walked once. ``rate_from`` says where the rate is stated; without a rate,
    ``rate_hint`` tells the user why there is none.
    """

    rows: int
    columns: int
    chunks: Iterable[Block]
    rate_hz: float | None = None
    rate_from: str = ""
    rate_hint: str = "the file does not state its sample rate"
    scales_uv: list[float] | None = None
    scale_hint: str = "the file does not state its unit"
    notes: list[str] = field(default_factory=list)

    def take_scales(self, labels: Sequence[str], common_uv: float | None = None) -> None:
        """From each column's label, or else what the file states for all of them."""
        scales = [header.scale_uv_of(label) or common_uv for label in labels]
        known = [scale for scale in scales if scale is not None]
        if len(known) == len(scales):
            self.scales_uv = known
        elif known:
            unmarked = labels[scales.index(None)]
            self.scale_hint = f"the column {unmarked!r} is not marked V, mV, µV or nV"
            self.notes.append(f"--scale-uv applies to every column, since {self.scale_hint}.")


@dataclass(frozen=True)
class Choice:
    """Which of a file's signal columns go to how many pins. By default, all of them in order."""

    columns: Sequence[int] | None = None
    pins: int = PINS

    def pick(self, count: int) -> list[int]:
        if self.columns is None and count > self.pins:
            raise UnusableError(
                f"it has {count} columns, and the chip has {self.pins} pins. "
                f"Choose at most {self.pins} with --columns, such as 0-{self.pins - 1}."
            )
        picked = list(range(count) if self.columns is None else self.columns)
        if not 0 < len(picked) <= self.pins:
            raise UnusableError(f"{len(picked)} columns are chosen. Choose 1 to {self.pins}.")
        for column in picked:
            if not isinstance(column, int | np.integer) or not 0 <= column < count:
                raise UnusableError(
                    f"it has no signal column {column}. Pass --columns from 0 to {count - 1}."
                )
        return [int(column) for column in picked]


EVERY_COLUMN = Choice()


def listed(items: Sequence[str]) -> str:
    return ", ".join(items if len(items) <= 8 else [*items[:3], "…", items[-1]])


def check_shape(rows: int, columns: int) -> None:
    """Refuses a table that is empty, or far too wide."""
    if rows == 0 or columns == 0:
        raise UnusableError("it holds no samples. Check that the export finished.")
    if rows <= PINS < columns:
        raise UnusableError(
            f"it has {columns} columns. With {rows} rows it looks transposed: save it with time "
            "down the rows."
        )
    if columns > MAX_COLUMNS:
        raise UnusableError(f"it has {columns} columns. Keep at most {MAX_COLUMNS}.")


class Spool:
    """Rows in an anonymous temporary file, which goes away with this object."""

    def __init__(self, columns: int, dtype: DTypeLike) -> None:
        self.rows = 0
        self._columns = columns
        self._dtype = np.dtype(dtype)
        self._row_bytes = columns * self._dtype.itemsize
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (the finalizer closes it)
        weakref.finalize(self, self._file.close)

    def append(self, block: Block) -> None:
        try:
            self._file.seek(self.rows * self._row_bytes)
            self._file.write(block.astype(self._dtype).tobytes())
            self._file.flush()
        except OSError as error:
            raise UnusableError(
                f"its samples cannot be stored in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space, or set TMPDIR to another folder."
            ) from error
        self.rows += len(block)

    def read(self, start: int, stop: int) -> Block:
        """Any range of rows; the first and last rows stand in for those beyond the ends."""
        rows = np.arange(start, stop).clip(0, self.rows - 1)
        with self._lock:
            self._file.seek(int(rows[0]) * self._row_bytes)
            data = self._file.read(int(rows[-1] - rows[0] + 1) * self._row_bytes)
        block = np.frombuffer(data, self._dtype).reshape(-1, self._columns)
        return np.asarray(block.take(rows - rows[0], axis=0), np.float64)

    def chunks(self) -> Iterator[Block]:
        for start in range(0, self.rows, CHUNK_ROWS):
            yield self.read(start, min(start + CHUNK_ROWS, self.rows))
