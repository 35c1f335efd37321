"""Sorts a text table's columns into time, index and signals, and finds its rate and scale."""

import math
from collections.abc import Iterator

import numpy as np

from . import header, programs
from .layout import Layout
from .stamps import samples_per_unit
from .table import EVERY_COLUMN, Block, Choice, Spool, Table, UnusableError, check_shape

# Read as milliseconds, a faster time column would mean 500 kS/s or more, which no lab records.
_SURELY_SECONDS_HZ = 500
_FEWEST_RISING_ROWS = 5


def interpret(
    spool: Spool,
    layout: Layout,
    rate_hz: float | None,
    notes: list[str],
    choice: Choice = EVERY_COLUMN,
) -> Table:
    """``spool`` holds the table's columns, then the line numbers. ``rate_hz`` is the option."""
    known = programs.labels_of(layout)
    labels = known or [_label([row[n] for row in layout.header]) for n in range(layout.width)]
    rates = _title_rates(spool, layout)
    title_hz = next(iter(rates)) if len(rates) == 1 else None
    table = Table(spool.rows, 0, (), notes=notes)
    pins = []
    for column, label in enumerate(labels):
        if header.is_time_name(label) or (
            header.seconds_of(label) is not None and _rises(spool, column)
        ):
            _take_time(table, spool, column, label, rate_hz, title_hz)
        elif (
            (known or layout.header)
            and header.is_index_name(label)
            and _counts(spool, column, layout)
        ):
            notes.append(f"Column {column + 1} ({label!r}) counts the rows, and is not played.")
        elif column == 0 and _may_be_time(spool, label, layout):
            _take_unnamed_time(table, spool, rate_hz, title_hz)
        else:
            pins.append(column)
    if not pins:
        raise UnusableError("it has a time column and no signal. Export the signal as well.")
    check_shape(spool.rows, len(pins))
    signals = [pins[n] for n in header.signals_among([labels[pin] for pin in pins], notes)]
    pins = [signals[n] for n in choice.pick(len(signals))]
    table.columns = len(pins)
    table.chunks = (chunk[:, pins] for chunk in spool.chunks())
    _take_title_rate(table, rates)
    table.take_scales([labels[pin] for pin in pins], header.stated_scale_uv(layout.titles))
    return table


def _label(cells: list[str]) -> str:
    """One label from a column's name and its cell in the units row."""
    if len(cells) == 2 and cells[1].strip("-"):
        return f"{cells[0]} ({cells[1].strip('()[]')})"
    return cells[0] if cells else ""


def _rises(spool: Spool, column: int) -> bool:
    previous = first = spool.read(0, 1)[0, column]
    for chunk in spool.chunks():
        if (np.diff(chunk[:, column], prepend=previous) < 0).any():
            return False
        previous = chunk[-1, column]
    return bool(previous > first)


def _rate(spool: Spool, column: int) -> tuple[float, bool]:
    def stamps() -> Iterator[tuple[Block, Block]]:
        return ((chunk[:, column], chunk[:, -1]) for chunk in spool.chunks())

    first, last = (float(spool.read(row, row + 1)[0, column]) for row in (0, spool.rows - 1))
    return samples_per_unit(stamps, spool.rows, first, last)


def _counts(spool: Spool, column: int, layout: Layout) -> bool:
    steps = np.diff(spool.read(0, min(spool.rows, 100))[:, column])
    if layout.width == 1 or not len(steps) or np.median(steps) != 1:
        return False
    if _wraps_evenly(spool, column):
        return True
    _rate(spool, column)  # refuses a gap
    return True


def _wraps_evenly(spool: Spool, column: int) -> bool:
    """Whether a counter starts again now and then. Raises if it also skips a row."""
    ends = [(chunk[:, column].min(), chunk[:, column].max()) for chunk in spool.chunks()]
    lowest, highest = np.min(ends), np.max(ends)
    previous, period = spool.read(0, 1)[0, column] - 1, highest - lowest + 1
    if lowest not in (0, 1) or period >= spool.rows + previous + 1 - lowest:
        return False
    for chunk in spool.chunks():
        counts = np.append(previous, chunk[:, column])
        for row in np.flatnonzero(np.diff(counts) % period != 1)[:1]:
            raise UnusableError(
                f"line {chunk[row, -1]:.0f}: the row counter goes from {counts[row]:g} to "
                f"{counts[row + 1]:g}, so it has a gap. Keep the rows on one side of it."
            )
        previous = counts[-1]
    return True


def _may_be_time(spool: Spool, label: str, layout: Layout) -> bool:
    if layout.width == 1 or header.scale_uv_of(label) or header.is_channel_name(label):
        return False
    steps = np.diff(spool.read(0, min(spool.rows, 1000))[:, 0])
    # A few steps back are allowed, so that a faulty time column is reported and not played.
    return (
        spool.rows >= _FEWEST_RISING_ROWS
        and bool((steps < 0).mean() <= 0.02 and (steps > 0).mean() >= 0.02)
        and _is_steady(steps)
    )


def _is_steady(steps: Block) -> bool:
    """Whether most steps are the same, or differ by one rounding digit, as no signal's do."""
    low, high = np.quantile(steps, [0.05, 0.95])
    near = np.isclose(steps, low, rtol=0.02, atol=0) | np.isclose(steps, high, rtol=0.02, atol=0)
    return bool(high > 0 and (near.mean() > 0.8 or (low > 0 and high < 3 * low)))


def _take_time(
    table: Table,
    spool: Spool,
    column: int,
    label: str,
    rate_hz: float | None,
    title_hz: float | None,
) -> None:
    if spool.rows < 2:
        table.rate_hint = "one time stamp gives no sample rate"
        return
    per_unit, coarse = _rate(spool, column)
    if coarse:
        table.notes.append(f"The stamps in {label!r} are too coarse to show a lost row.")
    unit_s = header.seconds_of(label)
    if unit_s is None:
        if (known_hz := rate_hz or title_hz) and _fits(per_unit, known_hz):
            return
        if per_unit < _SURELY_SECONDS_HZ or not header.has_bare_time_name(label):
            table.rate_hint = (
                f"the time column {label!r} is not marked s, ms or µs "
                f"(it means {per_unit:.10g} Hz in s, {per_unit * 1e3:.10g} Hz in ms)"
            )
            if rate_hz is not None:
                table.notes.append(f"--rate {rate_hz:.10g} is used; {table.rate_hint}.")
            return
        table.notes.append(f"The time column {label!r} has no unit, and is read as seconds.")
    found_hz = float(f"{per_unit / (unit_s or 1):.14g}")
    if table.rate_hz is not None and not math.isclose(found_hz, table.rate_hz, rel_tol=1e-4):
        raise UnusableError(
            f"its time columns give {table.rate_hz:g} Hz and {found_hz:g} Hz. "
            "Save each rate in a file of its own."
        )
    table.rate_hz, table.rate_from = found_hz, "time column"


def _fits(per_unit: float, rate_hz: float) -> bool:
    return any(math.isclose(per_unit * units, rate_hz, rel_tol=1e-3) for units in (1, 1e3, 1e6))


def _take_unnamed_time(
    table: Table, spool: Spool, rate_hz: float | None, title_rate_hz: float | None
) -> None:
    """Leaves out a first column that only looks like time, if a known rate bears that out."""
    naming = "name the columns in a header line, such as 'time (s)' or 'ch0 (uV)'"
    try:
        per_unit, _ = _rate(spool, 0)
    except UnusableError as error:
        raise UnusableError(f"{error} If the first column is a signal, {naming}.") from error
    rate_hz = rate_hz or title_rate_hz
    if rate_hz is None:
        table.rate_hint = (
            f"its first column looks like time or an index, but has no unit ({per_unit:.10g} Hz "
            f"in s, {per_unit * 1e3:.10g} Hz in ms)"
        )
    elif per_unit == 1 or _fits(per_unit, rate_hz):
        table.notes.append("The first column rises evenly like time, and is not played.")
    else:
        raise UnusableError(
            f"its first column rises like time, in steps of {1 / per_unit:g}, which do not fit "
            f"{rate_hz:g} Hz. Correct --rate, or {naming}."
        )


def _title_rates(spool: Spool, layout: Layout) -> dict[float, int]:
    """The numbers below the titles show which mark is decimal. Semicolons cast doubt on points."""
    dialect, first = layout.dialect, spool.read(0, min(spool.rows, 1000))
    unsure = dialect.separator == ";" and dialect.decimal == "." and (first % 1 == 0).all()
    grouping = "" if unsure else ".,".replace(dialect.decimal, "")
    return header.stated_rates_hz(layout.titles, grouping)


def _take_title_rate(table: Table, rates: dict[float, int]) -> None:
    if table.rate_hz is not None:
        table.notes += [
            f"Line {line} states {rate_hz:.10g} Hz, but the time column gives {table.rate_hz:.10g}."
            for rate_hz, line in rates.items()
            if not math.isclose(rate_hz, table.rate_hz, rel_tol=1e-4)
        ]
    elif len(rates) == 1:
        table.rate_hz, line = rates.popitem()
        table.rate_from = f"title on line {line}"
    elif rates:
        table.rate_hint = f"lines {' and '.join(map(str, rates.values()))} state different rates"
