"""The binary format of the Open Ephys GUI, from its release 0.6 on."""

import contextlib
import heapq
import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nervelink_firmware.cores import INPUTS, Flag

from ..data import Event
from ..recording.selection import Selection
from .survey import BATCH_EVENTS, FLAGGED, Survey

PROCESSOR, PROCESSOR_ID, STREAM = "nervelink", 100, "nerve"
FOLDER = f"{PROCESSOR}-{PROCESSOR_ID}.{STREAM}"
FULL_SCALE = np.iinfo(np.int16).max

PULSE_LINE = 1
FIRST_INPUT_LINE = 2
GAP_LINE = FIRST_INPUT_LINE + INPUTS

#: When a line is high, in microseconds.
Span = tuple[float, float]


def write(survey: Survey, node: Path) -> list[str]:
    folder = node / "experiment1" / "recording1"
    # The finest step at which nothing clips. If the counts themselves fit, nothing is lost.
    step_uv = max(survey.peak_uv / FULL_SCALE, survey.finest_uv)
    rms_uv, worst_uv = _write_samples(survey.selection, folder / "continuous" / FOLDER, step_uv)
    _write_lines(survey, folder / "events" / FOLDER / "TTL")
    _write_messages(survey, folder / "events" / "MessageCenter")
    structure = json.dumps(_structure(survey.selection, step_uv), indent=2)
    (folder / "structure.oebin").write_text(structure + "\n", encoding="utf-8")
    if worst_uv < survey.finest_uv * 1e-6:
        return [f"Rounding to 16 bits, in steps of {step_uv:.3g} µV, lost nothing."]
    return [
        f"Rounding to 16 bits, in steps of {step_uv:.3g} µV, cost {rms_uv:.2g} µV rms and at most "
        f"{worst_uv:.2g} µV. Nothing is clipped."
    ]


@contextlib.contextmanager
def _npy(path: Path, dtype: str) -> Iterator[Callable[[ArrayLike], None]]:
    """Yields ``append(values)``. NumPy pads a header so that its length can grow in place."""
    header: dict[str, Any] = {"descr": dtype, "fortran_order": False, "shape": (0,)}
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:

        def append(values: ArrayLike) -> None:
            array = np.asarray(values, dtype)
            file.write(array.tobytes())
            header["shape"] = (header["shape"][0] + len(array),)

        np.lib.format.write_array_header_1_0(file, header)
        yield append
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header)


@contextlib.contextmanager
def _clock(folder: Path, rate_hz: float) -> Iterator[Callable[[ArrayLike], None]]:
    """Yields ``append(time_us)``, which writes each time exactly and as the nearest sample."""
    with (
        _npy(folder / "timestamps.npy", "<f8") as timestamps,
        _npy(folder / "sample_numbers.npy", "<i8") as numbers,
    ):

        def append(time_us: ArrayLike) -> None:
            time_s = np.asarray(time_us, float) / 1e6
            timestamps(time_s)
            numbers(np.rint(time_s * rate_hz))

        yield append


def _write_samples(selection: Selection, folder: Path, step_uv: float) -> tuple[float, float]:
    """Returns the rms and the largest error of rounding, in microvolts."""
    squares = worst = 0.0
    with _clock(folder, selection.rate_hz) as clock, (folder / "continuous.dat").open("xb") as file:
        for block in selection.blocks():
            exact = block.microvolts() / step_uv
            steps = np.rint(exact)
            file.write(steps.astype("<i2").tobytes())
            clock(block.time_us)
            errors = np.abs(steps - exact)
            squares, worst = squares + np.square(errors).sum(), max(worst, errors.max())
    return step_uv * math.sqrt(squares / len(selection) / selection.channels), step_uv * worst


def _write_lines(survey: Survey, folder: Path) -> None:
    lost = (event for event in survey.events(FLAGGED) if event.flags[0] & Flag.LOST)
    spans = {PULSE_LINE: _spans(survey.events("pulse")), GAP_LINE: _spans(lost)}
    for line in range(INPUTS):
        spans[FIRST_INPUT_LINE + line] = _input_spans(survey.selection, line)
    edges = heapq.merge(*map(_edges, spans, spans.values()), key=lambda edge: edge[0])
    word = 0
    with (
        _clock(folder, survey.selection.rate_hz) as clock,
        _npy(folder / "states.npy", "<i2") as append_states,
        _npy(folder / "full_words.npy", "<u8") as append_words,
    ):
        while batch := list(itertools.islice(edges, BATCH_EVENTS)):
            times_us, states = zip(*batch, strict=True)
            clock(times_us)
            append_states(states)
            append_words([word := word ^ 1 << abs(state) - 1 for state in states])


def _spans(events: Iterable[Event]) -> Iterator[Span]:
    return ((event.time_us, event.time_us + event.duration_us) for event in events)


def _input_spans(selection: Selection, line: int) -> Iterator[Span]:
    """Readers drop an edge that has no partner, so a level is cut off at the selection's ends."""
    start_us, stop_us = selection.start_s * 1e6, selection.stop_s * 1e6
    rose_us = None
    for event in selection.recording.read_events('"input"'):
        if event.kind != "input" or event.line != line or event.time_us >= stop_us:
            continue
        if event.level and rose_us is None:
            rose_us = max(event.time_us, start_us)
        elif not event.level and rose_us is not None:
            if event.time_us > start_us:
                yield rose_us, event.time_us
            rose_us = None
    if rose_us is not None:
        yield rose_us, stop_us


def _edges(line: int, spans: Iterable[Span]) -> Iterator[tuple[float, int]]:
    """Rising and falling by turns. Where spans overlap, each onset still gets its edge."""
    fall_us = None
    for start_us, stop_us in spans:
        if fall_us is not None:
            yield min(fall_us, start_us), -line
        yield start_us, line
        fall_us = stop_us if fall_us is None else max(fall_us, stop_us)
    if fall_us is not None:
        yield fall_us, -line


def _write_messages(survey: Survey, folder: Path) -> None:
    def text(event: Event) -> bytes:
        return json.dumps({"kind": event.kind, **event.details}).encode()

    selection = survey.selection
    first = [Event("start", selection.start_s * 1e6, {"text": selection.caption()})]
    width = max(len(text(event)) for event in itertools.chain(first, survey.events()))
    with (
        _clock(folder, selection.rate_hz) as clock,
        _npy(folder / "text.npy", f"|S{width}") as append,
    ):
        for batch in itertools.chain([first], survey.batches()):
            clock([event.time_us for event in batch])
            append([text(event) for event in batch])


def _structure(selection: Selection, step_uv: float) -> dict[str, Any]:
    stream = {"sample_rate": selection.rate_hz, "stream_name": STREAM}
    channels = [
        {
            "channel_name": f"CH{channel + 1}",
            "description": f"Channel {channel}, on pin {pin} at the first sample",
            "identifier": "nervelink.continuous",
            "history": PROCESSOR,
            "bit_volts": step_uv,
            "units": "uV",
        }
        for channel, pin in enumerate(selection.settings["electrodes"])
    ]
    continuous = {
        "folder_name": f"{FOLDER}/",
        "source_processor_name": PROCESSOR,
        "source_processor_id": PROCESSOR_ID,
        "recorded_processor": "Record Node",
        "recorded_processor_id": PROCESSOR_ID + 1,
        "num_channels": selection.channels,
        "channels": channels,
    }
    lines = {
        "folder_name": f"{FOLDER}/TTL/",
        "channel_name": "TTL",
        "description": f"Line {PULSE_LINE}: pulses. {FIRST_INPUT_LINE} to {GAP_LINE - 1}: "
        f"digital inputs. {GAP_LINE}: lost samples.",
        "identifier": "nervelink.ttl",
        "type": "int16",
        "source_processor": PROCESSOR,
        "initial_state": 0,
    }
    messages = {
        "folder_name": "MessageCenter/",
        "channel_name": "Messages",
        "description": "Every event and flagged stretch, as JSON",
        "identifier": "messagecenter.events",
        "type": "string",
        "source_processor": "Message Center",
    }
    return {
        "GUI version": "0.6.0",
        "continuous": [continuous | stream],
        "events": [lines | stream, messages | stream],
        "spikes": [],
    }
