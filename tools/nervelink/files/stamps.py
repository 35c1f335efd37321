"""The sample rate that a column of time stamps shows, allowing for their rounding."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from .table import Block, UnusableError

Stamps = Callable[[], Iterator[tuple[Block, Block]]]
"""Walks a column from its start, in chunks of stamps and their line numbers."""

_JITTER_STEPS = 0.01
_FEWEST_DIGITS = 5  # no program writes fewer significant digits, though round stamps show fewer
_MOST_DIGITS = 14
_REMEDY = "Mend the rows, or delete the column and pass --rate to play them evenly."


def samples_per_unit(stamps: Stamps, rows: int, first: float, last: float) -> tuple[float, bool]:
    """The roundest rate that fits, and whether the stamps are too coarse to show a lost row.

    Raises if the stamps have a gap or are uneven.
    """
    step = (last - first) / (rows - 1)
    if not 1e-15 < step < 1e15:
        raise UnusableError(f"its time or index column runs from {first:g} to {last:g}. {_REMEDY}")
    largest = max(abs(first), abs(last))
    quantum = _quantum(stamps, largest)
    # Stamps that were once float32 are rounded to that, whatever digits they show.
    single = float(np.spacing(np.float32(min(largest, 1e30))))
    rounding = max(quantum, single if single < step / 4 else 0.0)

    row, previous, jumps, drift = 0, first - step, 0, 0.0
    worst = (-1.0, 0, 0.0, 0.0)
    for times, lines in stamps():
        errors = np.abs(np.diff(times, prepend=previous) - step)
        at = int(errors.argmax())
        if errors[at] > worst[0]:
            worst = (errors[at], int(lines[at]), times[at - 1] if at else previous, times[at])
        jumps += int((errors >= 0.45 * step).sum())
        even = first + step * np.arange(row, row + len(times))
        drift = max(drift, float(np.abs(times - even).max()))
        row, previous = row + len(times), times[-1]

    # Coarse rounding makes jumps all the time, and a lost row makes one.
    coarse = quantum > 1.5 * step or (quantum > 0.45 * step and jumps >= max(3, rows / 20))
    if drift > rounding + _JITTER_STEPS * step or (jumps and not coarse):
        _, line, before, after = worst
        raise UnusableError(
            f"line {line}: the time or index goes from {before:.12g} to {after:.12g}, where the "
            f"mean step is {step:.6g}, so it has a gap or is uneven. {_REMEDY}"
        )
    doubt = 2 * (drift + math.ulp(largest)) / (last - first) + 1e-12
    candidates = (float(f"{1 / step:.{digits}e}") for digits in range(17))
    return next(rate for rate in candidates if abs(rate * step - 1) <= doubt), coarse


def rate_of(stamps: ArrayLike) -> float:
    """The same for an array, whose samples stand in for lines."""
    times = np.ravel(stamps).astype(np.float64)
    numbered = (times, np.arange(1.0, len(times) + 1))
    return samples_per_unit(lambda: iter([numbered]), len(times), times[0], times[-1])[0]


def _quantum(stamps: Stamps, largest: float) -> float:
    """The last digit of the largest stamp, for fixed decimals or fixed significant digits."""
    top = math.floor(math.log10(largest))
    decimals, digits = -top, _FEWEST_DIGITS
    for times, _ in stamps():
        times = times[np.abs(times) > largest * 1e-15]
        mantissas = times / 10 ** np.floor(np.log10(np.abs(times)))
        while decimals < _MOST_DIGITS - top and not _is_whole(times * 10.0**decimals):
            decimals += 1
        while digits < _MOST_DIGITS and not _is_whole(mantissas * 10.0 ** (digits - 1)):
            digits += 1
    return 10.0 ** max(-decimals, top - digits + 1)


def _is_whole(values: Block) -> bool:
    return bool(np.allclose(values, values.round(), rtol=2e-15, atol=0))
