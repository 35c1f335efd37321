"""From a train's microamperes and microseconds to a stimulator's steps, exactly or not at all."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from nervelink_firmware.chips import Chip
from nervelink_firmware.cores import SHORT_BITS
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import (
    TICKS_PER_US,
    WORD_TICKS,
    Limits,
    beat_ticks,
    least_gap_beats,
    stimulators,
)

from .protocol import Train

#: What is left of a value that was meant to be on a grid, after floating point.
SLACK = 1e-6


def number(value: float) -> str:
    """With the digits that a day in ticks needs."""
    return f"{value:.{10 if abs(value) < 1e5 else 13}g}"


class Grid(NamedTuple):
    """The values that a chip can make of one quantity: whole steps, within a range."""

    step: float
    lowest: int
    highest: int

    def steps(self, name: str, value: float, *, off: bool = False) -> int:
        """``off`` allows zero as well."""
        steps = value / self.step
        whole = round(min(max(steps, -1e15), 1e15))
        on_grid = math.isclose(steps, whole, rel_tol=1e-15, abs_tol=SLACK)
        if (on_grid and self.lowest <= whole <= self.highest) or (off and not value):
            return whole
        inside = min(max(steps, self.lowest), self.highest)
        near = {math.floor(inside), math.ceil(inside)} | ({0} if off and steps < inside else set())
        values = " or ".join(number(steps * self.step) for steps in sorted(near))
        span = f"{number(self.lowest * self.step)} to {number(self.highest * self.step)}"
        raise NervelinkError(
            f"{name} cannot be {number(value)}: the chip makes {span} in steps of "
            f"{number(self.step)}. Use {values}."
        )


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A train's pulse, in steps of current and in beats.

    Attributes
    ----------
    first, second : the level of each of the train's electrodes, in its order, at the first pulse.
    first_step, second_step, steps : the ramp: what each step adds, and how many are taken.
    registers : how many of the chip's hold those levels.
    """

    first: tuple[int, ...]
    second: tuple[int, ...]
    first_step: int
    second_step: int
    steps: int
    first_beats: int
    second_beats: int
    gap_beats: int
    short_beats: int
    triphasic: bool
    registers: int

    @property
    def beats(self) -> int:
        """From the start of the first phase to the end of the last."""
        return (self.first_beats + self.gap_beats) * (1 + self.triphasic) + self.second_beats


def shape_of(train: Train, chip: Chip, low_voltage: bool, limits: Limits) -> Shape:
    output, chips = chip.output(low_voltage), stimulators(chip, limits)
    beat_us, triphasic = beat_ticks(low_voltage) / TICKS_PER_US, train.shape == "triphasic"
    registers = len(chips.addresses(low_voltage, sum(1 << n for n in train.electrodes)))
    shortest = math.ceil(output.shortest_phase_us / beat_us - SLACK)
    shortest = max(shortest, chips.shortest_phase_beats(low_voltage))
    phases = Grid(beat_us, shortest, math.floor(output.longest_phase_us / beat_us + SLACK))
    currents = Grid(output.step_ua, 1, output.steps)

    first_beats = phases.steps("phase_us", train.phase_us)
    # The second phase carries this many beats' worth of the first's current.
    outer_beats = first_beats * (1 + triphasic)
    if train.second_phase_us is not None:
        second_beats = phases.steps("second_phase_us", train.second_phase_us)
    elif (second_beats := outer_beats) > phases.highest:
        raise NervelinkError(
            f"a triphasic pulse's middle phase is twice phase_us, and the chip's longest is "
            f"{number(output.longest_phase_us)} µs. Shorten phase_us, or set second_phase_us."
        )

    amplitudes = train.amplitude_ua * (len(train.electrodes) // len(train.amplitude_ua))
    if min(amplitudes) < 0:
        raise NervelinkError(
            'amplitude_ua cannot be negative. Give its size, and its sign as first = "cathodic".'
        )
    first = [currents.steps("amplitude_ua", amplitude) for amplitude in amplitudes]
    first_step = steps = 0
    if train.ramp:
        size = Grid(output.step_ua, 1 - output.steps, output.steps - 1)
        first_step = size.steps("ramp.step_ua", train.ramp.step_ua)
        steps = (train.pulses * train.bursts - 1) // train.ramp.every
        room = output.steps - max(first) if first_step > 0 else min(first) - 1
        if steps * abs(first_step) > room:
            most = (room // abs(first_step) + 1) * train.ramp.every
            raise NervelinkError(
                f"the ramp leaves the chip's range of {number(output.step_ua)} to "
                f"{number(output.steps * output.step_ua)} µA. Give at most {most} pulses in all."
            )

    peak = max(first) + max(steps * first_step, 0)
    levels = [*first, *([first_step] if steps else [])]

    def balances(beats: int) -> bool:
        exact = all(level * outer_beats % beats == 0 for level in levels)
        return exact and peak * outer_beats <= output.steps * beats

    if not balances(second_beats):
        usable = [n for n in range(phases.lowest, phases.highest + 1) if balances(n)]
        near = [
            *[n for n in usable if n < second_beats][-1:],
            *[n for n in usable if n > second_beats][:1],
        ]
        choices = " or ".join(number(beats * beat_us) for beats in near)
        raise NervelinkError(
            f"no current that the chip makes carries the same charge back in "
            f"{number(second_beats * beat_us)} µs. "
            + (f"Use a second_phase_us of {choices}." if near else "Shorten phase_us.")
        )
    shape = Shape(
        first=tuple(first),
        second=tuple(level * outer_beats // second_beats for level in first),
        first_step=first_step if steps else 0,
        second_step=first_step * outer_beats // second_beats if steps else 0,
        steps=steps,
        first_beats=first_beats,
        second_beats=second_beats,
        gap_beats=_gap_beats(train, low_voltage, outer_beats != second_beats, registers, phases),
        short_beats=_short_beats(train, low_voltage, beat_us),
        triphasic=triphasic,
        registers=registers,
    )
    _check_limits(shape, peak, chip, low_voltage, limits)
    return shape


def _gap_beats(train: Train, low_voltage: bool, uneven: bool, registers: int, phases: Grid) -> int:
    reloads = uneven and not low_voltage
    least = least_gap_beats(low_voltage, registers, reloads=reloads)
    if train.gap_us is None:
        return least * reloads
    return phases._replace(lowest=least).steps("gap_us", train.gap_us, off=not reloads)


def _short_beats(train: Train, low_voltage: bool, beat_us: float) -> int:
    if low_voltage and train.short_us:
        raise NervelinkError("the lv stimulator cannot short its electrodes. Leave out short_us.")
    return Grid(beat_us, WORD_TICKS, 2**SHORT_BITS - 1).steps("short_us", train.short_us, off=True)


def _check_limits(shape: Shape, peak: int, chip: Chip, low_voltage: bool, limits: Limits) -> None:
    step_ua, beat_us = chip.output(low_voltage).step_ua, beat_ticks(low_voltage) / TICKS_PER_US
    most = limits.in_steps(chip, low_voltage)
    charge = peak * shape.first_beats * (1 + shape.triphasic)
    if (level := max(peak, charge // shape.second_beats)) > most.level:
        raise NervelinkError(
            f"{number(level * step_ua)} µA is over the limit of {number(limits.current_ua)} µA. "
            f"Keep each phase to {number(most.level * step_ua)} µA or less."
        )
    if (beats := max(shape.first_beats, shape.second_beats, shape.gap_beats)) > most.phase_beats:
        raise NervelinkError(
            f"{number(beats * beat_us)} µs is over the limit for a phase or gap. "
            f"Shorten it to {number(most.phase_beats * beat_us)} or less."
        )
    if charge > most.charge:
        length_us = shape.first_beats * (1 + shape.triphasic) * beat_us
        longest_us = most.charge // (peak * (1 + shape.triphasic)) * beat_us
        raise NervelinkError(
            f"{number(peak * step_ua)} µA for {number(length_us)} µs is "
            f"{charge * step_ua * beat_us / 1000:.6g} nC a phase; the limit is "
            f"{number(limits.charge_nc)} nC. Shorten phase_us to {number(longest_us)} or less."
        )
