"""A protocol, checked against a chip and turned into what the board is told."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from nervelink_firmware.chips import Chip, load_chip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.cores import FRACTION_BITS, TRAINS
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import TICKS_PER_US, Limits, beat_ticks

from .protocol import Protocol, with_protocol
from .saturation import Shortfall, shortfalls
from .schedule import TICK_HZ, TICKS_PER_MS, schedule_of
from .shape import number, shape_of
from .train_plan import TrainPlan as TrainPlan


@dataclass(frozen=True)
class Plan:
    """A protocol that a chip can make exactly, within ``limits``.

    Attributes
    ----------
    load_kohm : the resistor that ``warnings`` assume; None for the description's electrode.
    """

    protocol: Protocol
    chip: Chip
    limits: Limits
    trains: tuple[TrainPlan, ...]
    booster_code: int
    load_kohm: float | None = None

    @property
    def duration_s(self) -> float | None:
        """Until the last pulse has ended, if none is delayed; None if a train has a trigger."""
        if any(each.train.trigger for each in self.trains):
            return None
        return max(each.duration_s for each in self.trains)

    @cached_property
    def shortfalls(self) -> dict[int, Shortfall]:
        """The trains that will saturate, each with its worst pulse."""
        booster_v = self.chip.stimulator.boosters.voltages_v[self.booster_code]
        supply_v = None if self.protocol.stimulator == "lv" else booster_v
        return shortfalls(self.trains, self.chip, supply_v, self.load_kohm)

    @property
    def warnings(self) -> list[str]:
        """Where the load will not take the pulses that are set."""
        electrode, remedy = self.chip.electrode, "Lower amplitude_ua"
        load = f"{electrode.access_kohm:g} kΩ and {electrode.capacitance_nf:g} nF"
        if self.protocol.stimulator == "hv":
            remedy += " or rate_hz, use fewer electrodes, or raise booster_v if it is lowered"
        return [
            f"{self.trains[slot].train.label(slot)} will saturate: a load of "
            f"{f'{self.load_kohm:g} kΩ' if self.load_kohm else load} needs more voltage than the "
            f"stimulator has. {shortfall} {remedy}."
            for slot, shortfall in self.shortfalls.items()
        ]

    @property
    def notes(self) -> list[str]:
        """The adjustments, then the warnings."""
        return self.adjustments + self.warnings

    @property
    def adjustments(self) -> list[str]:
        """Where the pulses will differ from a literal reading of the protocol."""
        notes = []
        for slot, each in enumerate(self.trains):
            label = each.train.label(slot)
            rate_hz, period_ticks = each.train.rate_hz, each.schedule.period_ticks
            if rate_hz and each.train.pulses > 1 and abs(TICK_HZ / rate_hz - period_ticks) > 1e-3:
                notes.append(
                    f"{label}: the period is {number(period_ticks / TICKS_PER_US)} µs, "
                    f"the nearest to {number(rate_hz)} Hz."
                )
            if each.train.gap_us is None and each.shape.gap_beats:
                notes.append(
                    f"{label}: the chip takes a gap of "
                    f"{number(each.shape.gap_beats * each.beat_us)} µs to change its current."
                )
        return notes

    def writes(self, uv_per_count: float) -> Iterator[dict[str, int]]:
        """The register writes that load it, in order. Thresholds must be in microvolts."""
        protocol, low_voltage = self.protocol, self.protocol.stimulator == "lv"
        for slot in range(TRAINS):
            words = [0]
            if slot < len(self.trains):
                words = self.trains[slot].words(self._threshold(slot, uv_per_count))
            yield {**{f"train{n}": word for n, word in enumerate(words)}, "train_store": slot}
        limits = self.limits.in_steps(self.chip, low_voltage)
        blanking_ms = max((t.trigger.blanking_ms for t in protocol.trains if t.trigger), default=0)
        yield {
            "stim_low_voltage": int(low_voltage),
            "stim_boosters": self.chip.stimulator.booster_word(self.booster_code),
            "stim_patience_ticks": round(protocol.voltage_wait_ms * TICKS_PER_MS),
            "stim_blanking_frames": math.ceil(blanking_ms * FRAME_HZ / 1000),
            **{f"limit_{name}": value for name, value in limits._asdict().items()},
        }

    def _threshold(self, slot: int, uv_per_count: float) -> int:
        train = self.trains[slot].train
        trigger = train.trigger
        counts = (trigger.threshold_uv or 0) / uv_per_count if trigger else 0
        if abs(counts) >= 2**FRACTION_BITS:
            raise NervelinkError(
                f"{train.label(slot)}: at this gain the channel overloads before it reaches the "
                f"threshold. Keep threshold_uv within ±{2**FRACTION_BITS * uv_per_count:.0f}."
            )
        return math.trunc(counts)


def with_plan(source: Mapping[str, Any] | None, plan: Plan | None) -> dict[str, Any]:
    """A recording's ``source``, with the protocol that ran, and what was foretold of it."""
    saturating = {"saturating_trains": list(plan.shortfalls)} if plan and plan.shortfalls else {}
    return with_protocol(source, plan.protocol if plan else None) | saturating


def check_protocol(
    protocol: Protocol,
    chip: Chip | None = None,
    ceilings: Limits | None = None,
    *,
    load_kohm: float | None = None,
) -> Plan:
    """Refuse whatever the chip cannot make exactly, or the guard would not allow.

    ``ceilings`` are a build's; by default, those of a default build. ``load_kohm`` is for the
    plan's warnings.
    """
    if load_kohm is not None and not 0 < load_kohm < math.inf:
        raise NervelinkError(f"a load cannot be {load_kohm:g} kΩ. Give more than 0.")
    chip, ceilings = chip or load_chip(), ceilings or Limits()
    lower = protocol.limits.model_dump(exclude_none=True)
    for name, value in lower.items():
        if value > getattr(ceilings, name):
            raise NervelinkError(
                f"limits.{name} can only lower the gateware's ceiling. "
                f"Give {number(getattr(ceilings, name))} or less."
            )
    limits, low_voltage = replace(ceilings, **lower), protocol.stimulator == "lv"

    voltages_v = chip.stimulator.boosters.voltages_v
    booster_v = max(voltages_v) if protocol.booster_v is None else protocol.booster_v
    if booster_v not in voltages_v:
        choices = ", ".join(map(number, voltages_v))
        raise NervelinkError(f"booster_v cannot be {number(booster_v)}. Use one of {choices}.")
    watching = [t.trigger for t in protocol.trains if t.trigger and t.trigger.channel is not None]
    if len({trigger.blanking_ms for trigger in watching}) > 1:
        raise NervelinkError(
            "all thresholds share one blanking time. Give each the same blanking_ms."
        )

    trains = []
    for slot, train in enumerate(protocol.trains):
        try:
            shape = shape_of(train, chip, low_voltage, limits)
            schedule = schedule_of(train, slot, shape, chip, low_voltage, limits)
        except NervelinkError as error:
            raise NervelinkError(f"{train.label(slot)}: {error}") from None
        beat_us = beat_ticks(low_voltage) / TICKS_PER_US
        trains.append(TrainPlan(train, shape, schedule, chip.output(low_voltage).step_ua, beat_us))
    return Plan(protocol, chip, limits, tuple(trains), voltages_v.index(booster_v), load_kohm)
