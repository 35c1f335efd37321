"""What a recording holds, in a few lines or as JSON."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from nervelink_firmware.cores import Flag

from .reader import Recording


def summarise(
    recording: Recording, on_progress: Callable[[int], object] | None = None
) -> dict[str, Any]:
    """Reads every sample once, in flat memory. Levels count only the unflagged samples."""
    squares, peaks_uv, sound = np.zeros((3, recording.channels))
    flag_sets = np.zeros(256, np.int64)
    for block in recording.blocks(samples=1 << 13):
        flag_sets += np.bincount(block.flags.ravel(), minlength=256)
        unflagged = np.ascontiguousarray(block.flags.T) == 0
        microvolts = np.ascontiguousarray(block.microvolts().T) * unflagged
        sound += unflagged.sum(axis=1)
        squares += (microvolts**2).sum(axis=1)
        peaks_uv = np.maximum(peaks_uv, np.abs(microvolts).max(axis=1))
        if on_progress:
            on_progress(block.start + len(block))

    def levels(values_uv: Any) -> list[float | None]:
        return [round(float(uv), 3) if n else None for uv, n in zip(values_uv, sound, strict=True)]

    events: Counter[str] = Counter()
    weak_pulses = 0
    for event in recording.read_events():
        events[event.kind] += 1
        weak_pulses += event.details.get("voltage_ok") is False

    description = recording.description
    by_flag = {
        name.lower(): int(flag_sets[np.arange(256) & flag != 0].sum())
        for name, flag in Flag.__members__.items()
    }
    return {
        "folder": str(recording.folder),
        **{key: value for key, value in description.items() if key != "chip"},
        "chip": description.get("chip", {}).get("name"),
        "samples": len(recording),
        "duration_s": recording.duration_s,
        "ending": recording.ending,
        "raw_bits": recording.bits is not None,
        "rms_uv": levels(np.sqrt(squares / np.maximum(sound, 1))),
        "peak_uv": levels(peaks_uv),
        "flagged_samples": int(flag_sets[1:].sum()),
        "flags": {name: count for name, count in by_flag.items() if count},
        "events": dict(events),
        "pulses_short_of_voltage": weak_pulses,
    }


def summary_rows(summary: Mapping[str, Any]) -> dict[str, str]:
    """A summary, for people."""
    settings, gateware = summary["settings"], summary["gateware"]
    low_hz, high_hz = settings["band_hz"]
    gain = "amplifier bypassed" if settings["bypass"] else f"gain {settings['gain_db']:.2f} dB"
    gain += ", from the test input" if settings.get("test_input") else ""
    total = summary["samples"] * summary["channels"]
    raw_bits = ", with the raw bits" * summary["raw_bits"]
    rows = {
        "recording": summary["folder"],
        "started": summary["started"],
        "source": describe_source(summary["source"]),
        "board": f"{describe_board(gateware)}, chip {summary['chip']}",
        "length": describe_length(summary["samples"], summary["channels"], summary["rate_hz"])
        + raw_bits,
        "settings": f"{gain}, band {low_hz}–{high_hz} Hz",
        "pin": _columns(settings["electrodes"], "d"),
        "rms µV": _columns(summary["rms_uv"], ".1f"),
        "peak µV": _columns(summary["peak_uv"], ".1f"),
        "flagged": f"{summary['flagged_samples']:,} of {total:,} samples "
        f"({describe_counts(summary['flags'])})"
        if summary["flagged_samples"]
        else "none",
        "events": describe_counts(summary["events"]) or "none",
        "warning": "; ".join(_warnings(summary)),
        "ending": summary["ending"] or "none: the recorder was killed, or is still at work",
    }
    return {name: _printable(str(text)) for name, text in rows.items() if text}


def describe_board(gateware: Mapping[str, Any]) -> str:
    """From the fields of an :class:`Identity`."""
    kind = " (simulated)" if gateware["simulated"] else " (emulated chips)" * gateware["emulated"]
    return f"{gateware['board']}{kind}, gateware {gateware['release']} build {gateware['build_id']}"


def describe_length(samples: int, channels: int, rate_hz: float) -> str:
    return (
        f"{samples / rate_hz:g} s: {samples:,} samples of {channels} channels "
        f"at {rate_hz / 1000:g} kS/s"
    )


def describe_source(source: Mapping[str, Any]) -> str:
    match source.get("kind"):
        case "demo":
            return "spikes buried in muscle activity (built in)"
        case "file" | "bits":
            start_s = source.get("start_s")
            return f"{source.get('file')}" + (f" from {start_s:g} s" if start_s else "")
        case kind:
            return str(kind or "")


def _warnings(summary: Mapping[str, Any]) -> Iterator[str]:
    if weak := summary["pulses_short_of_voltage"]:
        yield f"{weak:,} of the pulses began with a booster below its voltage"
    for train in summary["source"].get("saturating_trains", ()):
        yield (
            f"the load needs more voltage than the stimulator has, so train {train} "
            "gets less than its set current"
        )


def _columns(values: list[Any], form: str) -> str:
    return " ".join(f"{'-' if value is None else format(value, form):>7}" for value in values)


def describe_counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _printable(text: str) -> str:
    """A recording may come from anyone, so its text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
