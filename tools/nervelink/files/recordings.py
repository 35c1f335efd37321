"""nervelink's own recordings."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..recording import layout, open_recording
from .table import CHUNK_ROWS, Block, Choice, Table, check_shape

DESCRIPTION = layout.DESCRIPTION


def read_recording(folder: Path, choice: Choice) -> Table:
    recording = open_recording(folder)
    check_shape(len(recording), recording.channels)
    pins, notes = choice.pick(recording.channels), []

    def chunks() -> Iterator[Block]:
        flagged = 0
        for block in recording.blocks(samples=CHUNK_ROWS):
            flagged += int(np.count_nonzero(block.flags[:, pins]))
            yield block.microvolts()[:, pins]
        if flagged:
            notes.append(f"{flagged:,} of its samples are flagged, and are played as they are.")

    rate_hz, scales_uv = recording.rate_hz, [1.0] * len(pins)
    return Table(
        len(recording), len(pins), chunks(), rate_hz, "recording", scales_uv=scales_uv, notes=notes
    )
