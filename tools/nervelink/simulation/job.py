"""What a simulation is asked to do. All of it is checked before anything is compiled or written."""

import math
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from nervelink_firmware.chips import CHANNELS, Chip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.cores import WordLengths
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.filters import band_registers, check_decimation
from nervelink_firmware.registers import MAX_DECIMATION
from nervelink_sim.choice import check_engine

from ..drafts import check_new_folder, check_writable, nearest_existing
from ..recording import layout
from ..settings import check_electrodes
from ..stim import Plan

#: What a simulation adds to its recording's folder.
REPORT, CURRENTS = "report.png", "currents.csv"


class Stretch(NamedTuple):
    """Which part of a source is played, and what its numbers mean."""

    start_s: float = 0.0
    seconds: float | None = None
    columns: Sequence[int] | None = None
    rate_hz: float | None = None
    scale_uv: float | None = None


@dataclass(frozen=True, kw_only=True)
class Job:
    """Everything but the source itself. None leaves a setting at the board's default."""

    folder: Path
    engine: str
    chip: Chip
    stretch: Stretch = field(default_factory=Stretch)
    ideal: bool = False
    seed: int = 0
    report: bool = False
    gain_db: float | None = None
    band_hz: tuple[float, float] | None = None
    decimation: int | None = None
    electrodes: Sequence[int] | None = None
    bypass: bool = False
    cable_ns: float = 0.0
    stim: Plan | None = None
    load_kohm: float | None = None
    raw_bits: bool = False
    vcd: Path | None = None

    def __post_init__(self) -> None:
        check_engine(self.engine, vcd=self.vcd)
        if self.seed < 0:
            raise NervelinkError(f"the seed {self.seed} is negative. Pass --seed 0 or more.")
        if self.gain_db is not None:
            self.chip.recording.gain_code(self.gain_db)
            if self.bypass:
                raise NervelinkError("--bypass skips the amplifier. Leave out --gain-db.")
        if self.band_hz is not None:
            band_registers(self.band_hz, WordLengths())
        if self.decimation is not None:
            check_decimation(self.decimation)
        check_electrodes(self.pins)
        if not 0 <= self.cable_ns < math.inf:
            raise NervelinkError(f"a cable cannot delay by {self.cable_ns:g} ns. Give 0 or more.")
        if self.load_kohm is not None and self.stim is None:
            raise NervelinkError("--load-kohm loads the stimulator. Pass --stim with it.")
        check_new_folder(self.folder)
        check_writable(self.folder)
        if self.vcd is not None:
            self._check_vcd(self.vcd)

    @property
    def pins(self) -> Sequence[int]:
        """Each channel's electrode pin."""
        return range(CHANNELS) if self.electrodes is None else self.electrodes

    @property
    def world(self) -> dict[str, Any]:
        """What goes into the scene, and is stored with the recording."""
        cables = {"cable_ns": self.cable_ns, "load_kohm": self.load_kohm}
        return {"seed": int(self.seed), "ideal": self.ideal, **cables}

    def notes(self, signal_pins: int, seconds: float) -> Iterator[str]:
        """What will be left out of a run with such a signal."""
        if unheard := sorted(set(range(signal_pins)) - set(self.pins)):
            yield (
                f"No channel is switched to pin {', '.join(map(str, unheard))}. "
                "--electrodes chooses the pins to record."
            )
        if self.stim:
            yield from self.stim.notes
            if (self.stim.duration_s or 0) > seconds:
                yield (
                    f"The protocol lasts {self.stim.duration_s:g} s, and the run {seconds:g} s. "
                    "Pulses after its end are not delivered."
                )

    def check_length(self, frames: int) -> None:
        """Refuse a run whose files would not fit."""
        seconds = frames / FRAME_HZ
        row_bytes = CHANNELS * (layout.SAMPLE_TYPE.itemsize + layout.FLAG_TYPE.itemsize)
        needed = frames // (self.decimation or MAX_DECIMATION) * row_bytes + frames * self.raw_bits
        free = shutil.disk_usage(nearest_existing(self.folder)).free
        if needed > free:
            raise NervelinkError(
                f"a recording of {seconds:g} s takes {needed / 1e9:.1f} GB, and {self.folder} has "
                f"{free / 1e9:.1f} GB free. Simulate less, or choose another disk."
            )

    def _check_vcd(self, vcd: Path) -> None:
        if vcd.suffix.lower() != ".vcd":
            raise NervelinkError(f"{vcd} is no name for waveforms. Give one that ends in .vcd.")
        if os.path.lexists(vcd) or self.folder.resolve().is_relative_to(vcd.resolve()):
            raise NervelinkError(f"{vcd} is taken. Choose a new name for the waveforms.")
        check_writable(vcd.parent)
