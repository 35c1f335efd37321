"""Picks the reader for a file by its first bytes, whatever its name."""

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from . import edf, instruments, matlab, npy, nwb, recordings, text, wav
from .table import Choice, Table, UnusableError

MAX_BINARY_BYTES = 16 * 2**30
MAX_TEXT_BYTES = 2 * 2**30

_FOREIGN_FORMATS = {
    b"PK\x03\x04": "a spreadsheet (.xlsx, .ods) or another ZIP archive, such as .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "compressed with gzip",
    b"fLaC": "a FLAC file",
    b"OggS": "an Ogg file",
    b"S64p": "a 64-bit Spike2 file (.smrx)",
}
_BINARY_SUFFIXES = (".wav", ".npy", ".rhd", ".rhs", ".smr", ".edf", ".bdf", ".mat", ".nwb")
#: Their libraries load a whole file.
_IN_MEMORY = (matlab.read_level5, edf.read_bdf)


@contextlib.contextmanager
def opened(path: Path, rate_hz: float | None, choice: Choice) -> Iterator[Table]:
    """The table can be walked until the block ends. ``rate_hz`` is the user's option."""
    mode = path.stat().st_mode
    with contextlib.ExitStack() as closing:
        if stat.S_ISDIR(mode) or path.name in (recordings.DESCRIPTION, instruments.STRUCTURE):
            yield _read_folder(path if stat.S_ISDIR(mode) else path.parent, choice)
        elif stat.S_ISREG(mode):
            yield _read_file(path, closing.enter_context(path.open("rb")), rate_hz, choice, closing)
        else:
            raise UnusableError(
                "it is a pipe or a device. Save the signal to a file, and pass that."
            )


def _read_folder(folder: Path, choice: Choice) -> Table:
    if (folder / recordings.DESCRIPTION).exists():
        return recordings.read_recording(folder, choice)
    if found := instruments.find_open_ephys(folder):
        return instruments.read_open_ephys(found, choice)
    raise UnusableError(
        "it is a folder, and holds no recording by nervelink or Open Ephys. Pass a file in it."
    )


def _read_file(
    path: Path, file: BinaryIO, rate_hz: float | None, choice: Choice, closing: contextlib.ExitStack
) -> Table:
    head = file.read(256)
    size_bytes = file.seek(0, os.SEEK_END)
    file.seek(0)
    if not head:
        raise UnusableError("it is empty. Check that the export finished.")
    for magic, kind in _FOREIGN_FORMATS.items():
        if head.startswith(magic):
            raise UnusableError(f"it is {kind}. Save the signal as CSV, WAV or NPY.")

    def within(limit_bytes: int) -> None:
        if size_bytes > limit_bytes:
            raise UnusableError(
                f"it is {size_bytes / 2**30:.1f} GiB; the limit is {limit_bytes >> 30} GiB for "
                "its format. Save the stretch you need alone."
            )

    for start, read_stream in ((wav.MAGIC, wav.read_wav), (npy.MAGIC, npy.read_npy)):
        if head.startswith(start):
            within(MAX_BINARY_BYTES)
            return read_stream(file, choice)
    for module in (instruments, edf, matlab, nwb):
        if read := module.reader_for(head):
            within(MAX_TEXT_BYTES if read in _IN_MEMORY else MAX_BINARY_BYTES)
            table: Table = read(path, choice, closing)
            return table
    if (suffix := path.suffix.lower()) in _BINARY_SUFFIXES:
        raise UnusableError(
            f"it does not begin as a {suffix} file does. Export it again, or correct its name."
        )
    within(MAX_TEXT_BYTES)
    return text.read_text(file, rate_hz, choice)
