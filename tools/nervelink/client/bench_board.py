"""The test board around the recording chip, as ``device.test_board``."""

from enum import IntEnum
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.chips import CHANNELS, Chip
from nervelink_firmware.chips.bench_board import (
    CELSIUS,
    HUMIDITY_PERCENT,
    REFERENCES,
    InputStage,
    Point,
)
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.cores import TICKS_PER_LEVEL
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.registers import MAX_SINE_HZ, REGISTERS, SINE_STEP_HZ, Feature

from ..stim import Stimulator
from .channel import Channel
from .climate import Climate
from .registers import Registers
from .run import Run

#: A capture is held in memory, 8 MB for each second.
MAX_CAPTURE_S = 30.0
MIN_SINE_HZ = 0.1
#: The sensor's power-up, and three attempts that each run out of patience.
SENSOR_WAIT_S = 1.0

Choice = TypeVar("Choice", bound=IntEnum)


class Sine(NamedTuple):
    """What reaches the chip's test input. The amplitude is the differential peak."""

    frequency_hz: float
    amplitude_v: float
    attenuated: bool


class Carrier(Protocol):
    """What the test board needs of the device that it belongs to."""

    chip: Chip
    registers: Registers
    stimulator: Stimulator

    def stream(self, seconds: float | None = None, *, test_point: bool = False) -> Run: ...


class BenchBoard:
    """References, sine, test point and climate. A new owner finds them all at their defaults."""

    def __init__(self, device: Carrier, channel: Channel) -> None:
        self._device, self._channel, self._registers = device, channel, device.registers
        self._chip, self._facts = device.chip, device.chip.test_board

    @property
    def present(self) -> bool:
        """The gateware was built with the test board."""
        return bool(self._registers.known["features"] & Feature.TEST_BOARD)

    def require(self) -> None:
        """Raise unless it is ``present``."""
        if not self.present:
            raise NervelinkError(
                f"{self._channel.link.name} was built without the test board. "
                "Build it again with --test-board."
            )

    @property
    def references_v(self) -> tuple[float, ...]:
        """Middle, low and high."""
        codes = (self._registers.known[f"reference_{name}"] for name in REFERENCES)
        return tuple(code * self._facts.reference_step_v for code in codes)

    def set_references(self, middle_v: float, low_v: float, high_v: float) -> tuple[float, ...]:
        """Between runs only. The modulators' range follows, and so do ``device.chip`` and the
        scale of later samples."""
        self.require()
        facts, recording = self._facts, self._chip.recording
        top_v = facts.reference_full_scale_v
        if not (0 <= low_v < middle_v < high_v <= top_v and high_v - low_v >= 0.2):
            raise NervelinkError(
                f"the references cannot be {middle_v:g}, {low_v:g} and {high_v:g} V. Give middle, "
                f"low and high within 0 to {top_v:g} V, with high 0.2 V or more above low."
            )
        if self._registers["run_state"]:
            raise NervelinkError("the references set the samples' scale. Stop the run first.")
        self._device.stimulator.refuse_change_of_scale()
        codes = [facts.reference_code(volts) for volts in (middle_v, low_v, high_v)]
        self._registers.write(
            {f"reference_{name}": code for name, code in zip(REFERENCES, codes, strict=True)}
        )
        ratio, usual = facts.reference_ratio(*codes[1:]), recording.modulator
        scaled = {"reference_v": usual.reference_v * ratio, "clip_v": usual.clip_v * ratio}
        recording = recording.model_copy(update={"modulator": usual.model_copy(update=scaled)})
        self._device.chip = self._chip.model_copy(update={"recording": recording})
        return self.references_v

    @property
    def sine(self) -> Sine:
        """Its ``frequency_hz`` and ``amplitude_v``, and whether it is ``attenuated``."""
        known = self._registers.known
        frequency_hz, attenuated = known["sine_step"] * SINE_STEP_HZ, bool(known["attenuate"])
        step_v = self._sine_step_v(frequency_hz, attenuated)
        return Sine(frequency_hz, known["sine_amplitude"] * step_v, attenuated)

    def largest_sine_v(self, frequency_hz: float, *, attenuated: bool = False) -> float:
        """The highest amplitude that the DACs can make."""
        return REGISTERS["sine_amplitude"].highest * self._sine_step_v(frequency_hz, attenuated)

    def set_sine(
        self, frequency_hz: float, amplitude_v: float, *, attenuate: bool | None = None
    ) -> Sine:
        """Returns what the DACs can make of it. An amplitude of 0 is silence.

        By default the attenuator is in whenever the amplitude allows, since that gives finer steps.
        """
        self.require()
        if not MIN_SINE_HZ <= frequency_hz <= MAX_SINE_HZ:
            raise NervelinkError(
                f"the sine cannot be at {frequency_hz:g} Hz. "
                f"Choose from {MIN_SINE_HZ:g} to {MAX_SINE_HZ} Hz."
            )
        if attenuate is None:
            attenuate = amplitude_v <= self.largest_sine_v(frequency_hz, attenuated=True)
        step_v = self._sine_step_v(frequency_hz, attenuate)
        largest_v = self.largest_sine_v(frequency_hz, attenuated=attenuate)
        if not (amplitude_v == 0 or step_v / 2 < amplitude_v <= largest_v):
            raise NervelinkError(
                f"the sine cannot have a peak of {amplitude_v:g} V. "
                f"Choose from {step_v:.2g} to {largest_v * 0.9995:.4g} V, or 0 for silence."
            )
        amplitude = {"sine_amplitude": round(amplitude_v / step_v)}
        attenuator = {"attenuate": int(attenuate)}
        # In this order, the chip never sees the new amplitude, or the old, a hundred times over.
        both = attenuator | amplitude if attenuate else amplitude | attenuator
        self._registers.write({"sine_step": round(frequency_hz / SINE_STEP_HZ), **both})
        return self.sine

    def route(
        self, *, test_input: str | None = None, point: str | None = None, channel: int | None = None
    ) -> None:
        """Change what is given of the chip's own test switches.

        Parameters
        ----------
        test_input : where the sine enters every channel: "input" in the place of the electrodes,
            "low-pass", "modulator", or "none".
        point : whose output the converter gets: "high-pass", "low-pass", "integrator1" to
            "integrator3", or "none".
        channel : the one that ``point`` is taken from.
        """
        values: dict[str, int] = {}
        if test_input is not None:
            values["test_input"] = choose(InputStage, test_input, "test input")
        if point is not None:
            values["test_stage"] = choose(Point, point, "test point")
        if channel is not None:
            if channel not in range(CHANNELS):
                raise NervelinkError(f"there is no channel {channel}. Choose 0 to {CHANNELS - 1}.")
            values["test_channel"] = int(channel)
        # In a run, each write to the chip costs a frame.
        self._registers.write({k: v for k, v in values.items() if self._registers.last(k) != v})

    def capture(self, seconds: float) -> NDArray[np.float32]:
        """The routed test point in volts, one value a frame, from a run of its own.

        A value that the link lost is NaN. For longer, use ``device.stream(test_point=True)``.
        """
        if not 1 / FRAME_HZ <= seconds <= MAX_CAPTURE_S:
            raise NervelinkError(
                f"a capture cannot last {seconds:g} s. "
                f"Give from {1 / FRAME_HZ:g} to {MAX_CAPTURE_S:g} s."
            )
        frames = round(seconds * FRAME_HZ) + self._facts.adc_latency
        with self._device.stream(frames / FRAME_HZ, test_point=True) as run:
            return np.concatenate([block.test_point_v for block in run])

    def climate(self, *, wait: bool = False) -> Climate:
        """With ``wait``, a board that has just been powered is given time to find its sensor."""
        self.require()
        deadline_s = self._channel.link.now_s() + SENSOR_WAIT_S
        while (climate := Climate.of(self._registers.read_all())).sensor == "waiting" and wait:
            if self._channel.link.now_s() > deadline_s:
                break
            self._channel.wait(lambda: False, 0.01)
        return climate

    def set_climate_limits(
        self, *, temperature_c: float | None = None, humidity_percent: float | None = None
    ) -> None:
        """Above either, the board disarms stimulation and refuses to arm it."""
        self.require()
        values = {}
        for name, limit, scale, unit in (
            ("max_temperature", temperature_c, CELSIUS, "°C"),
            ("max_humidity", humidity_percent, HUMIDITY_PERCENT, "%RH"),
        ):
            lowest, highest = scale.rated
            if limit is not None and not lowest <= limit <= highest:
                raise NervelinkError(
                    f"the sensor cannot watch for {limit:g} {unit}. "
                    f"Choose a limit from {lowest} to {highest} {unit}."
                )
            if limit is not None and scale.reading(limit) != self._registers.known[name]:
                values[name] = scale.reading(limit)
        self._registers.write(values)

    def adopt_limits(self) -> None:
        """Take the climate limits from the chip description, as every new owner does."""
        if self.present:
            self.set_climate_limits(
                temperature_c=self._facts.max_temperature_c,
                humidity_percent=self._facts.max_humidity_percent,
            )

    def _sine_step_v(self, frequency_hz: float, attenuated: bool) -> float:
        # Holding each level for 2 µs takes a little from the fundamental: 0.4 dB at 80 kHz.
        droop = float(np.sinc(frequency_hz * TICKS_PER_LEVEL / FRAME_HZ))
        return self._facts.sine_step_v(attenuated=attenuated) * droop


def choose(choices: type[Choice], name: str, what: str) -> Choice:
    """The member that users call ``name``: in any letter case, with or without hyphens."""
    names = {member.name.lower().replace("_", "-"): member for member in choices}
    for known, member in names.items():
        if known.replace("-", "") == "".join(filter(str.isalnum, name.lower())):
            return member
    raise NervelinkError(f"there is no {what} called {name!r}. Choose from {', '.join(names)}.")
