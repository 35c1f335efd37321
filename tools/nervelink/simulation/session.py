"""One recording from a simulated board, made by the same client that drives a real one."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_sim.choice import open_engine, simulated_config
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import BitFile, Scene

from ..client.device import Device
from ..data import Block
from ..drafts import nearest_existing
from ..recording import Recording, open_recording
from .currents import append_currents
from .job import CURRENTS, Job
from .watcher import Watcher

#: Past this much signal, the user should hear that there is a faster engine.
LONG_FOR_RTL_S = 1.0
#: The twin filters bits so fast that shorter steps would cost more than their frames.
BITS_STRIDE_FRAMES = 1 << 18


def record(
    job: Job,
    scene: Scene,
    frames: int,
    watcher: Watcher,
    *,
    source: Mapping[str, Any],
    registers: Mapping[str, int] | None = None,
    on_bits: Callable[[NDArray[np.uint8]], object] | None = None,
) -> Recording:
    """Record ``frames`` of the scene. ``registers`` are written after the job's settings."""
    seconds = frames / FRAME_HZ
    if job.engine == "rtl" and seconds > LONG_FOR_RTL_S:
        watcher.note(
            f"The rtl engine takes up to a minute for each of these {seconds:g} s. "
            "--engine model gives the same bits faster than real time."
        )

    if job.vcd:
        from nervelink_sim.rtl import VCD_LIMIT_S

        watcher.note(
            f"The waveforms leave out the filter's warm-up, and end after {VCD_LIMIT_S * 1e3:g} ms."
        )

    def on_compile() -> None:
        watcher.note("Compiling the gateware with Verilator. It is kept for later runs.")

    def keep_currents() -> None:
        if job.stim:
            append_currents(job.folder / CURRENTS, engine.take_currents())

    def on_block(block: Block) -> None:
        keep_currents()
        if on_bits:
            on_bits(block.bits)
        if len(block):
            watcher.advance(block.time_us[-1] / 1e6, seconds)

    from_bits = job.engine == "model" and isinstance(scene.source, BitFile)
    stride_frames = BITS_STRIDE_FRAMES if from_bits else 0
    config = simulated_config(job.engine, job.chip)
    with (
        _draft_of(job.vcd, job.folder) as vcd,
        open_engine(job.engine, scene, config, vcd=vcd, on_compile=on_compile) as engine,
        Device(EngineLink(engine, stride_frames=stride_frames), chip=job.chip) as device,
    ):
        device.configure(
            gain_db=job.gain_db,
            electrodes=job.electrodes,
            bypass=job.bypass,
            band_hz=job.band_hz,
            decimation=job.decimation,
        )
        device.registers.write(registers or {})
        device.stimulator.load_kohm = job.load_kohm
        with device.stream(
            seconds,
            raw_bits=job.raw_bits or on_bits is not None,
            stim=job.stim.protocol if job.stim else None,
        ) as run:
            device.write_run(
                run, job.folder, raw_bits=job.raw_bits, source=source, on_block=on_block
            )
        keep_currents()  # a pulse may outlast the last block
    return open_recording(job.folder)


@contextlib.contextmanager
def _draft_of(file: Path | None, folder: Path) -> Iterator[Path | None]:
    """Where to write ``file`` meanwhile, since ``folder`` must be empty when recording begins.

    It is moved into place however the run ends: waveforms are wanted most when it fails.
    """
    if file is None:
        yield None
        return
    inside = file.resolve().is_relative_to(folder.resolve())
    with tempfile.TemporaryDirectory(dir=None if inside else nearest_existing(file)) as scratch:
        draft = Path(scratch, file.name)
        try:
            yield draft
        finally:
            if draft.exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(draft, file)
