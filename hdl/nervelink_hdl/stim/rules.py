"""The terms in which the guard and an encoder deal with each other. No chip is named here."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out


class Segment(IntEnum):
    """The parts of a pulse, in order."""

    REST = 0
    PREPARE = 1
    FIRST = 2
    FIRST_GAP = 3
    SECOND = 4
    SECOND_GAP = 5
    THIRD = 6
    SHORT = 7


PHASES = (Segment.FIRST, Segment.SECOND, Segment.THIRD)
GAPS = (Segment.FIRST_GAP, Segment.SECOND_GAP)


class Refusal(IntEnum):
    """Why the guard refuses a pulse. The lowest that applies is the one it names."""

    CURRENT = 1
    PHASE = 2
    BALANCE = 3
    CHARGE = 4
    RATE = 5


class Limits(NamedTuple):
    """For each electrode. ``charge`` is a level times beats; a period is from start to start."""

    level: int
    charge: int
    phase_beats: int
    period_frames: int


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What one stimulator may be asked for. Levels are its steps of current; beats, of time.

    Attributes
    ----------
    ceilings : no host can raise them.
    shortest_phase_beats : a phase must outlast the writes that begin it.
    shorts : it can short its electrodes after a pulse.
    rests_to_change : it takes new levels only while no current flows.
    """

    ceilings: Limits
    shortest_phase_beats: int
    shorts: bool = False
    rests_to_change: bool = False


@dataclass(frozen=True, kw_only=True)
class Widths:
    """The size of a guard."""

    electrodes: int
    level_bits: int
    length_bits: int
    short_bits: int
    period_bits: int

    def pulse(self, stimulators: int, selector: str = "stimulator") -> data.StructLayout:
        """A pulse for one of so many stimulators, whose number is in the field ``selector``.

        A third phase repeats the first. In a ``bipolar`` pulse the lowest electrode has the stated
        polarity, and the others return its current.
        """
        levels = data.ArrayLayout(self.level_bits, self.electrodes)
        return data.StructLayout(
            {
                selector: range(stimulators),
                **dict.fromkeys(("anodic_first", "triphasic", "bipolar"), 1),
                "electrodes": self.electrodes,
                "first": levels,
                "second": levels,
                **dict.fromkeys(("first_beats", "second_beats", "gap_beats"), self.length_bits),
                "short_beats": self.short_bits,
            }
        )

    @property
    def limits(self) -> data.StructLayout:
        return data.StructLayout(
            {
                "level": self.level_bits,
                "charge": self.level_bits + self.length_bits,
                "phase_beats": self.length_bits,
                "period_frames": self.period_bits,
            }
        )

    def check(self, ceilings: Limits) -> None:
        for name, ceiling in ceilings._asdict().items():
            if ceiling >> self.limits[name].width:
                raise ValueError(f"a ceiling of {ceiling} is too large for {name}")


def course(pulse: data.StructLayout) -> wiring.Signature:
    """How the timer leads one encoder through a pulse, as the timer sees it.

    Members
    -------
    pulse, uneven : the latest pulse, from ``PREPARE`` on; its phases differ in level.
    segment : ``REST`` while the pulse is another encoder's.
    entering, following : a strobe in the last tick of a segment; the one that comes next. A pulse
        that is refused goes from ``PREPARE`` to ``REST`` without the strobe.
    frame_ends : the last tick of a frame.
    beat : a segment may end in this tick.
    free : the encoder has done all that this segment needs. A phase does not wait for that.
    at_rest : besides, its chip has had every word, and makes neither current nor voltage.
    """
    return wiring.Signature(
        {
            "pulse": Out(pulse),
            "uneven": Out(1),
            "segment": Out(Segment),
            "entering": Out(1),
            "following": Out(Segment),
            "frame_ends": Out(1),
            "beat": In(1),
            "free": In(1),
            "at_rest": In(1),
        }
    )
