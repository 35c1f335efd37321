"""The flagger, bit for bit."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from nervelink_hdl.dsp.decimator import CHANNELS
from nervelink_hdl.dsp.sample import Flag

from .lanes import load, masks, store


class FlaggerModel:
    """The twin of :class:`nervelink_hdl.dsp.flagger.Flagger`, from a run's first frame on."""

    def __init__(self, overload_run: int) -> None:
        self._overload_run = overload_run
        self._frame = 0
        self._last_bits = 0
        # For each channel: the equal bits that an overload still takes; the frames that are still
        # to be flagged after this one, or -1.
        self._counts = np.array([[overload_run], [-1]], np.int32).repeat(CHANNELS, axis=1)
        self._last_flagged: dict[Flag, int] = {}

    def cause(self, flag: Flag, frames: int) -> None:
        """Flag every channel in the next frame, and in ``frames`` more."""
        self._last_flagged[flag] = self._frame + frames

    def run(self, bits: NDArray[np.uint8], kept: range, settle_frames: int) -> NDArray[np.uint8]:
        """The flags of the frames at ``kept``."""
        flags = np.zeros((len(kept), CHANNELS), np.uint8)
        _overloads(
            bits,
            self._last_bits,
            self._overload_run,
            settle_frames,
            self._counts,
            kept.start,
            kept.step,
            flags,
        )
        for flag, last in self._last_flagged.items():
            flags[: len(range(kept.start, last - self._frame + 1, kept.step))] |= np.uint8(flag)
        self._frame += len(bits)
        self._last_bits = int(bits[-1]) if len(bits) else self._last_bits
        return flags


OVERLOAD = int(Flag.OVERLOAD)


@numba.njit(inline="always")
def _either(mask: Any, chosen: int, otherwise: Any) -> Any:
    return otherwise ^ ((otherwise ^ chosen) & mask)


@numba.njit(inline="always")
def _less_one(counts: Any, least: int) -> Any:
    return counts - 1 - ((counts - (least + 1)) >> 31)


@numba.njit(cache=True, nogil=True)
def _overloads(
    bits: NDArray[np.uint8],
    last_bits: int,
    overload_run: int,
    settle_frames: int,
    counts: NDArray[np.int32],
    next_kept: int,
    ratio: int,
    flags: NDArray[np.uint8],
) -> None:
    wanted, left, kept = load(counts, 0), load(counts, 1), 0
    for frame in range(len(bits)):
        changed, last_bits = masks(np.uint8(bits[frame] ^ last_bits)), bits[frame]
        wanted = _less_one(_either(changed, overload_run, wanted), 0)
        left = _either((wanted - 1) >> 31, settle_frames, _less_one(left, -1))
        if frame == next_kept:
            store(counts, 1, left)
            for n in range(CHANNELS):
                flags[kept, n] = OVERLOAD if counts[1, n] >= 0 else 0
            kept += 1
            next_kept += ratio
    store(counts, 0, wanted)
    store(counts, 1, left)
