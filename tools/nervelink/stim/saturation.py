"""Foretells whether a load will need more voltage than its stimulator has."""

import bisect
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nervelink_firmware.chips import Chip
from nervelink_firmware.cores import ELECTRODES

from .train_plan import TrainPlan

#: So many pulses are followed on each side of every train's first and last. The boosters settle
#: into their rhythm within a third of that.
PULSES = 60
#: A phase that may saturate is followed in so many steps.
STEPS = 32


class Shortfall(NamedTuple):
    """One electrode in one pulse: the charge that is set for each phase, and what it gets."""

    electrode: int
    set_nc: tuple[float, ...]
    delivered_nc: tuple[float, ...]

    @property
    def left_nc(self) -> float:
        return sum(self.delivered_nc)

    @property
    def missing_nc(self) -> float:
        return sum(map(abs, self.set_nc)) - sum(map(abs, self.delivered_nc))

    def __str__(self) -> str:
        def charges(each_nc: Sequence[float]) -> str:
            return " and ".join(f"{nc:+.3g}" for nc in each_nc)

        return (
            f"Electrode {self.electrode} gets {charges(self.delivered_nc)} nC in place of "
            f"{charges(self.set_nc)}, which leaves {abs(self.left_nc):.1f} nC behind."
        )


def shortfalls(
    trains: Sequence[TrainPlan], chip: Chip, booster_v: float | None, load_kohm: float | None
) -> dict[int, Shortfall]:
    """For each train that saturates, the pulse that leaves the most charge behind.

    ``booster_v`` is None for the low-voltage stimulator. The load is the description's electrode,
    or a resistor. A train with a trigger is taken to run once, from the start.
    """
    found: dict[int, list[Shortfall]] = {}
    anchors_s = {each.onset_s(pulse) for each in trains for pulse in (0, each.pulses - 1)}
    for pulses in {_around(trains, anchor_s) for anchor_s in anchors_s}:
        outputs = _Outputs(chip, booster_v, load_kohm, pulses[0][0] * 1e3)
        for onset_s, number, pulse in pulses:
            found.setdefault(number, []).extend(outputs.play(trains[number], pulse, onset_s * 1e3))
    return {
        number: max(each, key=lambda one: (round(abs(one.left_nc), 1), one.missing_nc))
        for number, each in sorted(found.items())
        if each
    }


def _around(trains: Sequence[TrainPlan], anchor_s: float) -> tuple[tuple[float, int, int], ...]:
    """The nearest pulses of all trains, in order: each one's onset, train and number."""
    pulses = []
    for number, each in enumerate(trains):
        place = bisect.bisect_left(range(each.pulses), anchor_s, key=each.onset_s)
        nearby = range(max(place - PULSES, 0), min(place + PULSES, each.pulses))
        pulses += [(each.onset_s(pulse), number, pulse) for pulse in nearby]
    pulses.sort()
    place = bisect.bisect_left(pulses, (anchor_s,))
    return tuple(pulses[max(place - PULSES, 0) : place + PULSES])


class _Outputs:
    """Boosters and electrodes, from full and rested. In volts, µA, kΩ, nF, nC and ms."""

    def __init__(
        self, chip: Chip, booster_v: float | None, load_kohm: float | None, now_ms: float
    ) -> None:
        self._boosters, self._target_v, self._now_ms = chip.stimulator.boosters, booster_v, now_ms
        self._compliance_v = chip.recording.stimulator.compliance_v
        self._kohm = load_kohm or chip.electrode.access_kohm
        self._nf = math.inf if load_kohm else chip.electrode.capacitance_nf
        self._leak_ms = chip.electrode.leak_kohm * self._nf / 1000
        self._boosters_v, self._pumping = [booster_v or 0.0] * 2, [False] * 2
        self._electrodes_v = [0.0] * ELECTRODES

    def play(self, each: TrainPlan, pulse: int, onset_ms: float) -> Iterator[Shortfall]:
        """A pulse that would collide comes after the one before it."""
        train, onset_ms = each.train, max(onset_ms, self._now_ms)
        # A bipolar current passes through two electrodes, which share the voltage.
        share = 0.5 if train.mode == "bipolar" and self._target_v else 1.0
        set_nc, delivered_nc = [], []
        for start_us, end_us, currents_ua in each.phases(pulse):
            self._wait(onset_ms + start_us / 1000 - self._now_ms)
            length_ms = (end_us - start_us) / 1000
            set_nc.append([ua * length_ms for ua in currents_ua])
            outputs = dict(zip(train.electrodes, currents_ua, strict=True))
            booster = int(outputs[min(outputs)] > 0)
            delivered_nc.append(self._phase(outputs, booster, share, length_ms))
        self._wait(train.short_us / 1000)
        for column, electrode in enumerate(train.electrodes):
            self._electrodes_v[electrode] *= math.exp(-train.short_us / (self._kohm * self._nf))
            charges = (
                tuple(phase[column] for phase in all_nc) for all_nc in (set_nc, delivered_nc)
            )
            if (shortfall := Shortfall(electrode, *charges)).missing_nc > 1e-6:
                yield shortfall

    def _available_v(self, booster_v: float, share: float) -> float:
        if self._target_v is None:
            return self._compliance_v
        return max(booster_v - self._boosters.headroom_v, 0.0) * share

    def _phase(
        self, outputs: dict[int, float], booster: int, share: float, length_ms: float
    ) -> list[float]:
        """The charge that each output delivers."""
        volts, droop_v_per_nc = self._electrodes_v, share / self._boosters.capacitance_nf
        drawn_nc = sum(map(abs, outputs.values())) * length_ms
        least_v = self._available_v(self._boosters_v[booster] - drawn_nc * droop_v_per_nc, share)
        most_v = max(
            abs(ua * self._kohm / 1000 + ua * length_ms / self._nf) + abs(volts[n])
            for n, ua in outputs.items()
        )
        steps = 1 if most_v <= least_v else STEPS
        step_ms, delivered_nc = length_ms / steps, [0.0] * len(outputs)
        # What a volt drives through the load in one step, which its own charge then opposes.
        settled = step_ms * 1000 / self._kohm / self._nf
        nc_per_v = step_ms * 1000 / self._kohm * (-math.expm1(-settled) / settled if settled else 1)
        for _ in range(steps):
            available_v = self._available_v(self._boosters_v[booster], share)
            for column, (n, ua) in enumerate(outputs.items()):
                sign, nc = math.copysign(1, ua), abs(ua) * step_ms
                if steps > 1:
                    nc = min(nc, max(available_v - sign * volts[n], 0.0) * nc_per_v)
                delivered_nc[column] += sign * nc
                volts[n] += sign * nc / self._nf
                self._boosters_v[booster] -= nc * droop_v_per_nc
            self._wait(step_ms)
        return delivered_nc

    def _wait(self, length_ms: float) -> None:
        self._now_ms += length_ms
        kept = math.exp(-length_ms / self._leak_ms)
        self._electrodes_v[:] = [volts * kept for volts in self._electrodes_v]
        if self._target_v is None:
            return
        boosters = self._boosters
        rise = -math.expm1(-length_ms / boosters.time_constant_ms)
        for n, volts in enumerate(self._boosters_v):
            if self._pumping[n] or volts < self._target_v - boosters.hysteresis_v:
                volts = min(volts + (boosters.open_circuit_v - volts) * rise, self._target_v)
                self._boosters_v[n], self._pumping[n] = volts, volts < self._target_v
