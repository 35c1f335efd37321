"""The two kinds of simulation, as Python users call them."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from nervelink_firmware.chips import Chip, load_chip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.protocol import ROWS, Stream

from ..recording import Recording
from ..stim import Protocol, check_protocol, load_protocol
from .job import REPORT, Job, Stretch
from .watcher import Watcher

if TYPE_CHECKING:
    from nervelink_sim.signals import Signal

#: The built-in signal goes on for this long after a protocol's last pulse.
AFTER_PULSES_S = 0.02


def simulate(
    signal: "str | PathLike[str] | Signal | ArrayLike | None",
    folder: str | PathLike[str],
    *,
    engine: str = "rtl",
    seconds: float | None = None,
    start_s: float = 0.0,
    rate_hz: float | None = None,
    scale_uv: float | None = None,
    columns: Sequence[int] | None = None,
    gain_db: float | None = None,
    electrodes: Sequence[int] | None = None,
    bypass: bool = False,
    band_hz: tuple[float, float] | None = None,
    decimation: int | None = None,
    ideal: bool = False,
    seed: int = 0,
    chip: Chip | None = None,
    cable_ns: float = 0.0,
    stim: Protocol | str | PathLike[str] | None = None,
    load_kohm: float | None = None,
    raw_bits: bool = False,
    vcd: str | PathLike[str] | None = None,
    report: bool = True,
    watcher: Watcher | None = None,
) -> Recording:
    """Play a signal into the chip, and record what the board sends into a new or empty folder.

    ``signal`` is a file, an array (time × pins, in microvolts unless ``scale_uv`` says otherwise),
    a signal from ``nervelink_sim.signals``, or None for the built-in one. ``stim`` is a protocol
    or its file. ``report`` draws ``report.png``. The rest are ``nervelink simulate``'s options.
    """
    chip = chip or load_chip()
    if not (stim is None or isinstance(stim, Protocol)):
        stim = load_protocol(stim)
    job = Job(
        folder=Path(folder),
        engine=engine,
        chip=chip,
        stretch=Stretch(start_s, seconds, columns, rate_hz, scale_uv),
        ideal=ideal,
        seed=seed,
        report=report,
        gain_db=gain_db,
        band_hz=band_hz,
        decimation=decimation,
        electrodes=electrodes,
        bypass=bypass,
        cable_ns=cable_ns,
        stim=check_protocol(stim, chip, load_kohm=load_kohm) if stim else None,
        load_kohm=load_kohm,
        raw_bits=raw_bits,
        vcd=None if vcd is None else Path(vcd),
    )
    return _play(signal, job, watcher or Watcher())


def _play(
    signal: "str | PathLike[str] | Signal | ArrayLike | None", job: Job, watcher: Watcher
) -> Recording:
    from nervelink_sim.scene import Scene
    from nervelink_sim.signals.base import frames_in
    from nervelink_sim.signals.synthetic import DEMO_SECONDS

    from .bitstream import BitSampler
    from .session import record
    from .sources import signal_of

    seconds = job.stretch.seconds
    if signal is None and seconds is None and job.stim and job.stim.duration_s:
        seconds = max(DEMO_SECONDS, round(job.stim.duration_s + AFTER_PULSES_S, 3))
    source = signal_of(signal, **job.stretch._replace(seconds=seconds)._asdict(), seed=job.seed)
    frames = source.frames if seconds is None else min(source.frames, frames_in(seconds))
    job.check_length(frames)
    for note in [*source.notes, *job.notes(source.pins, frames / FRAME_HZ)]:
        watcher.note(note)

    sampler = BitSampler(frames) if job.report else None
    recording = record(
        job,
        Scene(source=source, **job.world),
        frames,
        watcher,
        source=source.description | job.world,
        on_bits=sampler.add if sampler else None,
    )
    if sampler:
        from .report import draw_report

        draw_report(job.folder / REPORT, recording, source, sampler, frames / FRAME_HZ)
    return recording


def decimate(
    bits: str | PathLike[str],
    folder: str | PathLike[str],
    *,
    engine: str = "rtl",
    band_hz: tuple[float, float] | None = None,
    decimation: int | None = None,
    gain_db: float | None = None,
    chip: Chip | None = None,
    vcd: str | PathLike[str] | None = None,
    watcher: Watcher | None = None,
) -> Recording:
    """Send a file of modulator bits down the SPI pins, and record what the board makes of them.

    The file has a byte a frame; bit n is channel n, and 1 means +1. The filter starts from rest at
    the first byte. ``gain_db`` is the gain that the bits were made at: it scales ``microvolts()``.
    """
    from nervelink_sim.scene import Scene

    from .session import record
    from .sources import bits_of

    job = Job(
        folder=Path(folder),
        engine=engine,
        chip=chip or load_chip(),
        gain_db=gain_db,
        band_hz=band_hz,
        decimation=decimation,
        vcd=None if vcd is None else Path(vcd),
    )
    file, description = bits_of(Path(bits))
    job.check_length(file.frames)
    # Every byte is data: none warms the filter up, and a run of zeros is no missing chip.
    registers = {"warmup_frames": 0, "silence_frames": 0}
    registers["packet_samples"] = ROWS[Stream.SAMPLES].per_packet
    return record(
        job,
        Scene(source=file),
        file.frames,
        watcher or Watcher(),
        source=description,
        registers=registers,
    )
