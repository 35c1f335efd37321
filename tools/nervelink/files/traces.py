"""Makes one table of the traces of a file in which each has its own rate, length and unit."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from nervelink_firmware.errors import NervelinkError

from . import header
from .table import CHUNK_ROWS, Block, Choice, Table, UnusableError, check_shape, listed

#: A reader that opens the file itself. What it adds to the stack is closed after the table's use.
Reader = Callable[[Path, Choice, ExitStack], Table]


@dataclass(frozen=True)
class Trace:
    """``read(start, stop)`` gives samples in ``unit``, which is empty if the file states none."""

    name: str
    rows: int
    rate_hz: float | None
    unit: str
    read: Callable[[int, int], ArrayLike]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Around another project's reader, which may raise anything at a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (NervelinkError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")[:100] or type(error).__name__
        raise UnusableError(
            f"it is cut off or damaged, or not {kind} ({cause}). Copy or export it again."
        ) from error


def table_of(traces: Sequence[Trace], choice: Choice, kind: str, notes: list[str]) -> Table:
    """Unless the user chooses, the signals with the highest rate are played."""
    traces = [trace for trace in traces if trace.rows]
    signals = [traces[n] for n in header.signals_among([each.label for each in traces], notes)]
    check_shape(len(signals), 1)

    def clock(trace: Trace) -> tuple[float, int]:
        # At a known rate, traces may differ in length. The shortest then counts.
        return (float(f"{trace.rate_hz:.9g}"), 0) if trace.rate_hz else (0, trace.rows)

    if choice.columns is None and len(clocks := set(map(clock, signals))) > 1:
        others = [f"{n} ({t.name!r})" for n, t in enumerate(signals) if clock(t) != max(clocks)]
        notes.append(f"Signals with a lower rate are played only by --columns: {listed(others)}.")
        signals = [trace for trace in signals if clock(trace) == max(clocks)]
    chosen = [signals[n] for n in choice.pick(len(signals))]
    if other := next((each for each in chosen if clock(each) != clock(chosen[0])), None):
        raise UnusableError(
            f"{chosen[0].name!r} and {other.name!r} differ in their sample rates. "
            "Choose columns of one rate."
        )
    rows = min(trace.rows for trace in chosen)
    if (longest := max(trace.rows for trace in chosen)) > rows + 1:
        notes.append(f"The signals have {rows} to {longest} samples, and end with the shortest.")

    def chunks() -> Iterator[Block]:
        for start in range(0, rows, CHUNK_ROWS):
            with parsing(kind):
                stop = min(start + CHUNK_ROWS, rows)
                chunk = np.column_stack([np.ravel(trace.read(start, stop)) for trace in chosen])
            yield chunk.astype(np.float64)

    table = Table(rows, len(chosen), chunks(), chosen[0].rate_hz, "file's header", notes=notes)
    table.take_scales([trace.label for trace in chosen])
    notes.append(f"The pins, from 0, get {listed([repr(trace.name) for trace in chosen])}.")
    return table
