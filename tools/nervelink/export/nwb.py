"""Neurodata Without Borders.

PyNWB lays the file out with its datasets empty, and h5py then fills them a piece at a time.
"""

import json
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.cores import FLAG_MEANINGS
from nervelink_firmware.errors import NervelinkError

from ..data import Event
from ..extras import missing_extra
from ..recording.selection import BLOCK_SAMPLES, Selection
from .details import Details
from .survey import BATCH_EVENTS, FLAGGED, Survey
from .tables import Table

try:
    import h5py
    import pynwb
    from hdmf.common import ElementIdentifiers, VectorData, VectorIndex
    from pynwb.event import EventsTable, TimestampVectorData
except ImportError:
    raise missing_extra("nwb", "pynwb") from None

SERIES = "ElectricalSeries"
CACHE_BYTES = 1 << 17
#: The kinds of event that last, with the name and the description of their tables.
INTERVALS = {
    "pulse": ("pulses", "Each stimulus, from its onset to the end of its last phase."),
    FLAGGED: ("invalid_times", "Stretches in which the samples of some channel are doubtful."),
}
MEANINGS = {
    "amplitude_ua": "The first phase's current on each of the electrodes, in µA; cathodic is < 0.",
    "charge_nc": "The most charge that any electrode passes in one direction, in nC.",
    "delay_us": "How late the pulse began, in µs.",
    "duration_us": "How long it lasted, in µs.",
    "electrodes": "The chip's electrode pins.",
    "flags": "For each channel, the sum of: "
    + "; ".join(f"{flag.value}, {meaning}" for flag, meaning in FLAG_MEANINGS.items()),
    "phase_us": "The length of the first phase, in µs.",
    "reasons": "The names of the flags that are set on any channel.",
    "start_time": "When it began, in seconds.",
    "stop_time": "When it ended, in seconds.",
    "timestamp": "When it happened, in seconds.",
    "voltage_ok": "Whether the stimulator had reached its voltage.",
}


def write(survey: Survey, path: Path, details: Details | None = None) -> list[str]:
    selection, details = survey.selection, details or Details()
    file = _session(selection, details)
    file.add_acquisition(_series(survey, _electrodes(file, selection, details)))
    groups = {kind: _add_table(file, kind, table) for kind, table in survey.tables.items()}
    # Given a Python file, HDF5 reports a full disk as an OSError, and can still be closed.
    with path.open("x+b") as raw:
        with h5py.File(raw, "w") as hdf, pynwb.NWBHDF5IO(file=hdf, mode="w") as io:
            io.write(file)
        with h5py.File(raw, "r+", rdcc_nbytes=0) as hdf:
            _limit_cache(hdf)
            data = hdf[f"acquisition/{SERIES}/data"]
            for block in selection.blocks():
                first = block.start - selection.start
                data[first : first + len(block)] = block.microvolts().astype(data.dtype)
            for kind, (group, names) in groups.items():
                hdf[group].attrs["colnames"] = names  # PyNWB leaves them out of an empty table
                for batch in survey.batches(kind):
                    _append(hdf[group], kind, survey.tables[kind], batch)
    if details.subject is None:
        return ["It names no subject, which archives require. Give one in a details file."]
    return []


def _limit_cache(hdf: Any) -> None:
    """HDF5 would otherwise keep every string that it has written, until its cache is full."""
    config = hdf.id.get_mdc_config()
    config.min_size = config.max_size = config.initial_size = CACHE_BYTES
    config.set_initial_size = True
    hdf.id.set_mdc_config(config)


def _session(selection: Selection, details: Details) -> Any:
    description = selection.recording.description
    given = details.model_dump(exclude={"version", "subject", "electrodes"}, exclude_none=True)
    file = pynwb.NWBFile(
        identifier=str(uuid.uuid4()),
        session_start_time=selection.started,
        data_collection=json.dumps(description),
        was_generated_by=[selection.software.split(maxsplit=1)],
        **{"session_description": selection.caption(), **given},
    )
    if details.subject:
        subject = details.subject.model_dump(exclude_none=True)
        if born := details.subject.date_of_birth:
            subject["date_of_birth"] = datetime.combine(born, time(), UTC)
        file.subject = pynwb.file.Subject(**subject)
    return file


def _electrodes(file: Any, selection: Selection, details: Details) -> Any:
    locations = details.electrodes.location
    if len(locations) not in (1, selection.channels):
        raise NervelinkError(
            f"electrodes.location has {len(locations)} entries. "
            f"Give one for all channels, or {selection.channels}."
        )
    group = file.create_electrode_group(
        name="electrodes",
        description=details.electrodes.description or "The electrodes on the recording chip.",
        location=", ".join(dict.fromkeys(locations)),
        device=file.create_device(name="nervelink", description=selection.origin()),
    )
    file.add_electrode_column("pin", "The chip's pin at the first sample; see events/chip_write.")
    for channel, pin in enumerate(selection.settings["electrodes"]):
        location = locations[channel % len(locations)]
        file.add_electrode(group=group, location=location, filtering=_filtering(selection), pin=pin)
    return file.create_electrode_table_region(list(range(selection.channels)), "Every channel.")


def _filtering(selection: Selection) -> str:
    analogue = (
        "bypassed"
        if selection.settings["bypass"]
        else "first-order high-pass at {:g} Hz and low-pass at {:g} Hz"
    ).format(*selection.amplifier_hz)
    digital = "causal Butterworth band-pass, {} to {} Hz".format(*selection.settings["band_hz"])
    later = " Changed later: see events." if selection.changed & {"bypass", "band_hz"} else ""
    return f"Analogue: {analogue}. Digital: {digital}.{later}"


def _series(survey: Survey, electrodes: Any) -> Any:
    # Microvolts rather than counts: one factor cannot follow a change of gain.
    selection = survey.selection
    data = pynwb.H5DataIO(
        shape=(len(selection), selection.channels),
        dtype=survey.exact_type,
        chunks=(min(len(selection), BLOCK_SAMPLES), selection.channels),
        compression="gzip",
        compression_opts=1,
        shuffle=True,
    )
    return pynwb.ecephys.ElectricalSeries(
        name=SERIES,
        description="Microvolts at the electrodes. Lost samples are zeros: see invalid_times.",
        data=data,
        electrodes=electrodes,
        conversion=1e-6,
        resolution=survey.finest_uv * 1e-6,
        starting_time=selection.start_s,
        rate=selection.rate_hz,
        filtering=_filtering(selection),
    )


def _add_table(file: Any, kind: str, table: Table) -> tuple[str, list[str]]:
    """Adds an empty table, and returns its place in the file and the names of its columns."""

    def empty(dtype: Any) -> Any:
        values = np.empty(0, h5py.string_dtype() if dtype == np.dtype(object) else dtype)
        return pynwb.H5DataIO(values, maxshape=(None,), chunks=(min(table.rows, BATCH_EVENTS),))

    columns: list[Any] = []
    for name, values in _columns(kind, table, []):
        if name.removesuffix("_index") in table.columns.keys() - {name}:
            columns.append(VectorIndex(name=name, data=empty(np.uint64), target=columns[-1]))
        else:
            column = TimestampVectorData if name == "timestamp" else VectorData
            meaning = MEANINGS.get(name, f"The event's {name}.")
            columns.append(column(name=name, description=meaning, data=empty(values.dtype)))
    contents = {"id": ElementIdentifiers(name="id", data=empty(np.int64)), "columns": columns}
    if kind not in INTERVALS:
        description = f"The recording's events of the kind {kind}."
        events = EventsTable(name=kind, description=description, **contents)
        file.add_events_table(events)
        return f"events/{kind}", list(events.colnames)
    name, description = INTERVALS[kind]
    intervals = pynwb.epoch.TimeIntervals(name=name, description=description, **contents)
    if kind == FLAGGED:
        file.invalid_times = intervals
    else:
        file.add_time_intervals(intervals)
    return f"intervals/{name}", list(intervals.colnames)


def _columns(kind: str, table: Table, events: list[Event]) -> Iterator[tuple[str, NDArray[Any]]]:
    """A ragged column is followed by its index, which counts from the first of ``events``."""
    time_us = np.array([event.time_us for event in events])
    if kind in INTERVALS:
        yield "start_time", time_us / 1e6
        yield "stop_time", (time_us + [event.duration_us for event in events]) / 1e6
    else:
        yield "timestamp", time_us / 1e6
    for name, column in table.columns.items():
        values = [event.details.get(name) for event in events]
        yield name, column.array(values)
        if column.ragged:
            yield f"{name}_index", np.cumsum([len(row or ()) for row in values], dtype=np.uint64)


def _append(group: Any, kind: str, table: Table, events: list[Event]) -> None:
    ids = len(group["id"]) + np.arange(len(events))
    for name, values in [("id", ids), *_columns(kind, table, events)]:
        dataset = group[name]
        rows = len(dataset)
        before = dataset[-1] if rows and "target" in dataset.attrs else None
        dataset.resize(rows + len(values), axis=0)
        dataset[rows:] = values if before is None else values + before
