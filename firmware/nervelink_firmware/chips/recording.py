"""The recording chip's part of a chip description."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from nervelink_hdl.chips.modulator import Loop
from nervelink_hdl.dsp.decimator import CHANNELS

from ..errors import NervelinkError
from ..userfiles import Strict
from .stimulators import LowVoltageOutput
from .tables import BitField, Fields, Spi, Table

PINS = 16
DATA_BITS = 16

PerChannel = Annotated[tuple[BitField, ...], Field(min_length=CHANNELS, max_length=CHANNELS)]
Decibels = Annotated[float, Field(ge=0, le=100)]


class RecordingFields(Fields):
    """Register fields, as register[bits]."""

    gain: BitField = Field(description="gain code, shared by the channels")
    test_input: BitField = Field(description="the stage that the test input drives; 0 for none")
    bypass: BitField = Field(description="the electrodes drive the modulators directly")
    electrode: PerChannel = Field(description="each channel's pin; pin n for channel n at reset")
    current: PerChannel = Field(description="low-voltage stimulator currents, sign and magnitude")
    test_stage: BitField = Field(description="the stage on the test-point pin; 0 for none")
    test_channel: BitField = Field(description="the channel on the test-point pin")
    bits: BitField = Field(description="read-only; bit n is channel n's modulator")
    one_is_positive: bool = Field(description="a modulator's 1 means +1")


class Amplifier(Table):
    """Pre-filter and gain."""

    high_pass_hz: float = Field(ge=1, le=100_000, description="first-order high-pass corner")
    low_pass_hz: float = Field(ge=1, le=100_000, description="first-order low-pass corner")
    lowest_gain_db: Decibels = Field(description="gain at code 0, at the pre-filter's peak")
    highest_gain_db: Decibels = Field(description="gain at the last code")
    high_pass_gain_db: Decibels = Field(description="the first stage's share, whatever the code")
    gain_table_db: tuple[Decibels, ...] = Field(
        description="the measured gain of every code; empty for even steps in dB"
    )
    noise_uvrms: float = Field(
        ge=0, le=1000, description="input noise, as a 0.8–8 kHz recording shows it"
    )


class Modulator(Table):
    """ΣΔ modulator."""

    reference_v: float = Field(ge=0.1, le=10, description="the input that gives all ones")
    a1: float = Field(ge=0.01, le=1, description="first feedback and input coefficient")
    a2: float = Field(gt=0, le=2, description="second feedback coefficient")
    a3: float = Field(gt=0, le=2, description="third feedback coefficient")
    snr_db: float = Field(ge=20, le=140, description="at half the reference, over 0–8 kHz")
    clip_v: float = Field(gt=0, le=20, description="where the integrators clip")
    overload_run: int = Field(ge=4, le=64, description="equal bits in a row that mean overload")

    @model_validator(mode="after")
    def _clips_near_the_reference(self) -> Self:
        if not 1 <= self.clip_v / self.reference_v <= 4:
            raise ValueError("clip_v must be 1 to 4 times reference_v")
        return self

    @property
    def loop(self) -> Loop:
        return Loop.of(a1=self.a1, a2=self.a2, a3=self.a3, clip=self.clip_v / self.reference_v)


class RecordingChip(Strict):
    """The recording chip."""

    spi: Spi
    fields: RecordingFields
    amplifier: Amplifier
    modulator: Modulator
    stimulator: LowVoltageOutput

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        fields = self.fields
        if self.spi.data_bits != DATA_BITS:
            raise ValueError(f"spi.data_bits must be {DATA_BITS}: a frame is 20 clocks of SCK")
        fields.check(DATA_BITS, {"electrode": 4, "current": 5, "bits": CHANNELS, "bypass": 1})
        for name, field in fields.named():
            if field.address == fields.bits.address and name != "bits":
                raise ValueError(f"field {name} is in the read-only register; move it")
            if field.address in self.current_registers and not name.startswith("current"):
                raise ValueError(f"field {name} shares a register with a current; move it")
        if len(self.amplifier.gain_table_db) not in (0, 1 << fields.gain.width):
            raise ValueError(f"amplifier.gain_table_db needs {1 << fields.gain.width} entries")
        if self._scratch() is None:
            raise ValueError("the read-back test needs a register whose every bit is in a field")
        return self

    @property
    def current_registers(self) -> list[int]:
        return sorted({field.address for field in self.fields.current})

    @property
    def signal_path_registers(self) -> list[int]:
        """A write to one of these changes what the modulators see."""
        fields = self.fields
        path = (fields.gain, fields.test_input, fields.bypass, *fields.electrode)
        return sorted({field.address for field in path})

    @property
    def defaults(self) -> dict[int, int]:
        """Every writable register at reset. The currents come first, so that they stop first."""
        registers = dict.fromkeys([*self.current_registers, *range(8)], 0)
        del registers[self.fields.bits.address]
        for channel, field in enumerate(self.fields.electrode):
            field.write(registers, channel)
        return registers

    @property
    def scratch_register(self) -> int:
        """Where the probe tries its patterns: if possible, a register whose address cannot be
        taken for a current's by a chip with the other bit order, or one that samples a bit early
        or late. Of those, the one with the most bits."""
        spi = self.spi

        def misreadings(address: int) -> set[int]:
            wire = f"{address:03b}"[:: 1 if spi.msb_first else -1]
            heard = wire, wire[::-1], wire[1:] + "0", f"{1 - spi.read_level}{wire[:-1]}"
            # One that samples late hears a write only if the frame before ended with that level.
            heard_as_writes = heard[:3] if spi.read_level == 0 else heard
            return {int(each[:: 1 if spi.msb_first else -1], 2) for each in heard_as_writes}

        safe = [
            address
            for address in self.defaults
            if self.mask_of(address).bit_count() > 2
            and not misreadings(address) & set(self.current_registers)
        ]
        address = max(
            safe, key=lambda each: self.mask_of(each).bit_count(), default=self._scratch()
        )
        assert address is not None
        return address

    def mask_of(self, address: int) -> int:
        """The bits of a register that are in a field."""
        return sum(field.mask for _, field in self.fields.named() if field.address == address)

    def _scratch(self) -> int | None:
        full = (a for a in self.signal_path_registers if self.mask_of(a).bit_count() == DATA_BITS)
        return next(full, None)

    @property
    def gains_db(self) -> tuple[float, ...]:
        """The gain of each code."""
        amplifier, codes = self.amplifier, 1 << self.fields.gain.width
        step_db = (amplifier.highest_gain_db - amplifier.lowest_gain_db) / (codes - 1)
        even = tuple(amplifier.lowest_gain_db + code * step_db for code in range(codes))
        return amplifier.gain_table_db or even

    def gain_code(self, gain_db: float) -> int:
        """The code nearest to ``gain_db``, which must be within the chip's range."""
        gains = self.gains_db
        # Gains are quoted to a tenth of a decibel, so that much past an end still means the end.
        if not min(gains) - 0.1 <= gain_db <= max(gains) + 0.1:
            raise NervelinkError(
                f"the chip has no gain of {gain_db:g} dB. "
                f"Choose one from {min(gains):.1f} to {max(gains):.1f}."
            )
        return min(range(len(gains)), key=lambda code: abs(gains[code] - gain_db))
