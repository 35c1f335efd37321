"""What a protocol will do, in words and as a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from ..colours import SERIES
from .plan import Plan, TrainPlan
from .shape import number

#: More pulses than this cannot be told apart on a page, so the timeline shows an even selection.
DRAWN_PULSES = 2000


def facts(each: TrainPlan) -> dict[str, Any]:
    """Ready for JSON."""
    return {
        "name": each.train.name,
        "electrodes": list(each.train.electrodes),
        "pulses": each.pulses,
        "phases": [
            {"start_us": round(start, 6), "end_us": round(end, 6), "current_ua": list(currents)}
            for start, end, currents in each.phases(0)
        ],
        "charge_nc": round(max(each.charge_nc), 9),
        "first_pulse_ms": each.onset_s(0) * 1e3,
        "duration_s": each.duration_s,
    }


def describe(each: TrainPlan) -> dict[str, str]:
    train = each.train
    phases = ", then ".join(
        f"{'/'.join(f'{ua:+g}' for ua in currents)} µA for {number(end - start)} µs"
        for start, end, currents in each.phases(0)
    )
    if each.shape.gap_beats:
        phases += f", {number(each.shape.gap_beats * each.beat_us)} µs apart"
    if train.short_us:
        phases += f"; shorted for {number(train.short_us)} µs"
    count = f"{train.pulses}" + (f" at {number(train.rate_hz or 0)} Hz" if train.pulses > 1 else "")
    if train.burst_period_ms:
        count += f", {train.bursts} times, every {number(train.burst_period_ms)} ms"
    first_nc, last_nc = each.charge_nc
    rows = {
        "electrodes": f"{', '.join(map(str, train.electrodes))} ({train.mode})",
        "pulse": phases,
        "charge": f"{first_nc:.6g}{f' to {last_nc:.6g}' * (last_nc != first_nc)} nC a phase",
        "pulses": count,
        "start": f"{number(each.onset_s(0) * 1e3)} ms after {_origin(each)}",
        "end": f"{each.duration_s:.6g} s after it",
    }
    if each.shape.steps:
        last_ua = max(map(abs, next(each.phases(each.pulses - 1))[2]))
        rows["pulse"] += f"; ramps to {last_ua:g} µA"
    return rows


def _origin(each: TrainPlan) -> str:
    trigger = each.train.trigger
    if trigger is None:
        return "the run begins"
    if trigger.threshold_uv:
        return f"channel {trigger.channel} crosses {trigger.threshold_uv:+.4g} µV"
    if trigger.threshold_noise:
        return f"channel {trigger.channel} crosses {trigger.threshold_noise:+g} × its noise"
    return "the command" if trigger.command else f"a {trigger.edge} edge on input {trigger.input}"


def _waveform(each: TrainPlan, pulse: int, column: int) -> tuple[list[float], list[float]]:
    phases = list(each.phases(pulse))
    margin_us = phases[-1][1] / 10
    times_us, currents_ua = [-margin_us], [0.0]
    for start, end, currents in phases:
        times_us += [start, start, end, end]
        currents_ua += [0, currents[column], currents[column], 0]
    return [*times_us, phases[-1][1] + margin_us], [*currents_ua, 0]


def sketch(each: TrainPlan, width: int = 60, half_height: int = 3) -> str:
    """The first pulse on the train's first electrode, in text."""
    phases = list(each.phases(0))
    peak_ua = max(abs(currents[0]) for _, _, currents in phases)
    times_us = (np.arange(width) + 0.5) * phases[-1][1] / width
    heights = np.zeros(width, int)
    for start, end, currents in phases:
        size = max(round(abs(currents[0]) / peak_ua * half_height), 1)
        heights[(start <= times_us) & (times_us < end)] = np.sign(currents[0]) * size
    lines = []
    for row in range(half_height, -half_height - 1, -1):
        label = f"{peak_ua * row / half_height:+g} µA" if abs(row) == half_height else ""
        cells = "".join("#" if row * (height - row) >= 0 else " " for height in heights)
        line = f"  {cells}" if row else f"--{'-' * width}-- {number(phases[-1][1])} µs"
        lines.append(f"{label:>10} {line}".rstrip())
    return "\n".join(lines)


def draw(plan: Plan, title: str, path: Path) -> None:
    """Each train's pulse, and beside it the train's course."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 0.5 + 2.6 * len(plan.trains)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    rows = figure.subplots(len(plan.trains), 2, squeeze=False, width_ratios=(2, 3))
    for slot, (each, (pulse, course)) in enumerate(zip(plan.trains, rows, strict=True)):
        for column, electrode in enumerate(each.train.electrodes):
            # Equal currents would hide each other, were the lines as wide.
            width = 1.2 + 1.4 * (len(each.train.electrodes) - 1 - column) ** 0.7
            style: dict[str, Any] = {"color": SERIES[electrode], "linewidth": width}
            pulse.plot(*_waveform(each, 0, column), label=f"electrode {electrode}", **style)
            if each.shape.steps:
                pulse.plot(*_waveform(each, each.pulses - 1, column), linestyle=":", **style)
        last = ", last dotted" if each.shape.steps else ""
        label, charge = each.train.label(slot), describe(each)["charge"]
        saturates = "\nThe output will saturate." * (slot in plan.shortfalls)
        heading = f"T{label[1:]}: {charge}{last}{saturates}"
        pulse.set_title(heading, loc="left", size=10, parse_math=False, wrap=True)
        pulse.set(xlabel="time in the pulse (µs)", ylabel="current (µA)")
        pulse.legend(fontsize=8, frameon=False, loc="best")

        shown = np.unique(
            np.linspace(0, each.pulses - 1, DRAWN_PULSES).round().astype(int)
        ).tolist()
        onsets_ms = [each.onset_s(n) * 1e3 for n in shown]
        currents_ua = np.array([[phase[2][0] for phase in each.phases(n)] for n in shown])
        colour = SERIES[each.train.electrodes[0]]
        course.vlines(onsets_ms, currents_ua.min(axis=1), currents_ua.max(axis=1), color=colour)
        course.axhline(0, color="0.6", linewidth=0.6)
        course.set_xlim(left=-0.02 * onsets_ms[-1] - 1e-3)
        course.set(xlabel=f"time after {_origin(each)} (ms)")
        pulses = f"{each.pulses} pulse{'s' * (each.pulses > 1)}"
        course.set_title(f"{pulses} on electrode {each.train.electrodes[0]}", loc="left", size=10)
        for axes in (pulse, course):
            axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
