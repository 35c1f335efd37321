"""The RHD2000 chips' facts, and the register values for a user's settings."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from ...errors import NervelinkError
from ...userfiles import Strict

MAX_CHIPS, MAX_CHANNELS = 4, 128
UV_PER_COUNT, LINEAR_UV = 0.195, 5000
#: The converter's channel for each, and the microvolts of a count.
SENSORS = {"aux1": (32, 37.4), "aux2": (33, 37.4), "aux3": (34, 37.4), "supply": (48, 74.8)}

#: A command's top two bits. Its reply comes two words later.
CONVERT, WRITE, READ = 0x0000, 0x8000, 0xC000
CALIBRATE, CALIBRATION_WORDS, WAKING_US = 0x5500, 9, 100
SIGNATURE = dict(enumerate(b"INTAN", 40))
ID_REGISTER = 63
#: An RHD2164 answers this one differently on its two streams.
STREAM_REGISTER, STREAM_MARKS = 59, (0x35, 0x3A)


class Part(NamedTuple):
    """A chip with two ``streams`` sends a bit of the second after each bit of the first."""

    name: str
    chip_id: int
    amplifiers: int
    streams: int


PARTS = {
    part.name.lower(): part
    for part in (Part("RHD2132", 1, 32, 1), Part("RHD2216", 2, 16, 1), Part("RHD2164", 4, 64, 2))
}


class Settings(Strict):
    rate_hz: int = Field(default=20_000, ge=1000, le=30_000, description="samples a second")
    low_hz: float = Field(default=1, ge=0.1, le=500, description="the amplifiers' lower corner")
    high_hz: float = Field(default=7500, ge=100, le=20_000, description="their upper corner")
    dsp_hz: float = Field(default=1, ge=0, description="the digital high-pass; 0 is off")

    @model_validator(mode="after")
    def _can_be_made(self) -> Self:
        if self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")
        lowest, highest = (_dsp_hz(shift, self.rate_hz) for shift in (15, 1))
        if self.dsp_hz and not lowest / 2 <= self.dsp_hz <= highest * 1.5:
            raise ValueError(
                f"at this rate dsp_hz goes from {lowest:.2g} to {highest:.0f}, or is 0"
            )
        return self

    @property
    def dsp_shift(self) -> int | None:
        """The nearest that the chip has, on a log scale."""
        if not self.dsp_hz:
            return None
        return min(
            range(1, 16), key=lambda n: abs(math.log(_dsp_hz(n, self.rate_hz) / self.dsp_hz))
        )


def _dsp_hz(shift: int, rate_hz: int) -> float:
    return -rate_hz * math.log1p(-(2.0**-shift)) / (2 * math.pi)


class _Resistor(NamedTuple):
    """One that sets a corner. Its ohms are ``factor`` × 10 to a polynomial in log₁₀ of the Hz."""

    factor: float
    polynomial: tuple[float, ...]
    base_ohm: int
    coarse_ohm: int
    most_coarse: int
    fine_ohm: int
    most_fine: int

    def steps(self, corner_hz: float, extra_ohm: float = 0) -> tuple[int, int]:
        """Fine, then coarse."""
        power = sum(c * math.log10(corner_hz) ** n for n, c in enumerate(self.polynomial))
        ohms = self.factor * 10**power - self.base_ohm - extra_ohm
        coarse = min(max(int((ohms + self.fine_ohm / 2) // self.coarse_ohm), 0), self.most_coarse)
        fine = round((ohms - coarse * self.coarse_ohm) / self.fine_ohm)
        return min(max(fine, 0), self.most_fine), coarse


_UPPER = (
    _Resistor(0.9730, (8.0968, -1.1892, 0.04767), 2200, 29_400, 31, 600, 63),
    _Resistor(1.0191, (8.1009, -1.0821, 0.03383), 8700, 38_400, 31, 763, 63),
)
_LOWER = _Resistor(1.0061, (4.7351, -0.5916, 0.08482), 3500, 12_700, 63, 175, 127)
_LOWER_BELOW_4_HZ = _LOWER._replace(polynomial=(4.9391, -1.2088, 0.5698, 0.1442))
_EXTRA_BELOW_HZ, _EXTRA_OHM = 0.15, 3e6

#: Up to so many thousand words a second: the biases of the converter's buffer and the multiplexer.
_BIASES = {
    120: (32, 40),
    140: (16, 40),
    175: (8, 40),
    220: (8, 32),
    280: (8, 26),
    350: (4, 18),
    440: (3, 16),
    525: (3, 7),
    math.inf: (2, 4),
}


@dataclass(frozen=True)
class Headstages:
    """Chips of one kind. They share select, clock and commands, and each has its own MISO."""

    part: Part
    chips: int = 1

    def __post_init__(self) -> None:
        most = min(MAX_CHIPS, MAX_CHANNELS // self.part.amplifiers)
        if not 1 <= self.chips <= most:
            raise NervelinkError(
                f"a build cannot have {self.chips} {self.part.name}. Use 1 to {most}."
            )

    @property
    def channels(self) -> int:
        return self.chips * self.part.amplifiers

    @property
    def frame_words(self) -> int:
        """One is spare. With Intan's three, 30 kS/s would take more than an 80 MHz clock."""
        return self.part.amplifiers // self.part.streams + 1

    @property
    def register_count(self) -> int:
        return 14 + max(self.part.amplifiers, 32) // 8

    def registers(self, settings: Settings) -> list[int]:
        """Each chip's, from address 0. Amplifiers and sensors are on; samples are offset binary."""
        thousands = settings.rate_hz * self.frame_words / 1000
        buffer, multiplexer = next(bias for most, bias in _BIASES.items() if thousands <= most)
        dsp = 0 if settings.dsp_shift is None else 0x10 | settings.dsp_shift
        extra = settings.low_hz < _EXTRA_BELOW_HZ
        lower = _LOWER if settings.low_hz >= 4 else _LOWER_BELOW_4_HZ
        fine, coarse = lower.steps(settings.low_hz, extra * _EXTRA_OHM)
        corners = [*(each.steps(settings.high_hz) for each in _UPPER), (fine, extra << 6 | coarse)]
        return [
            *(0xDE, 0x40 | buffer, multiplexer, 0x02, 0x80 | dsp),
            *(0x40, 0x80, 0x00),  # the impedance test is off, with its DAC at mid-scale
            # The top bit of each coarse register turns an auxiliary input on.
            *(value for fine, coarse in corners for value in (fine, 0x80 | coarse)),
            *[0xFF] * (self.register_count - 14),
        ]

    def complaint(self, chip_ids: list[int]) -> str | None:
        """What is wrong with the chips that the driver found, if anything. A missing one has 0."""
        names = {part.chip_id: part.name for part in PARTS.values()}
        for number, chip_id in enumerate(chip_ids):
            if not chip_id:
                return (
                    f"chip {number} does not answer. Check its power and its cable, of 5 m at most."
                )
            if chip_id != self.part.chip_id:
                found = names.get(chip_id, f"Intan chip of the unknown kind {chip_id}")
                remedy = "Build for it." if len(set(chip_ids)) == 1 else "Use chips of one kind."
                return f"chip {number} is an {found}, not an {self.part.name}. {remedy}"
        return None
