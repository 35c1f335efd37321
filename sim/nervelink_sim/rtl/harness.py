"""The Python side of ``harness.cpp``."""

import ctypes
import os
from collections.abc import Iterator
from ctypes import POINTER, c_char_p, c_double, c_size_t, c_uint32, c_void_p
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.errors import NervelinkError


class ConverterSettings(ctypes.Structure):
    _fields_ = (("step_v", c_double), ("zero", c_uint32), ("latency", c_uint32))


class SensorSettings(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("plugged", "shorted", "garbled", "wake_frames")),
        *((name, c_uint32 * 2) for name in ("readings", "busy_frames")),
    )


class Controls(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("replay", "miso_delay", "miso_state")),
        *((name, c_uint32) for name in ("arm_switch", "hv_connected")),
        *((name, c_uint32) for name in ("hv_powered", "chip_connected", "in_reset", "uptime")),
        ("converter", ConverterSettings),
        ("sensor", SensorSettings),
    )


class Watched(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32 * 8) for name in ("registers", "hv_registers")),
        *((name, c_uint32) for name in ("hv_changed_clock", "marker", "streaming", "recording")),
        ("stim_enable", c_uint32),
        ("references", c_uint32 * 4),
        ("sine", c_uint32 * 2),
        ("attenuate", c_uint32),
    )


class Inputs(NamedTuple):
    """A row for each frame: the modulators' inputs; the boosters' status, the digital inputs; the
    converter's input."""

    analogue: NDArray[np.int32]
    levels: NDArray[np.uint16]
    test_point_v: NDArray[np.float64] | None


class Harness:
    """One simulated bench, just after reset."""

    def __init__(self, library: Path, controls: Controls, vcd: Path | None) -> None:
        self._library = ctypes.CDLL(str(library))
        for name, result, arguments in (
            ("open", c_void_p, [c_char_p, POINTER(Controls)]),
            ("close", None, [c_void_p]),
            ("send", None, [c_void_p, c_char_p, c_size_t]),
            (
                "run",
                c_size_t,
                [c_void_p, POINTER(Controls), *[c_void_p] * 3, c_size_t, POINTER(Watched)],
            ),
            ("collect", c_size_t, [c_void_p, c_char_p, c_size_t]),
        ):
            function = getattr(self._library, f"harness_{name}")
            function.restype, function.argtypes = result, arguments
        self._handle = self._library.harness_open(vcd and os.fsencode(vcd), controls)
        if not self._handle:
            raise NervelinkError(f"cannot write the waveforms to {vcd}. Choose another path.")
        self.watched = Watched()

    def send(self, line_bytes: bytes) -> None:
        self._library.harness_send(self._open_handle(), line_bytes, len(line_bytes))

    def run(self, controls: Controls, inputs: Inputs | None, frames: int) -> int:
        """Run until ``watched`` changes, for ``frames`` at most, and return how many it was."""
        rows = [None if each is None else each.ctypes.data for each in inputs or [None] * 3]
        done: int = self._library.harness_run(
            self._open_handle(), controls, *rows, frames, self.watched
        )
        return done

    def collect(self) -> Iterator[bytes]:
        """What the transmit pins have carried, frame by frame."""
        size = self._library.harness_collect(self._open_handle(), None, 0)
        buffer = ctypes.create_string_buffer(size)
        self._library.harness_collect(self._handle, buffer, size)
        data, start = buffer.raw, 0
        while start < size:
            length = int.from_bytes(data[start : start + 2], "little")
            yield data[start + 2 : start + 2 + length]
            start += 2 + length

    def close(self) -> None:
        if self._handle:
            self._library.harness_close(self._handle)
            self._handle = None

    def _open_handle(self) -> int:
        if not self._handle:
            raise RuntimeError("the engine is closed")
        return int(self._handle)
