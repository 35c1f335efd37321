"""What gateware, twin and host must agree on about stimulation: units, limits, causes, timing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from nervelink_hdl.stim import pulse
from nervelink_hdl.stim.judge import judging_ticks
from nervelink_hdl.stim.pulse import Place, Refusal, Stimulators
from nervelink_hdl.stim.train import TRAIN_FIELDS, TRAINS

from .chips import BitField, Chip
from .clocks import CLOCKS_PER_FRAME, FRAME_HZ
from .errors import NervelinkError
from .records import Documented, Record

TICK_CLOCKS = TRAINS
FRAME_TICKS = CLOCKS_PER_FRAME // TICK_CLOCKS
TICKS_PER_US = FRAME_TICKS * FRAME_HZ // 1_000_000
#: A write to the high-voltage chip.
WORD_TICKS = 16
#: From the guard's word to its effect in the chip.
HV_LANDING_TICKS, LV_LANDING_TICKS = WORD_TICKS, FRAME_TICKS + 1
#: From the guard's read of the high-voltage chip until it has the answer.
ANSWER_TICKS = WORD_TICKS + 3

TRAIN = Record(*TRAIN_FIELDS)
TRAIN_WORDS = math.ceil(TRAIN.bits / 32)

WATCHDOG_MS = 250
#: The heartbeat's period. At 125 kHz it is far from the band, and from the modulators' clock.
HEARTBEAT_FRAMES = 16

#: Trains start this long before a run's first frame, so that a pulse can begin with it.
CUE_FRAMES = 32
#: The guard is told this long before a run's end, in this tick counted from the end.
CLOSING_FRAMES, CLOSING_TICK = 3, -28

#: The boosters are polled once in this many frames, which divides every decimation on offer.
#: Counted from the cue, the phase puts each poll midway between samples, clear of the closed loop.
POLL_FRAMES, POLL_PHASE = 25, 17
#: A pump runs exactly while its voltage is low. This many polls that say otherwise mean no chip.
SENSELESS_POLLS = 8
#: Three times the slowest rise.
COLD_FRAMES = 2**16 - 1
#: The low-voltage stimulator counts as gone once its chip has been silent this long. No artefact
#: holds all eight modulators at one rail for as long.
MUTE_FRAMES = 2**14

#: After an edge, a digital input is not looked at for this long, so no signal can flood the log.
INPUT_HOLD_FRAMES = 64


class Fault(Documented):
    NONE = 0, "no fault"
    CURRENT = Refusal.CURRENT, "a pulse's current was over the limit"
    PHASE = Refusal.PHASE, "a pulse's phase or gap was too long, or a phase too short"
    BALANCE = Refusal.BALANCE, "a pulse's phases differed in charge"
    CHARGE = Refusal.CHARGE, "a pulse's charge was over the limit"
    RATE = Refusal.RATE, "a pulse came too soon after the last on its electrode"
    NO_STIMULATOR = 6, "the stimulator's chip does not answer"
    NO_VOLTAGE = 7, "the boosters never reached their voltage"
    CLIMATE = 8, "the implant is too warm or too humid, or its sensor stopped answering"
    MISREAD = 9, "a register of the high-voltage chip did not hold what was written"
    STOPPED = 10, "stimulation was stopped, and is held off"


class Cause(Documented):
    NONE = 0, "never armed"
    COMMANDED = 1, "a host said stop"
    SWITCH = 2, "the arm switch was opened"
    HOST_SILENT = 3, "the owner fell silent or left"
    RUN_ENDED = 4, "the run ended"
    FAULT = 5, "a fault"
    RECONFIGURED = 6, "a setting that it was armed with was changed"


#: A client of the first release takes an event with a later code for one of an unknown kind, and
#: would miss that the board has disarmed. So events also carry the nearest code that it knows.
FIRST_FAULTS = {Fault.MISREAD: Fault.NO_STIMULATOR, Fault.STOPPED: Fault.NONE}
FIRST_CAUSES = {Cause.RECONFIGURED: Cause.COMMANDED}


def beat_ticks(low_voltage: bool) -> int:
    """The grid on which a stimulator's edges lie."""
    return FRAME_TICKS if low_voltage else 1


def least_gap_beats(low_voltage: bool, registers: int, *, reloads: bool) -> int:
    """A gap holds the writes that begin it, and on the high-voltage chip any new levels."""
    return registers + 1 if low_voltage else WORD_TICKS * (1 + registers * reloads)


def read_back_ticks(level_registers: int) -> int:
    """After a pulse of the high-voltage chip: its control register, its boosters' and these."""
    return (2 + level_registers) * (ANSWER_TICKS + 1)


def tick_of_sample(channel: int, train: int) -> int:
    """The tick, counted from its frame, in which a sample can start a train."""
    return _tick_seen(69 + 5 * channel, train)


def tick_of_input(train: int) -> int:
    """The same for an edge on a digital input."""
    return _tick_seen(21, train)


def _tick_seen(strobe_clock: int, train: int) -> int:
    return math.ceil((strobe_clock + 5 - train) / TICK_CLOCKS)


#: The same for the cue, counted from the cue's frame.
TICK_OF_CUE = 2
#: From a trigger to the offer of a pulse with no start delay.
OFFER_TICKS = 2


def first_phase_tick(offer_tick: int, low_voltage: bool, registers: int) -> int:
    """When the guard begins a pulse whose levels lie in so many of the chip's registers."""
    examined = offer_tick + judging_ticks(pulse.WIDTHS)
    if low_voltage:
        return examined + (-1 - examined) % FRAME_TICKS
    return max(examined, offer_tick + 1 + registers * WORD_TICKS)


def edge_ticks(low_voltage: bool) -> int:
    """From the guard's going on to the next part of a pulse, until the first current changes."""
    return FRAME_TICKS + LV_LANDING_TICKS if low_voltage else HV_LANDING_TICKS


def last_start_tick(low_voltage: bool) -> int:
    """The last in which the guard may begin a pulse, counted from the end of the run."""
    return -1 - edge_ticks(low_voltage)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the guard allows on each electrode. Each stimulator's own range applies as well."""

    current_ua: float = 412.5
    charge_nc: float = 45.0
    phase_us: float = 300.0
    rate_hz: float = 400.0

    def __post_init__(self) -> None:
        ranges = {
            "current_ua": (1, 31_000),
            "charge_nc": (0.001, 10_000),
            "phase_us": (4, 400),
            "rate_hz": (1, 10_000),
        }
        for name, (lowest, highest) in ranges.items():
            if not lowest <= getattr(self, name) <= highest:
                raise NervelinkError(
                    f"the limit {name} cannot be {getattr(self, name):g}. "
                    f"Choose from {lowest} to {highest}."
                )

    def as_registers(self) -> dict[str, int]:
        return {name: round(getattr(self, key) * 1000) for key, name in _CEILINGS.items()}

    @classmethod
    def of(cls, registers: Mapping[str, int]) -> Self:
        """A board's ceilings."""
        return cls(**{key: registers[name] / 1000 for key, name in _CEILINGS.items()})

    def in_steps(self, chip: Chip, low_voltage: bool) -> pulse.Limits:
        """Rounded to the safe side."""
        output, beat_us = chip.output(low_voltage), beat_ticks(low_voltage) / TICKS_PER_US

        def down(value: float) -> int:
            return math.floor(value + 1e-6)

        level = min(down(self.current_ua / output.step_ua), output.steps)
        phase_beats = down(min(self.phase_us, output.longest_phase_us) / beat_us)
        period_s = max(1 / self.rate_hz, output.shortest_period_ms / 1000)
        return pulse.Limits(
            level=level,
            charge=min(down(self.charge_nc * 1000 / output.step_ua / beat_us), level * phase_beats),
            phase_beats=phase_beats,
            period_frames=-down(-period_s * FRAME_HZ),
        )


_CEILINGS = {
    "current_ua": "ceiling_current_na",
    "charge_nc": "ceiling_charge_pc",
    "phase_us": "ceiling_phase_ns",
    "rate_hz": "ceiling_rate_millihz",
}


def stimulators(chip: Chip, ceilings: Limits) -> Stimulators:
    """What the guard needs to know."""
    fields = chip.stimulator.fields

    def place(field: BitField) -> Place:
        return Place(field.address, field.lsb)

    return Stimulators(
        word_ticks=WORD_TICKS,
        frame_ticks=FRAME_TICKS,
        hv_levels=tuple(map(place, fields.current)),
        opcode=place(fields.opcode),
        mask=place(fields.mask),
        bipolar=place(fields.bipolar),
        opcodes=chip.stimulator.output.opcodes,
        booster_address=fields.cathodic_enable.address,
        booster_mask=chip.stimulator.booster_word(7),
        status_address=chip.stimulator.status_address,
        lv_levels=tuple(map(place, chip.recording.fields.current)),
        lv_cathodic_sign=chip.recording.stimulator.cathodic_sign,
        hv_ceilings=ceilings.in_steps(chip, False),
        lv_ceilings=ceilings.in_steps(chip, True),
    )
