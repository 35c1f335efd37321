"""A pulse for the two Cagliari stimulators, and what their encoders know of them."""

from dataclasses import dataclass
from typing import NamedTuple

from amaranth.lib import data

from .rules import Limits as Limits
from .rules import Refusal as Refusal
from .rules import Rules, Widths

ELECTRODES = 8
LEVEL_BITS = 5
LENGTH_BITS = 13
SHORT_BITS = 15
PERIOD_BITS = 21
WIDTHS = Widths(
    electrodes=ELECTRODES,
    level_bits=LEVEL_BITS,
    length_bits=LENGTH_BITS,
    short_bits=SHORT_BITS,
    period_bits=PERIOD_BITS,
)

#: A beat is a tick on the high-voltage chip, and a frame on the low-voltage one.
Pulse = WIDTHS.pulse(2, "low_voltage")
Levels = Pulse["first"].shape
LimitPorts = WIDTHS.limits
Word = data.StructLayout({"data": 16, "address": 3, "read": 1})


class Place(NamedTuple):
    """Where a field starts in a chip's registers."""

    address: int
    lsb: int


class Opcodes(NamedTuple):
    rest: int
    cathodic: int
    anodic: int
    short: int


@dataclass(frozen=True, kw_only=True)
class Stimulators:
    """The two chips, and the ceilings that no host can raise.

    Attributes
    ----------
    word_ticks, frame_ticks : how long a write to each chip takes.
    hv_levels, lv_levels : each electrode's field. A low-voltage one has a sign as its top bit.
    opcode, mask, bipolar : the fields of the high-voltage chip's one control register.
    booster_mask : the bits that the booster register has.
    lv_cathodic_sign : the sign bit of a cathodic current.
    """

    word_ticks: int
    frame_ticks: int
    hv_levels: tuple[Place, ...]
    opcode: Place
    mask: Place
    bipolar: Place
    opcodes: Opcodes
    booster_address: int
    status_address: int
    lv_levels: tuple[Place, ...]
    lv_cathodic_sign: int
    hv_ceilings: Limits
    lv_ceilings: Limits
    booster_mask: int = 0xFFF
    widths: Widths = WIDTHS

    def __post_init__(self) -> None:
        if self.lv_ceilings.level >> LEVEL_BITS - 1:
            raise ValueError("a low-voltage level must leave room for its sign")
        for ceilings in (self.hv_ceilings, self.lv_ceilings):
            self.widths.check(ceilings)

    @property
    def rules(self) -> tuple[Rules, ...]:
        """The high-voltage chip's, then the other's."""
        return tuple(
            Rules(
                ceilings=self.ceilings(low_voltage),
                shortest_phase_beats=self.shortest_phase_beats(low_voltage),
                shorts=not low_voltage,
                rests_to_change=not low_voltage,
            )
            for low_voltage in (False, True)
        )

    def levels(self, low_voltage: bool) -> tuple[Place, ...]:
        return self.lv_levels if low_voltage else self.hv_levels

    def ceilings(self, low_voltage: bool) -> Limits:
        return self.lv_ceilings if low_voltage else self.hv_ceilings

    def addresses(self, low_voltage: bool, electrodes: int = -1) -> list[int]:
        """The registers that hold these electrodes' levels, in the order they are written."""
        places = enumerate(self.levels(low_voltage))
        return sorted({place.address for number, place in places if electrodes >> number & 1})

    def shortest_phase_beats(self, low_voltage: bool) -> int:
        return len(self.addresses(True)) + 1 if low_voltage else self.word_ticks
