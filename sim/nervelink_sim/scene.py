"""What is plugged into a simulated board."""

import secrets
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.chips.bench_board import CELSIUS, HUMIDITY_PERCENT
from nervelink_firmware.clocks import FRAME_HZ, SYSTEM_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import INPUT_HOLD_FRAMES
from nervelink_hdl.spi.framing import Framing
from nervelink_hdl.stim.train import INPUTS

from .signals import Signal

#: The way out through an FPGA's I/O cells and back in, in half clocks.
IO_TAPS = 6


class Miso(IntEnum):
    """The state of the wire from the recording chip."""

    WORKING = 0
    STUCK_LOW = 1
    STUCK_HIGH = 2


class InputEdge(NamedTuple):
    """A digital input takes a level, at a time on each run's clock."""

    time_s: float
    line: int
    level: int


class SensorFault(IntEnum):
    NONE = 0
    MISSING = 1
    #: SDA is held low.
    SHORTED = 2
    #: One bit of every reply is wrong.
    GARBLED = 3


@dataclass(kw_only=True)
class Sensor:
    """The SHT25, and the climate around it.

    Attributes
    ----------
    wake_ms : how long after power-up it is deaf.
    busy_ms : how long it takes over temperature, and over humidity. The board rests in proportion.
    """

    temperature_c: float = 37.0
    humidity_percent: float = 5.0
    fault: SensorFault = SensorFault.NONE
    wake_ms: float = 15.0
    busy_ms: tuple[float, float] = (85.0, 29.0)

    @property
    def readings(self) -> tuple[int, int]:
        return CELSIUS.reading(self.temperature_c), HUMIDITY_PERCENT.reading(self.humidity_percent)


class BitFile:
    """Modulator bits that were recorded or computed elsewhere: a byte a frame."""

    def __init__(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                self.frames = file.seek(0, 2)
        except OSError as error:
            raise NervelinkError(f"cannot read {path}: {error.strerror}. Check the path.") from None
        if not self.frames:
            raise NervelinkError(f"{path.name} is empty. It needs one byte for each frame.")
        self.path = path

    def read(self, start_frame: int, frames: int) -> NDArray[np.uint8]:
        """Zeros past the end."""
        bits = np.fromfile(self.path, np.uint8, frames, offset=min(start_frame, self.frames))
        return bits if len(bits) == frames else np.pad(bits, (0, frames - len(bits)))


@dataclass(kw_only=True)
class Scene:
    """The world around the board. Cables, switch and sensor may change while an engine runs.

    Attributes
    ----------
    source : a signal for the electrodes, or bits that take the modulators' place.
    seed, ideal : the chip's noise; ``ideal`` turns it off.
    cable_ns : how much the cable delays MISO, there and back.
    load_kohm : a resistor on each stimulator output, in place of the description's electrode.
    inputs : what happens on the digital inputs, which are low until then. A negative time is one
        before the run.
    chip_connected, stimulator_connected : False cuts all four wires of that chip's cable. The chip
        goes on with the last word that it got.
    stimulator_powered : False is a brown-out of the high-voltage chip, which forgets its registers.
    in_reset : the FPGA is held in reset, as by a brown-out or a lost lock; the chips are not.
    resettable : ``in_reset`` may be used with the ``rtl`` engine, which is a fifth slower for it.
    series_switch : no current reaches an electrode unless the ``stim_enable`` pin is high.
    framing : what the recording chip really expects, if it is not what its description says.
    uptime_clocks : how long the FPGA had run when the simulation began; by default, any time.
    dead_channels : nothing reaches their modulators, not even noise.
    """

    source: Signal | BitFile
    seed: int = 0
    ideal: bool = False
    cable_ns: float = 0.0
    miso: Miso = Miso.WORKING
    arm_switch: bool = True
    chip_connected: bool = True
    stimulator_connected: bool = True
    stimulator_powered: bool = True
    in_reset: bool = False
    resettable: bool = False
    series_switch: bool = False
    framing: Framing | None = None
    uptime_clocks: int | None = None
    load_kohm: float | None = None
    inputs: Sequence[InputEdge] = ()
    dead_channels: Collection[int] = ()
    sensor: Sensor = field(default_factory=Sensor)

    @property
    def stimulator_answers(self) -> bool:
        return self.stimulator_connected and self.stimulator_powered

    @property
    def chip_miso(self) -> Miso:
        return self.miso if self.chip_connected else Miso.STUCK_HIGH

    def draw_uptime_clocks(self) -> int:
        """Not from ``seed``: two starts of one scene are two restarts."""
        return secrets.randbits(32) if self.uptime_clocks is None else self.uptime_clocks

    @property
    def miso_delay_taps(self) -> int:
        return IO_TAPS + round(self.cable_ns * 1e-9 * 2 * SYSTEM_HZ)

    def input_levels(self, start_frame: int, frames: int) -> NDArray[np.uint8]:
        """Bit n for input n."""
        levels = np.zeros(frames, np.uint8)
        for frame, line, level in self._edges():
            later = levels[max(frame - start_frame, 0) :]
            later[:] = later & (0xFF ^ 1 << line) | level << line
        return levels

    def debounced_inputs(self) -> Iterator[tuple[int, int, int]]:
        """What the gateware makes of them: each time a frame, the inputs that changed, and all."""
        seen: dict[int, int] = {}
        for line in range(INPUTS):
            levels = {max(frame, 0): level for frame, n, level in self._edges() if n == line}
            level = free_frame = 0
            for (frame, new), until in zip(levels.items(), [*levels, 2**64][1:], strict=True):
                if new != level and (frame := max(frame, free_frame)) < until:
                    level, free_frame = new, frame + INPUT_HOLD_FRAMES
                    seen[frame] = seen.get(frame, 0) | 1 << line
        all_levels = 0
        for frame, changed in sorted(seen.items()):
            all_levels ^= changed
            yield frame, changed, all_levels

    def _edges(self) -> list[tuple[int, int, int]]:
        edges = sorted(self.inputs, key=lambda edge: edge[0])
        return [(round(time_s * FRAME_HZ), line, int(level)) for time_s, line, level in edges]
