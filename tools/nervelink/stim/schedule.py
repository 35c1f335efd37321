"""From a train's rates and delays to the sequencer's ticks."""

import math
from dataclasses import dataclass

from nervelink_firmware import stimulation
from nervelink_firmware.chips import Chip
from nervelink_firmware.cores import Source
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import FRAME_TICKS, TICKS_PER_US, WORD_TICKS, Limits, beat_ticks

from .protocol import LONGEST_WAIT_MS, Train
from .shape import SLACK, Grid, Shape, number

TICKS_PER_MS = 1000 * TICKS_PER_US
TICK_HZ = 1000 * TICKS_PER_MS
LONGEST_TICKS = LONGEST_WAIT_MS * TICKS_PER_MS

#: An input or a command can come while the boosters are being polled, so its pulse leaves time.
POLL_ROOM_TICKS = WORD_TICKS + 2


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """When a train's pulses begin, at the electrode, if nothing is in their way.

    Attributes
    ----------
    onset_ticks : the first, after the start of the run or after the trigger.
    start_ticks : what the sequencer must wait to bring that about.
    """

    source: Source
    onset_ticks: int
    start_ticks: int
    period_ticks: int
    burst_ticks: int
    refractory_ticks: int


def schedule_of(
    train: Train, slot: int, shape: Shape, chip: Chip, low_voltage: bool, limits: Limits
) -> Schedule:
    beat, output = beat_ticks(low_voltage), chip.output(low_voltage)
    busy_ticks = (shape.beats + shape.short_beats) * beat + (shape.registers + 4) * WORD_TICKS
    busy_ticks += 0 if low_voltage else stimulation.read_back_ticks(shape.registers)
    shortest = max(limits.in_steps(chip, low_voltage).period_frames * FRAME_TICKS, busy_ticks)
    period_ticks = burst_ticks = -(-shortest // beat) * beat
    if train.rate_hz is not None:
        longest = math.floor(output.longest_period_ms * TICKS_PER_MS / beat + SLACK)
        # The guard rounds its shortest period up to a frame, so its own limit is a little over.
        allowed = train.rate_hz <= limits.rate_hz and busy_ticks < shortest
        room = FRAME_TICKS / beat if allowed else 0.5
        beats = _period_beats(train.rate_hz, beat, period_ticks // beat, longest, room)
        period_ticks = beats * beat
    if train.burst_period_ms is not None:
        least = ((train.pulses - 1) * period_ticks + burst_ticks) // beat
        if least * beat > LONGEST_TICKS:
            raise NervelinkError("a burst lasts a day at most. Give fewer pulses.")
        grid = Grid(beat / TICKS_PER_MS, least, LONGEST_TICKS // beat)
        burst_ticks = grid.steps("burst_period_ms", train.burst_period_ms) * beat

    source, trigger_tick, least_start = _source(train, slot)
    offer_tick = trigger_tick + stimulation.OFFER_TICKS + least_start
    soonest = stimulation.first_phase_tick(offer_tick, low_voltage, shape.registers)
    soonest += stimulation.edge_ticks(low_voltage)
    grid = Grid(beat / TICKS_PER_MS, max(soonest // beat, 0), LONGEST_TICKS // beat)
    onset_ticks = max(grid.steps("start_ms", train.start_ms, off=True) * beat, soonest)
    refractory_ms = train.trigger.refractory_ms if train.trigger else 0
    return Schedule(
        source=source,
        onset_ticks=onset_ticks,
        start_ticks=least_start + onset_ticks - soonest,
        period_ticks=period_ticks,
        burst_ticks=burst_ticks,
        refractory_ticks=math.ceil(refractory_ms * TICKS_PER_MS - SLACK),
    )


def _period_beats(rate_hz: float, beat: int, shortest: int, longest: int, room: float) -> int:
    """The nearest, since few rates have a period on any grid. ``room`` is how many beats a period
    may fall short of the shortest."""
    beat_hz = TICK_HZ / beat
    beats = min(beat_hz / rate_hz, 1e15)
    nearest = min(max(round(beats), shortest), longest)
    if shortest - room <= beats <= longest + 0.5:
        return nearest
    slower = " Slower pulses can be bursts of one." if beats > longest else ""
    raise NervelinkError(
        f"rate_hz cannot be {number(rate_hz)}: this pulse can have periods from "
        f"{number(shortest * beat / TICKS_PER_MS)} to {number(longest * beat / TICKS_PER_MS)} ms."
        f"{slower} Use {number(beat_hz / nearest)}."
    )


def _source(train: Train, slot: int) -> tuple[Source, int, int]:
    """With the tick in which it starts the train, and the least that the train must then wait."""
    trigger = train.trigger
    if trigger is None:
        cue_tick = stimulation.TICK_OF_CUE - stimulation.CUE_FRAMES * FRAME_TICKS
        return Source.ARMING, cue_tick, 0
    if trigger.channel is not None:
        below = (trigger.threshold_uv or trigger.threshold_noise or 0) < 0
        tick = stimulation.tick_of_sample(trigger.channel, slot)
        return Source.BELOW if below else Source.ABOVE, tick, 0
    if trigger.input is not None:
        source = Source.RISING if trigger.edge == "rising" else Source.FALLING
        return source, stimulation.tick_of_input(slot), POLL_ROOM_TICKS
    return Source.COMMAND, 0, POLL_ROOM_TICKS
