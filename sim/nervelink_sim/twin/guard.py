"""The twin of the guard: its arming, its judgement of a pulse, and the words that it sends."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from nervelink_firmware.stimulation import (
    ANSWER_TICKS,
    FRAME_TICKS,
    HV_LANDING_TICKS,
    LV_LANDING_TICKS,
    Cause,
    Fault,
    beat_ticks,
    least_gap_beats,
    read_back_ticks,
)
from nervelink_hdl.stim.pulse import LEVEL_BITS, Limits, Place, Stimulators


class Pulse(NamedTuple):
    """As :data:`nervelink_hdl.stim.pulse.Pulse`, with no level on an electrode that is not used."""

    low_voltage: bool
    anodic_first: int
    triphasic: int
    bipolar: int
    electrodes: int
    first: tuple[int, ...]
    second: tuple[int, ...]
    first_beats: int
    second_beats: int
    gap_beats: int
    short_beats: int


class Write(NamedTuple):
    """A word, and the tick in which it takes effect in the chip."""

    tick: int
    address: int
    value: int


class Course(NamedTuple):
    """A pulse's words; the tick in which its last phase is ended, the guard is next ready, and it
    would know from its read-back that the chip is gone."""

    writes: list[Write]
    ended_tick: int
    ready_tick: int
    checked_tick: int = 0


class Arming:
    """The guard's state between runs, kept in the board's registers."""

    def __init__(self, registers: dict[str, int]) -> None:
        self._registers = registers

    @property
    def armed(self) -> bool:
        return bool(self._registers["stim_armed"])

    def arm(self) -> None:
        if self._registers["stim_switch"] and not self._registers["stim_fault"]:
            self._registers["stim_armed"] = 1

    def disarm(self, cause: Cause) -> None:
        if self.armed:
            self._registers.update(stim_armed=0, stim_cause=cause)

    def latch(self, fault: Fault) -> None:
        self._registers["stim_fault"] = self._registers["stim_fault"] or fault

    def clear(self) -> None:
        self._registers["stim_fault"] = Fault.NONE


def limits_in_force(chips: Stimulators, registers: Mapping[str, int], low_voltage: bool) -> Limits:
    ceilings = chips.ceilings(low_voltage)
    return Limits(
        level=min(ceilings.level, registers["limit_level"]),
        charge=min(ceilings.charge, registers["limit_charge"]),
        phase_beats=min(ceilings.phase_beats, registers["limit_phase_beats"]),
        period_frames=max(ceilings.period_frames, registers["limit_period_frames"]),
    )


def judge(chips: Stimulators, limits: Limits, pulse: Pulse) -> Fault:
    lengths = pulse.first_beats, pulse.second_beats
    if max(pulse.first + pulse.second) > limits.level:
        return Fault.CURRENT
    if (
        max(lengths) > limits.phase_beats
        or min(lengths) < chips.shortest_phase_beats(pulse.low_voltage)
        or pulse.gap_beats > chips.ceilings(pulse.low_voltage).phase_beats
    ):
        return Fault.PHASE
    for first, second in zip(pulse.first, pulse.second, strict=True):
        if first * pulse.first_beats << pulse.triphasic != second * pulse.second_beats:
            return Fault.BALANCE
    return Fault.CHARGE if max(pulse.second) * pulse.second_beats > limits.charge else Fault.NONE


def play(chips: Stimulators, pulse: Pulse, tick: int) -> Course:
    """From the tick in which the guard enters the first phase."""
    low_voltage, beat = pulse.low_voltage, beat_ticks(pulse.low_voltage)
    addresses = chips.addresses(low_voltage, pulse.electrodes)
    reloads = pulse.first != pulse.second and not low_voltage
    writes: list[Write] = []

    def load(tick: int, fields: list[int] | tuple[int, ...]) -> None:
        spacing, landing = (
            (FRAME_TICKS, LV_LANDING_TICKS) if low_voltage else (chips.word_ticks, HV_LANDING_TICKS)
        )
        places = list(zip(chips.levels(low_voltage), fields, strict=True))
        for turn, address in enumerate(addresses, 1):
            value = sum(field << at.lsb for at, field in places if at.address == address)
            writes.append(Write(tick + turn * spacing + landing, address, value))

    def control(opcode: int, *selection: tuple[Place, int]) -> None:
        value = sum(field << at.lsb for at, field in ((chips.opcode, opcode), *selection))
        writes.append(Write(tick + HV_LANDING_TICKS, chips.opcode.address, value))

    def rest() -> None:
        if low_voltage:
            load(tick, [0] * len(pulse.first))
        else:
            control(chips.opcodes.rest)

    selection = (chips.mask, pulse.electrodes), (chips.bipolar, pulse.bipolar)
    if not low_voltage:
        load(tick - (len(addresses) + 1) * chips.word_ticks, pulse.first)
    for phase in range(2 + pulse.triphasic):
        levels = pulse.second if phase == 1 else pulse.first
        if phase and (pulse.gap_beats or reloads):
            rest()
            if reloads:
                load(tick, levels)
            least = least_gap_beats(low_voltage, len(addresses), reloads=reloads)
            tick += max(pulse.gap_beats, 2, least) * beat
        anodic = pulse.anodic_first ^ (phase == 1)
        if low_voltage:
            load(tick, list(_signed(pulse, levels, anodic ^ chips.lv_cathodic_sign)))
        else:
            control(chips.opcodes.anodic if anodic else chips.opcodes.cathodic, *selection)
        tick += (pulse.second_beats if phase == 1 else pulse.first_beats) * beat

    ended_tick = tick
    if pulse.short_beats and not low_voltage:
        control(chips.opcodes.short, *selection)
        tick += max(pulse.short_beats, chips.word_ticks)
    rest()
    if low_voltage:
        return Course(writes, ended_tick, tick + len(addresses) * FRAME_TICKS + 1)
    tick += chips.word_ticks
    # The control register is read first, and if rest is not zero, that alone tells.
    checked_tick = tick + (1 if chips.opcodes.rest else 2) * (ANSWER_TICKS + 1)
    return Course(writes, ended_tick, tick + read_back_ticks(len(addresses)), checked_tick)


def _signed(pulse: Pulse, levels: tuple[int, ...], sign: int) -> Iterator[int]:
    for n, level in enumerate(levels):
        returns = bool(pulse.bipolar and pulse.electrodes % (1 << n))
        yield level | (sign ^ returns) << LEVEL_BITS - 1 if pulse.electrodes >> n & 1 else 0
