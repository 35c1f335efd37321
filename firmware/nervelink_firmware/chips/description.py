"""A chip description as a whole, and its file."""

import json
import zlib
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Literal

from ..userfiles import Strict, read_toml, validate
from .bench_board import BenchBoardFacts
from .recording import RecordingChip
from .stimulators import Electrode, Output, StimulatorChip
from .tables import BitField

VERSION = 1
BUILT_IN = Path(__file__).with_name("cagliari.toml")


class Chip(Strict):
    """Everything that gateware, models and host know about the chips."""

    version: Literal[1]
    name: str
    recording: RecordingChip
    stimulator: StimulatorChip
    electrode: Electrode
    test_board: BenchBoardFacts

    def output(self, low_voltage: bool) -> Output:
        """What one of the two stimulators can make."""
        return self.recording.stimulator if low_voltage else self.stimulator.output

    def current_fields(self, low_voltage: bool) -> tuple[BitField, ...]:
        """Where it holds each electrode's current."""
        return self.recording.fields.current if low_voltage else self.stimulator.fields.current

    @property
    def fingerprint(self) -> int:
        """A checksum of what gets built into gateware. Gains and noise may differ under it."""
        recording, stimulator = self.recording, self.stimulator
        tables = (recording.spi, recording.fields, recording.stimulator)
        built_in = [
            table.model_dump(exclude={"assumed", "compliance_v"})
            for table in (*tables, stimulator.spi, stimulator.fields, stimulator.output)
        ]
        return zlib.crc32(json.dumps([built_in, self.test_board.built_in], sort_keys=True).encode())


def load_chip(path: str | PathLike[str] | None = None) -> Chip:
    """Read a chip description; without a path, the built-in one."""
    return _built_in() if path is None else _read(Path(path))


def _read(path: Path) -> Chip:
    return validate(Chip, read_toml(path, "chip description", newest_version=VERSION), path.name)


@cache
def _built_in() -> Chip:
    return _read(BUILT_IN)
