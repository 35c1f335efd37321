"""EDF and BDF files, through edfio."""

import re
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ..extras import need_extra
from .table import Choice, Table, UnusableError
from .traces import Reader, Trace, parsing, table_of

#: The version, two fields of text, and then the date and the time.
_EDF = re.compile(rb"0 {7}[^\r\n]{160}(\d\d\D\d\d\D\d\d){2}")
_KIND = "an EDF or BDF file"


def reader_for(head: bytes) -> Reader | None:
    return read_bdf if head.startswith(b"\xffBIOSEMI") else read_edf if _EDF.match(head) else None


def read_edf(path: Path, choice: Choice, closing: ExitStack) -> Table:
    return _read("read_edf", path, choice)


def read_bdf(path: Path, choice: Choice, closing: ExitStack) -> Table:
    return _read("read_bdf", path, choice)


def _read(function: str, path: Path, choice: Choice) -> Table:
    need_extra("files", "edfio")
    import edfio

    def read(signal: Any, start: int, stop: int) -> Any:
        return signal.get_data_slice(*(n / signal.sampling_frequency for n in (start, stop)))

    with parsing(_KIND):
        # A recorder that has not finished leaves −1 for the length, and that is no damage.
        warnings.filterwarnings("error", r"Incomplete data record|.*indicates \d+ data records")
        file = getattr(edfio, function)(path, header_encoding="latin-1")
        if file.reserved.endswith("+D") and not file.is_continuous:
            raise UnusableError("it has pauses. Save each unbroken stretch by itself.")
        traces = [
            Trace(
                signal.label,
                signal.samples_per_data_record * file.num_data_records,
                signal.sampling_frequency,
                signal.physical_dimension.replace("Âµ", "µ"),
                partial(read, signal),
            )
            for signal in file.signals
        ]
    return table_of(traces, choice, _KIND, [])
