"""One train of a checked protocol."""

from collections.abc import Iterator
from dataclasses import dataclass

from nervelink_firmware.cores import LEVEL_BITS, VALUE_BITS
from nervelink_firmware.stimulation import TRAIN, TRAIN_WORDS

from .protocol import Train
from .schedule import TICK_HZ, Schedule
from .shape import Shape


@dataclass(frozen=True)
class TrainPlan:
    """A train as the chip will really make it."""

    train: Train
    shape: Shape
    schedule: Schedule
    step_ua: float
    beat_us: float

    @property
    def pulses(self) -> int:
        return self.train.pulses * self.train.bursts

    @property
    def charge_nc(self) -> tuple[float, float]:
        """The largest phase's on any electrode, in the first pulse and in the last."""
        shape = self.shape
        levels = max(shape.second), max(shape.second) + shape.steps * shape.second_step
        first, last = (n * self.step_ua * shape.second_beats * self.beat_us / 1000 for n in levels)
        return first, last

    @property
    def duration_s(self) -> float:
        """From the start of the run, or from the trigger, to the end of the last pulse."""
        beats = self.shape.beats + self.shape.short_beats
        return self.onset_s(self.pulses - 1) + beats * self.beat_us / 1e6

    def onset_s(self, pulse: int) -> float:
        schedule, (burst, within) = self.schedule, divmod(pulse, self.train.pulses)
        ticks = burst * schedule.burst_ticks + within * schedule.period_ticks
        return (schedule.onset_ticks + ticks) / TICK_HZ

    def phases(self, pulse: int) -> Iterator[tuple[float, float, tuple[float, ...]]]:
        """Each phase's start and end in µs, and its current on each of the train's electrodes."""
        train, shape = self.train, self.shape
        steps = pulse // train.ramp.every if train.ramp else 0
        beat, sign = 0, 1 if train.first == "anodic" else -1
        for phase in range(2 + shape.triphasic):
            levels, step, beats = (
                (shape.second, shape.second_step, shape.second_beats)
                if phase == 1
                else (shape.first, shape.first_step, shape.first_beats)
            )
            currents = [sign * (level + steps * step) * self.step_ua for level in levels]
            if train.mode == "bipolar":
                currents[1] *= -1
            yield beat * self.beat_us, (beat + beats) * self.beat_us, tuple(currents)
            beat, sign = beat + beats + shape.gap_beats, -sign

    def words(self, threshold: int) -> list[int]:
        train, shape, schedule = self.train, self.shape, self.schedule
        bipolar, trigger = train.mode == "bipolar", train.trigger

        def packed(levels: tuple[int, ...]) -> int:
            return sum(n << LEVEL_BITS * at for at, n in zip(train.electrodes, levels, strict=True))

        pause_ticks = schedule.burst_ticks - (train.pulses - 1) * schedule.period_ticks
        waits = {
            "refractory": schedule.refractory_ticks,
            "start": schedule.start_ticks,
            "pause": pause_ticks - 1 if train.bursts > 1 else 0,
        }
        record = TRAIN.encode(
            source=schedule.source,
            channel=(trigger.channel or trigger.input or 0) if trigger else 0,
            threshold=threshold % 2**VALUE_BITS,
            **{f"{name}_ticks": ticks % 2**32 for name, ticks in waits.items()},
            **{f"{name}_high": ticks >> 32 for name, ticks in waits.items()},
            period_ticks=schedule.period_ticks - 1,
            pulses=train.pulses - 1,
            electrodes=sum(1 << electrode for electrode in train.electrodes),
            bursts=train.bursts - 1,
            ramp_pulses=train.ramp.every - 1 if train.ramp else 0,
            first=packed(shape.first),
            second=packed(shape.second),
            first_step=shape.first_step % 2**LEVEL_BITS,
            second_step=shape.second_step % 2**LEVEL_BITS,
            # The chips give the stated polarity to the lower of a pair.
            anodic_first=(train.first == "anodic")
            ^ (bipolar and train.electrodes[0] > train.electrodes[1]),
            triphasic=shape.triphasic,
            bipolar=bipolar,
            first_beats=shape.first_beats,
            second_beats=shape.second_beats,
            gap_beats=shape.gap_beats,
            short_beats=shape.short_beats,
        )
        return [record >> 32 * n & 0xFFFFFFFF for n in range(TRAIN_WORDS)]
