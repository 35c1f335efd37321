"""Turns the board's stimulation events into those that users see."""

from collections.abc import Iterator, Mapping

from nervelink_firmware.chips import Chip
from nervelink_firmware.cores import ELECTRODES, INPUTS, LEVEL_BITS, TRAINS, WAIT_BITS
from nervelink_firmware.events import EventKind
from nervelink_firmware.stimulation import TICKS_PER_US, Cause, Fault, beat_ticks, least_gap_beats

from ..data import Event


class StimEvents:
    """For one run, which begins disarmed and without a fault as far as its events go."""

    def __init__(self) -> None:
        self._armed = self._fault = 0

    def decode(
        self, chip: Chip, kind: EventKind, time_us: float, told: Mapping[str, int]
    ) -> Iterator[Event]:
        match kind:
            case EventKind.PULSE:
                yield Event("pulse", time_us, _pulse(chip, told))
            case EventKind.DROPPED:
                for train in _ones(told["trains"], TRAINS):
                    yield Event("pulse_dropped", time_us, {"train": train})
            case EventKind.DETECTION:
                for train in _ones(told["trains"], TRAINS):
                    channel = told["channels"] >> 3 * train & 7
                    yield Event("detection", time_us, {"train": train, "channel": channel})
            case EventKind.INPUT:
                for line in _ones(told["changed"], INPUTS):
                    yield Event(
                        "input", time_us, {"line": line, "level": told["levels"] >> line & 1}
                    )
            case EventKind.GUARD:
                fault, cause = (told[f"exact_{name}"] or told[name] for name in ("fault", "cause"))
                if fault not in (0, self._fault):
                    yield Event("fault", time_us, {"cause": Fault(fault).name.lower()})
                if told["armed"] > self._armed:
                    yield Event("armed", time_us)
                elif told["armed"] < self._armed:
                    yield Event("disarmed", time_us, {"cause": Cause(cause).name.lower()})
                self._armed, self._fault = told["armed"], fault


def _ones(mask: int, bits: int) -> list[int]:
    return [n for n in range(bits) if mask >> n & 1]


def _pulse(chip: Chip, told: Mapping[str, int]) -> dict[str, object]:
    low_voltage, phases = bool(told["low_voltage"]), 2 + told["triphasic"]
    levels = [told["levels"] >> LEVEL_BITS * n & (1 << LEVEL_BITS) - 1 for n in range(ELECTRODES)]
    electrodes = [n for n, level in enumerate(levels) if level]
    step_ua = chip.output(low_voltage).step_ua * (1 if told["anodic_first"] else -1)
    amplitudes_ua = [
        levels[n] * step_ua * (-1 if told["bipolar"] and n != electrodes[0] else 1)
        for n in electrodes
    ]

    def in_us(beats: int) -> float:
        return beats * beat_ticks(low_voltage) / TICKS_PER_US

    first, second, gap = (told[f"{name}_beats"] for name in ("first", "second", "gap"))
    # The guard lengthens a gap that is too short for the writes that it must hold.
    reloads = first * (phases - 1) != second and not low_voltage
    if gap or reloads:
        registers = len({chip.current_fields(low_voltage)[n].address for n in electrodes})
        gap = max(gap, least_gap_beats(low_voltage, registers, reloads=reloads))
    clipped = {"delay_clipped": True} if told["waited_ticks"] == 2**WAIT_BITS - 1 else {}
    return {
        "train": told["train"],
        "stimulator": "lv" if low_voltage else "hv",
        "electrodes": electrodes,
        "amplitude_ua": amplitudes_ua,
        "bipolar": bool(told["bipolar"]),
        "phases": phases,
        "phase_us": in_us(first),
        "second_phase_us": in_us(second),
        "gap_us": in_us(gap),
        "duration_us": in_us((first + gap) * (phases - 1) + second),
        "charge_nc": round(max(levels) * abs(step_ua) * in_us(first * (phases - 1)) / 1000, 9),
        "delay_us": told["waited_ticks"] / TICKS_PER_US,
        "voltage_ok": bool(told["voltage_ok"]),
        **clipped,
    }
