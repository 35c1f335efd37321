"""The electrical series of NWB files."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import need_extra
from .stamps import rate_of
from .table import Choice, Table, UnusableError
from .traces import Reader, Trace, parsing, table_of

_KIND = "an NWB file"


def reader_for(head: bytes) -> Reader | None:
    return _read if head.startswith(b"\x89HDF") else None


def _read(path: Path, choice: Choice, closing: ExitStack) -> Table:
    need_extra("files", "h5py")
    import h5py

    with parsing(_KIND):
        acquired = closing.enter_context(h5py.File(path)).get("acquisition", {})
        traces = [
            trace
            for name, series in acquired.items()
            if series.attrs.get("neurodata_type") in ("ElectricalSeries", b"ElectricalSeries")
            for trace in _traces(name, series)
        ]
    if not traces:
        raise UnusableError(
            "it is an HDF5 file, but no NWB file with an acquired ElectricalSeries. "
            "Save the signal as CSV, WAV or NPY."
        )
    return table_of(traces, choice, _KIND, [])


def _traces(name: str, series: Any) -> list[Trace]:
    data = series["data"]
    rows, columns = (*data.shape, 1)[:2]
    if "timestamps" in series:
        rate_hz = rate_of(series["timestamps"])
    else:
        rate_hz = float(series["starting_time"].attrs["rate"])
    factors = np.ones(columns) * series.get("channel_conversion", 1.0)
    factors *= float(f"{data.attrs.get('conversion', 1):.7g}")  # it is often stored as float32
    offset_v = float(data.attrs.get("offset", 0))

    def read(column: int, start: int, stop: int) -> Any:
        stored = data[start:stop, column] if data.ndim > 1 else data[start:stop]
        return stored * factors[column] + offset_v

    return [Trace(f"{name} {n}", rows, rate_hz, "V", partial(read, n)) for n in range(columns)]
