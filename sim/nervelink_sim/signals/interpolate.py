"""The inner loops of the resampler: a Farrow interpolator, eight pins at a time.

The input is a grid of samples whose band ends at a quarter of its rate. Between each two points,
a windowed sinc through the neighbours is written as a polynomial in time, once; each frame then
costs one Horner evaluation.
"""

from functools import cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..models.lanes import LANES, load, store
from .base import Block

TAPS = 16
_TERMS = 7  # a polynomial of degree 6 follows the band's highest frequency within −124 dB
_BATCH_FRAMES = 256
_KAISER_BETA = 12.3

Polynomials = NDArray[np.float32]
"""Term × interval × pin, with the pins padded to a whole number of ``LANES``."""


@cache
def _weights() -> Block:
    """Term × tap: what each neighbour adds to each power of the time from mid-interval."""
    times = np.polynomial.chebyshev.chebpts2(_TERMS) / 2
    distances = times[:, None] + (TAPS - 1) / 2 - np.arange(TAPS)
    taps = np.sinc(distances) * np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distances / TAPS) ** 2))
    taps /= taps.sum(axis=1, keepdims=True)  # so that a DC offset leaves no ripple
    return np.linalg.solve(np.vander(times, increasing=True), taps).astype(np.float64)


def fit(grid: Block) -> Polynomials:
    """The polynomials for all intervals of ``grid`` (time × pins) that have ``TAPS`` neighbours."""
    points, pins = grid.shape
    padded = np.zeros((points, -(-pins // LANES) * LANES))
    padded[:, :pins] = grid
    polynomials = np.empty((_TERMS, points - TAPS + 1, padded.shape[1]), np.float32)
    _correlate(padded.ravel(), padded.shape[1], _weights(), polynomials.reshape(_TERMS, -1))
    return polynomials


@njit(cache=True, nogil=True)
def _correlate(grid: Block, stride: int, weights: Block, out: Polynomials) -> None:
    for term in range(_TERMS):
        for n in range(out.shape[1]):
            total = 0.0
            for tap in range(TAPS):
                # An unsigned index needs no check for a negative one, so the loop vectorises.
                total += weights[term, tap] * grid[np.uint64(n + tap * stride)]
            out[term, n] = total


@njit(cache=True, nogil=True)
def evaluate(
    polynomials: Polynomials,
    first_interval: int,
    origin: float,
    step: float,
    start_frame: int,
    out: NDArray[np.float32],
) -> int:
    """Fills ``out`` (C order) until it is full or the polynomials end; returns the frames done.

    Frame ``n`` lies at ``origin + step·n`` on the grid, and ``start_frame`` must not lie before
    ``first_interval``: nothing checks the indices.
    """
    _, intervals, lanes = polynomials.shape
    frames, pins = out.shape
    groups = lanes // LANES
    starts, times = np.empty(_BATCH_FRAMES, np.int32), np.empty(_BATCH_FRAMES, np.float32)
    padded = np.empty((_BATCH_FRAMES, lanes), np.float32)
    # Short loops over a batch keep the processor busy; one long loop would wait on each step.
    for done in range(0, frames, _BATCH_FRAMES):
        wanted = min(_BATCH_FRAMES, frames - done)
        first_frame = float(start_frame + done)
        for row in range(wanted):
            position = origin + step * (first_frame + np.int32(row))
            whole = np.floor(position)
            starts[row] = np.int32(whole - first_interval)
            times[row] = position - whole - 0.5
        count = wanted
        while count and starts[count - 1] >= intervals:
            count -= 1
        target, first_row = (out, done) if pins == lanes else (padded, 0)
        for group in range(groups):
            for row in range(count):
                at = starts[row] * groups + group
                total = load(polynomials, at + (_TERMS - 1) * intervals * groups)
                for power in range(_TERMS - 2, -1, -1):
                    total = total * times[row] + load(polynomials, at + power * intervals * groups)
                store(target, (first_row + row) * groups + group, total)
        if pins != lanes:
            for pin in range(pins):
                for row in range(count):
                    out[np.uint64(done + row), pin] = padded[row, pin]
        if count < wanted:
            return done + count
    return len(out)
