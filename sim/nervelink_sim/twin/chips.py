"""What the guard's words do to the two chips, through one run of the twin."""

from collections import deque
from functools import lru_cache

from nervelink_firmware.config import CoreConfig
from nervelink_firmware.stimulation import COLD_FRAMES, FRAME_TICKS, TICK_CLOCKS

from ..currents import CurrentLog
from ..models.stimulators import Drive, StimulatorsModel
from ..scene import Scene
from .guard import Write
from .trains import NEVER


class Chips:
    """Their registers. ``first_frame`` is that of the warm-up.

    Attributes
    ----------
    drives : changes for the model of the stimulators, each with its frame.
    """

    def __init__(
        self, config: CoreConfig, scene: Scene, currents: CurrentLog, first_frame: int
    ) -> None:
        self._scene, self._currents, self._first_frame = scene, currents, first_frame
        self._levels = config.stimulators.addresses(False)
        self._registers = (dict(config.chip.stimulator.defaults), config.chip.recording.defaults)
        self._drive_of = lru_cache(1024)(lambda hv, lv: Drive.of(config.chip, dict(hv), dict(lv)))
        # A second model of the chip, which runs ahead, tells what the polls will find.
        self._ahead = StimulatorsModel(config.chip, scene.load_kohm)
        self.drives: deque[tuple[int, Drive]] = deque()

    def write(self, write: Write, low_voltage: bool) -> None:
        if not (self._scene.chip_connected if low_voltage else self._scene.stimulator_answers):
            return
        self._registers[low_voltage][write.address] = write.value
        if not low_voltage and write.address in self._levels:
            return  # A level changes only while it drives nothing.
        drive = self._drive_of(*(tuple(registers.items()) for registers in self._registers))
        frame = -(-write.tick // FRAME_TICKS) - self._first_frame
        self._currents.note(write.tick * TICK_CLOCKS, drive)
        self.drives.append((frame, drive))
        if not low_voltage:
            self._ahead.set(frame, drive)

    def charged_tick(self) -> float:
        """When, after the last write so far, both boosters will have their voltage."""
        frame = self._ahead.charged_frame(within=COLD_FRAMES)
        return NEVER if frame is None else (frame + self._first_frame) * FRAME_TICKS
