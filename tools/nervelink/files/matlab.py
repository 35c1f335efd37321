"""MAT-files. They have no layout of their own, so this follows how people name their variables."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import need_extra
from . import header
from .stamps import rate_of
from .table import Choice, Table, UnusableError
from .traces import Reader, Trace, parsing, table_of

_KIND = "a MAT-file"
_RATE = re.compile(r"(fs|sr|sf|srate|rate|fsample|sampl(e|ing)_?(rate|freq(uency)?))(_?hz)?")
_INTERVAL = re.compile(r"dt|(sampl(e|ing)_?)?interval(_s)?")
_UNIT = re.compile(r"units?")
#: Shorter arrays are settings or lists of events.
_FEWEST_ROWS = 16

#: By their dotted paths. An array may still be in its file.
Variables = Mapping[str, Any]


def reader_for(head: bytes) -> Reader | None:
    return {b"MATLAB 5.0": read_level5, b"MATLAB 7.3": _read_hdf5}.get(head[:10])


def read_level5(path: Path, choice: Choice, closing: ExitStack) -> Table:
    import scipy.io

    def walk(structure: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in structure.items():
            if isinstance(value, dict):
                yield from walk(value, f"{prefix}{name}.")
            elif isinstance(value, str):
                yield prefix + name, value
            elif isinstance(value, np.ndarray | int | float):
                yield prefix + name, np.asarray(value)

    with parsing(_KIND):
        variables = dict(walk(scipy.io.loadmat(path, appendmat=False, simplify_cells=True), ""))
    return _table(variables, choice)


def _read_hdf5(path: Path, choice: Choice, closing: ExitStack) -> Table:
    need_extra("files", "h5py")
    import h5py

    variables = {}

    def keep(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            is_text = item.attrs.get("MATLAB_class") == b"char" and item.size < 100
            text = "".join(map(chr, item[()].ravel())) if is_text else None
            variables[name.replace("/", ".")] = text or item

    with parsing(_KIND):
        closing.enter_context(h5py.File(path)).visititems(keep)
    return _table(variables, choice)


def _table(variables: Variables, choice: Choice) -> Table:
    if "datastart" in variables:
        raise UnusableError("LabChart has put all its channels in one row. Export them as text.")
    numbers = {
        name: value
        for name, value in variables.items()
        if not isinstance(value, str) and value.dtype.kind in "iuf" and value.ndim <= 2
    }
    arrays = {name: a for name, a in numbers.items() if max(a.shape, default=0) >= _FEWEST_ROWS}
    if "microvolts" in numbers and "rate_hz" in numbers:
        arrays = {"microvolts": numbers["microvolts"]}  # beside nervelink's flags and events
    clocks = {name: a for name, a in arrays.items() if header.is_time_name(_last(name))}
    traces = []
    for name in arrays:
        if name in clocks:
            continue
        array = arrays[name]
        rows, *others = sorted(array.shape, reverse=True)
        columns, along = others[0] if others else 1, array.shape.index(rows)
        rate_hz = _rate_hz(variables, name, {n: a for n, a in clocks.items() if a.size == rows})
        unit = _beside(variables, name, _UNIT)
        for column in range(columns):
            label = f"{name} {column}" if columns > 1 else name
            stated = unit if isinstance(unit, str) else header.voltage_unit_of(_last(name))
            traces.append(Trace(label, rows, rate_hz, stated, partial(_read, array, along, column)))
    return table_of(traces, choice, _KIND, [])


def _read(array: Any, along: int, column: int, start: int, stop: int) -> Any:
    place = (slice(start, stop), column)
    return array[start:stop] if array.ndim == 1 else array[place[:: -1 if along else 1]]


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _beside(variables: Variables, name: str, pattern: re.Pattern[str]) -> Any:
    """A variable in the same structure as ``name``, or else outside any."""
    for home in (name.removesuffix(_last(name)), ""):
        for other, value in variables.items():
            if other == home + _last(other) and pattern.fullmatch(_last(other).lower()):
                return value
    return None


def _rate_hz(variables: Variables, name: str, clocks: Variables) -> float | None:
    for pattern, power in ((_RATE, 1), (_INTERVAL, -1)):
        value = _beside(variables, name, pattern)
        if getattr(value, "size", 0) == 1 and (number := float(np.ravel(value)[0])) > 0:
            return float(f"{number**power:.12g}")
    for clock_name, clock in clocks.items():
        if unit_s := header.seconds_of(_last(clock_name)):
            return rate_of(clock) / unit_s
    return None
