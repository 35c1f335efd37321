"""Files by Intan's, CED's and Open Ephys's programs, through Neo."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ..extras import need_extra
from .table import Choice, Table, UnusableError
from .traces import Reader, Trace, parsing, table_of

STRUCTURE = "structure.oebin"
_INTAN_SUFFIXES = {b"\x02\x27\x91\xc6": ".rhd", b"\xac\x27\x91\xd6": ".rhs"}


def reader_for(head: bytes) -> Reader | None:
    if suffix := _INTAN_SUFFIXES.get(head[:4]):
        return partial(_read_intan, suffix)
    return _read_spike2 if head[2:9] == b"(C) CED" else None


def _neo() -> Any:
    need_extra("files", "neo")
    import neo.rawio

    return neo.rawio


def _read_intan(suffix: str, path: Path, choice: Choice, closing: ExitStack) -> Table:
    if path.suffix != suffix:  # Neo goes by the name
        link = Path(closing.enter_context(tempfile.TemporaryDirectory()), f"signal{suffix}")
        link.symlink_to(path.resolve())
        path = link
    notes: list[str] = []
    with parsing("an Intan file"):
        reader = _neo().IntanRawIO(path, ignore_integrity_checks=True)
        traces = [*_traces(reader, notes, only="amplifier channel")]
    if reader.discontinuous_timestamps:
        raise UnusableError("its time stamps have a gap. Save each unbroken stretch by itself.")
    return table_of(traces, choice, "an Intan file", notes)


def _read_spike2(path: Path, choice: Choice, closing: ExitStack) -> Table:
    notes: list[str] = []
    with parsing("a Spike2 file"):
        reader = _neo().Spike2RawIO(str(path), try_signal_grouping=False)
        traces = [*_traces(reader, notes)]
        # Neo would give zeros for the end of a block that is missing.
        for number, blocks in reader._all_data_blocks.items():
            width = {"Adc": 2, "RealWave": 4}.get(reader._channel_infos[number]["type"], 0)
            if any(int(pos) + int(size) * width > path.stat().st_size for pos, size, *_ in blocks):
                raise EOFError("its last samples are missing")
    return table_of(traces, choice, "a Spike2 file", notes)


def find_open_ephys(folder: Path) -> Path | None:
    """The folder of its one recording, which lies up to three levels down."""
    found = sorted(path for n in range(4) for path in folder.glob("*/" * n + STRUCTURE))
    if len(found) > 1:
        raise UnusableError(
            f"it holds {len(found)} Open Ephys recordings. Pass one, such as {found[0].parent}."
        )
    return found[0].parent if found else None


def read_open_ephys(folder: Path, choice: Choice) -> Table:
    notes: list[str] = []
    with parsing("an Open Ephys recording"):
        traces = [*_traces(_neo().OpenEphysBinaryRawIO(str(folder.resolve())), notes)]
    return table_of(traces, choice, "an Open Ephys recording", notes)


def _traces(reader: Any, notes: list[str], only: str = "") -> Iterator[Trace]:
    """Those of the first segment, in the streams whose names end in ``only``."""
    reader.parse_header()
    if (segments := reader.segment_count(0)) > 1:
        notes.append(f"The recording has {segments} parts, with pauses. The first is played.")

    def read(stream: int, column: int, start: int, stop: int) -> Any:
        place = {"stream_index": stream, "channel_indexes": [column]}
        raw = reader.get_analogsignal_chunk(0, 0, start, stop, **place)
        return reader.rescale_signal_raw_to_float(raw, "float64", **place)

    channels = reader.header["signal_channels"]
    for stream, facts in enumerate(reader.header["signal_streams"]):
        if not facts["name"].endswith(only) or facts["name"].startswith("DC "):
            notes.append(f"The stream {str(facts['name'])!r} is not played.")
            continue
        rows = int(reader.get_signal_size(0, 0, stream))
        for column, channel in enumerate(channels[channels["stream_id"] == facts["id"]]):
            name, unit = str(channel["name"]), str(channel["units"]).strip()
            yield Trace(
                name, rows, float(channel["sampling_rate"]), unit, partial(read, stream, column)
            )
