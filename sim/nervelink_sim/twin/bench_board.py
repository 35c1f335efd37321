"""The twin of the test board: its gateware and its parts in one."""

from collections.abc import Iterator, Mapping, MutableMapping

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.chips.bench_board import BenchBoardFacts
from nervelink_firmware.clocks import FRAMES_PER_MS
from nervelink_hdl.bench import sht25
from nervelink_hdl.bench.sht25 import SensorState
from nervelink_hdl.bench.sine import PHASE_BITS, TICKS_PER_LEVEL, Sine

from ..models.amplifiers import BenchDrive
from ..scene import Scene, SensorFault


class Sources:
    """The references and the sine, through one run."""

    def __init__(self, facts: BenchBoardFacts, registers: Mapping[str, int]) -> None:
        self._facts, self._registers = facts, registers
        self._phase = self._slot = 0
        # The level at the DACs' outputs, and the one on its way to them.
        self._levels = np.zeros(2, np.int64)

    def run(self, frames: int) -> BenchDrive:
        registers, facts = self._registers, self._facts
        ratio = facts.reference_ratio(registers["reference_low"], registers["reference_high"])
        amplitude, step = registers["sine_amplitude"], registers["sine_step"]
        # A level begins in each frame of slot 0, where the one before it reaches the outputs.
        since_level = (self._slot - 1) % TICKS_PER_LEVEL + 1
        begun = (since_level + frames - 1) // TICKS_PER_LEVEL
        self._slot = (self._slot + frames) % TICKS_PER_LEVEL
        if not (amplitude or self._phase or self._levels.any()):
            return BenchDrive(0.0, ratio)

        levels = np.append(
            self._levels, Sine.model(self._phase + step * np.arange(begun), amplitude)
        )
        if begun:
            self._phase = (self._phase + step * begun) % 2**PHASE_BITS if amplitude else 0
        self._levels = levels[-2:]
        held = levels.repeat(TICKS_PER_LEVEL)[since_level:][:frames].astype(np.float64)
        return BenchDrive(held * facts.sine_step_v(attenuated=bool(registers["attenuate"])), ratio)


class Converter:
    """The ADS5560, with 0 V in its pipeline."""

    def __init__(self, facts: BenchBoardFacts) -> None:
        self._facts = facts
        self._pipeline = np.zeros(facts.adc_latency, np.int16)

    def run(self, volts: NDArray[np.float64]) -> NDArray[np.uint16]:
        limits = np.iinfo(np.int16)
        steps = np.rint(volts / self._facts.adc_step_v).clip(limits.min, limits.max)
        words = np.append(self._pipeline, steps.astype(np.int16))
        self._pipeline = words[len(volts) :]
        return words[: len(volts)].view(np.uint16) ^ np.uint16(self._facts.adc_zero)


class ClimateWatch:
    """Keeps the climate registers, to the gateware's timetable within a millisecond.

    Attributes
    ----------
    frames_left : until a register may next change.
    """

    def __init__(self, scene: Scene, registers: MutableMapping[str, int]) -> None:
        self._scene, self._registers = scene, registers
        self._frames = self.frames_left = 0
        self._waits_ms = self._measure_for_ever()
        self.advance(0)

    def advance(self, frames: int) -> None:
        """Let up to ``frames_left`` pass."""
        self._frames += frames
        self.frames_left -= frames
        while not self.frames_left:
            self.frames_left = next(self._waits_ms) * FRAMES_PER_MS

    def judge(self) -> bool:
        """Hold the readings against the limits, and say whether it is unsafe."""
        registers = self._registers
        registers["climate_unsafe"] = int(
            registers["temperature"] > registers["max_temperature"]
            or registers["humidity"] > registers["max_humidity"]
            or registers["sensor_state"] == SensorState.LOST
        )
        return bool(registers["climate_unsafe"])

    def _measure_for_ever(self) -> Iterator[int]:
        registers, failures = self._registers, 0
        while True:
            busy_ms = 0
            for quantity, name in enumerate(("temperature", "humidity")):
                sensor = self._scene.sensor
                awake = self._frames >= sensor.wake_ms * FRAMES_PER_MS
                if not awake or sensor.fault in (SensorFault.MISSING, SensorFault.SHORTED):
                    break
                wait_ms = int(sensor.busy_ms[quantity]) + 1
                yield min(wait_ms, sht25.PATIENCE_MS - busy_ms)
                busy_ms += wait_ms
                sensor = self._scene.sensor
                if sensor.fault is SensorFault.MISSING:  # which looks like one that is still busy
                    yield max(sht25.PATIENCE_MS - busy_ms, 0)
                if sensor.fault or busy_ms > sht25.PATIENCE_MS:
                    break
                registers[name] = sensor.readings[quantity]
            else:
                registers["sensor_state"], failures = SensorState.PRESENT, 0
                yield busy_ms * sht25.REST_FACTOR
                continue

            failures += 1
            registers["sensor_failures"] = (registers["sensor_failures"] + 1) & 0xFFFF
            if failures >= sht25.ATTEMPTS:
                seen = registers["sensor_state"] in (SensorState.PRESENT, SensorState.LOST)
                registers["sensor_state"] = SensorState.LOST if seen else SensorState.MISSING
            yield sht25.RETRY_MS
