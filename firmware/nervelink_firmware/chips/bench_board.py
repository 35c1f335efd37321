"""The test board's part of a chip description."""

from enum import IntEnum
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from nervelink_hdl.bench import converter, references, sht25, sine

from .tables import Table

Volts = Annotated[float, Field(gt=0, le=10)]
Output = Annotated[int, Field(ge=0, le=3)]

#: The references, in the order of their registers and of every triple below.
REFERENCES = ("middle", "low", "high")


class InputStage(IntEnum):
    """Where the chip's test input takes over, on every channel: the field ``test_input``."""

    NONE = 0
    #: In the place of the electrodes, so the bypass applies to it.
    INPUT = 1
    LOW_PASS = 2
    MODULATOR = 3


class Point(IntEnum):
    """Whose output is on the chip's test-point pin: the field ``test_stage``."""

    NONE = 0
    HIGH_PASS = 1
    LOW_PASS = 2
    INTEGRATOR1 = 3
    INTEGRATOR2 = 4
    INTEGRATOR3 = 5


class SensorScale(NamedTuple):
    """The SHT25's straight line from a reading to a quantity, and the range that it is made for."""

    lowest: float
    span: float
    rated: tuple[int, int]

    @property
    def formula(self) -> str:
        line = f"{self.lowest:g} + {self.span:g} × this / {1 << sht25.READING_BITS}"
        return line.replace("-", "−")

    def value(self, reading: int) -> float:
        return self.lowest + self.span * reading / (1 << sht25.READING_BITS)

    def reading(self, value: float) -> int:
        """The last one that is not above ``value``."""
        exact = (value - self.lowest) / self.span * 2**sht25.READING_BITS
        return min(max(int(exact + 1e-6), 0), 2**sht25.READING_BITS - 1)


CELSIUS = SensorScale(-46.85, 175.72, rated=(-40, 125))
HUMIDITY_PERCENT = SensorScale(-6, 125, rated=(0, 100))


class BenchBoardFacts(Table):
    """The test board."""

    references_v: tuple[Volts, Volts, Volts] = Field(
        description="the chip's middle, low and high references"
    )
    reference_outputs: tuple[Output, Output, Output] = Field(
        description="the LTC2604's output for each"
    )
    reference_full_scale_v: Volts = Field(description="the LTC2604's own reference")
    sine_full_scale_v: Volts = Field(description="the two LTC2641's reference")
    attenuation: float = Field(gt=1, le=10_000, description="what the attenuator divides by")
    attenuate_level: Literal[0, 1] = Field(description="the ADG636's input that selects it")
    adc_full_scale_v: Volts = Field(description="the ADS5560's range, either side of zero")
    adc_signed: bool = Field(description="two's complement words; otherwise offset binary")
    adc_latency: int = Field(ge=0, le=64, description="the ADS5560's pipeline delay, in clocks")
    max_temperature_c: float = Field(
        ge=CELSIUS.rated[0], le=CELSIUS.rated[1], description="above it, stimulation is disarmed"
    )
    max_humidity_percent: float = Field(
        ge=HUMIDITY_PERCENT.rated[0], le=HUMIDITY_PERCENT.rated[1], description="and above this"
    )

    @model_validator(mode="after")
    def _references_can_be_made(self) -> Self:
        middle_v, low_v, high_v = self.references_v
        if not low_v < middle_v < high_v < self.reference_full_scale_v:
            raise ValueError(
                "references_v must rise from low through middle to high, below "
                f"{self.reference_full_scale_v:g} V"
            )
        if len(set(self.reference_outputs)) < len(REFERENCES):
            raise ValueError("reference_outputs must be three different outputs")
        return self

    @property
    def reference_step_v(self) -> float:
        return self.reference_full_scale_v / (1 << references.CODE_BITS)

    @property
    def reference_codes(self) -> tuple[int, ...]:
        return tuple(self.reference_code(volts) for volts in self.references_v)

    def reference_code(self, volts: float) -> int:
        return min(round(volts / self.reference_step_v), (1 << references.CODE_BITS) - 1)

    def reference_ratio(self, low_code: int, high_code: int) -> float:
        """The modulators' reference with these codes, over what it is with ``references_v``."""
        _, usual_low, usual_high = self.reference_codes
        return (high_code - low_code) / (usual_high - usual_low)

    def sine_step_v(self, *, attenuated: bool) -> float:
        """One level of the sine, at the chip's test input."""
        step_v = self.sine_full_scale_v / (1 << sine.CODE_BITS)
        return step_v / self.attenuation if attenuated else step_v

    @property
    def adc_step_v(self) -> float:
        return self.adc_full_scale_v / (1 << converter.WORD_BITS - 1)

    @property
    def adc_zero(self) -> int:
        """The word for 0 V. An exclusive or with it turns a word into two's complement, or back."""
        return 0 if self.adc_signed else 1 << converter.WORD_BITS - 1

    @property
    def defaults(self) -> dict[str, int]:
        """The registers whose values at reset come from here."""
        names = (f"reference_{name}" for name in REFERENCES)
        return {
            **dict(zip(names, self.reference_codes, strict=True)),
            "max_temperature": CELSIUS.reading(self.max_temperature_c),
            "max_humidity": HUMIDITY_PERCENT.reading(self.max_humidity_percent),
        }

    @property
    def built_in(self) -> list[object]:
        """What the host cannot make good without new gateware."""
        return [self.reference_codes, self.reference_outputs, self.attenuate_level]
