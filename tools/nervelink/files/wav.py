"""WAV files. libsndfile decodes them; it forgives a cut-off file, so the length is checked here."""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from .table import CHUNK_ROWS, EVERY_COLUMN, Block, Choice, Table, UnusableError, check_shape

MAGIC = (b"RIFF", b"RIFX", b"RF64")

# libsndfile scales integers to ±1 by a power of two, which these undo exactly.
_COUNTS = {"PCM_U8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31}
_FLOATS = ("FLOAT", "DOUBLE")
_LENGTH_UNKNOWN = 0xFFFF_FFFF
_MAX_CHUNKS = 1000
#: In the comment of a file that nervelink has exported.
_OWN_SCALE = re.compile(r"1\.0 is (\d+) uV")


def read_wav(file: BinaryIO, choice: Choice = EVERY_COLUMN) -> Table:
    import soundfile

    notes = _check_length(file)
    file.seek(0)
    try:
        with soundfile.SoundFile(file) as sound:
            rows, columns, rate_hz = sound.frames, sound.channels, sound.samplerate
            subtype, subtype_name = sound.subtype, sound.subtype_info
            stated = _OWN_SCALE.search(sound.comment) if subtype in _FLOATS else None
    except soundfile.LibsndfileError as error:
        raise UnusableError(
            f"it is not a readable WAV file ({error.error_string.rstrip('.')}). "
            "Export it again as PCM or float WAV."
        ) from error
    if subtype not in _COUNTS and subtype not in _FLOATS:
        raise UnusableError(f"it is compressed ({subtype_name}). Export it as PCM or float WAV.")
    check_shape(rows, columns)
    pins = choice.pick(columns)

    def chunks() -> Iterator[Block]:
        file.seek(0)
        with soundfile.SoundFile(file) as sound:
            for _ in range(0, rows, CHUNK_ROWS):
                yield sound.read(CHUNK_ROWS, always_2d=True)[:, pins] * _COUNTS.get(subtype, 1)

    unit = "a count" if subtype in _COUNTS else "1.0"
    return Table(
        rows,
        len(pins),
        chunks(),
        rate_hz=float(rate_hz),
        rate_from="WAV header",
        scales_uv=[float(stated[1])] * len(pins) if stated else None,
        scale_hint=f"a WAV file does not say how many microvolts {unit} is",
        notes=notes,
    )


def _check_length(file: BinaryIO) -> list[str]:
    """Compares the length that the header gives the samples with what is there; returns notes."""
    promised = _seek_samples(file)
    start = file.tell()
    present = file.seek(0, os.SEEK_END) - start
    if promised == _LENGTH_UNKNOWN:
        return ["The WAV header gives no length, so a cut-off file would go unnoticed."]
    if present < promised:
        raise UnusableError(
            f"it is cut off: the header promises {promised} bytes of samples, and {present} are "
            "there. Copy or export it again."
        )
    file.seek(start + promised)
    after = file.read(8).lstrip(b"\0")[:3]
    is_chunk_or_tag = len(after) == 3 and after.replace(b" ", b"_").decode("latin-1").isidentifier()
    if present - promised >= 8 and not (after.isascii() and is_chunk_or_tag):
        if promised == 0:
            raise UnusableError(
                f"the header promises no samples, but {present} bytes follow: the recorder did "
                "not finish the file. Repair it in an audio editor, or export it again."
            )
        return [f"{present - promised} bytes after the length in the WAV header are not played."]
    return []


def _seek_samples(file: BinaryIO) -> int:
    """Moves to the first sample and returns the number of bytes that the header promises."""
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    long_size = None
    for _ in range(_MAX_CHUNKS):
        header = file.read(8)
        if len(header) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            return int(size) if long_size is None else long_size
        end = file.tell() + size + size % 2
        if name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        file.seek(end)
    raise UnusableError("it is cut off or damaged before its samples. Copy or export it again.")
