"""The twin of a run: chip, reader, decimator and flagger, a block of frames at a time."""

import copy
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.config import CoreConfig
from nervelink_firmware.events import CLIMATE_LOG_FRAMES, EventKind, StopReason
from nervelink_firmware.protocol import Stream
from nervelink_firmware.registers import FILTER_SECTIONS, chip_registers, wide
from nervelink_firmware.stimulation import CLOSING_FRAMES, MUTE_FRAMES
from nervelink_hdl.bench.sht25 import SensorState
from nervelink_hdl.dsp.design import Coefficients
from nervelink_hdl.dsp.sample import FLAG_BITS, Flag

from ..currents import CurrentLog
from ..models.amplifiers import UNDRIVEN
from ..models.decimator import DecimatorModel
from ..models.flagger import FlaggerModel
from ..models.modulators import ModulatorsModel
from ..playback import Playback
from ..scene import Miso, Scene
from .bench_board import Converter, Sources
from .stimulation import Stimulation
from .streams import Streams

#: Small enough for a block's arrays to stay in the processor's cache.
BLOCK_FRAMES, BITS_BLOCK_FRAMES = 8192, 1 << 17


class Run:
    """One run, from its first frame of warming up.

    Attributes
    ----------
    wanted : bit n is stream n.
    time : that of the next frame.
    stale : chip registers that are waiting for a frame.
    ended : why the run is over, if it is.
    """

    def __init__(
        self,
        config: CoreConfig,
        scene: Scene,
        registers: dict[str, int],
        streams: Streams,
        *,
        wanted: int,
        number: int,
        chip_found: bool,
        trains: Mapping[int, Mapping[str, int]],
        currents: CurrentLog,
        rested_ticks: list[int] | None = None,
    ) -> None:
        self._chip, self._scene, self._registers = config.chip.recording, scene, registers
        self._streams, self.wanted, self._chip_found = streams, wanted, chip_found
        self._in_chip = chip_registers(registers)
        capturing = config.has_test_board and bool(wanted >> Stream.TEST_POINT & 1)
        self._playback = Playback(scene, config.chip, number, probed=capturing)
        self._just_bits = self._playback.replays and not capturing
        self._block_frames = BITS_BLOCK_FRAMES if self._just_bits else BLOCK_FRAMES
        self._sources = (
            Sources(config.chip.test_board, registers) if config.has_test_board else None
        )
        self._converter = Converter(config.chip.test_board)
        self._modulators = ModulatorsModel(self._chip.modulator.loop)
        self._decimator = DecimatorModel(config.words, *self._offered_filter())
        self._flagger = FlaggerModel(self._chip.modulator.overload_run)
        self._frame = -registers["warmup_frames"]
        self._last_bits = 0
        self._silent_frames = 0
        self.time = wide(registers, "first_time")
        self.stale: set[int] = set()
        self.recorded = False
        self.ended: StopReason | None = None
        self._first_time = self.time
        self._end_frame: int | None = None
        self.stimulation = Stimulation(
            config, scene, registers, trains, currents, self._log, rested_ticks
        )
        self.stimulation.set_mute(not chip_found)

    @property
    def warming(self) -> bool:
        return self._frame < 0

    def advance(self, frames: int) -> None:
        while frames and self.ended is None:
            left = (wide(self._registers, "last_time") - self.time) % 2**64 + 1
            if self._end_frame is None and left <= CLOSING_FRAMES:
                self._give_notice(left)
            patience = self._chip_found and self._registers["silence_frames"]
            silences = (patience, MUTE_FRAMES * self.stimulation.enabled)
            limits = [limit - self._silent_frames for limit in silences]
            limits += [frames, self._block_frames, -self._frame, 1 if self.stale else 0]
            limits.append(left - CLOSING_FRAMES if self._end_frame is None else 0)
            limits.append((self._end_frame or 0) - self._frame)
            frames -= self._block(min(limit for limit in limits if limit > 0))
            self.stimulation.set_mute(not self._chip_found or self._silent_frames >= MUTE_FRAMES)
            if self._frame == self._end_frame:
                self._end(StopReason.FINISHED)
            elif 0 < patience <= self._silent_frames:
                self.stop(StopReason.CHIP_LOST)

    def load_filter(self) -> None:
        registers = self._registers
        self._decimator.load(*self._offered_filter())
        self._flagger.cause(Flag.SETTLING, registers["settle_frames"])
        self._streams.decimation = registers["decimation"]
        self._streams.log(
            EventKind.FILTER,
            self.time,
            decimation=registers["decimation"],
            low_hz=registers["band_low_hz"],
            high_hz=registers["band_high_hz"],
        )

    def stop(self, reason: StopReason) -> None:
        if self.ended is not None:
            return
        if self._end_frame is None and self.stimulation.cued and self.stimulation.enabled:
            self._give_notice(CLOSING_FRAMES)
        while (
            self._end_frame is not None and self.stimulation.cued and self._frame < self._end_frame
        ):
            self._block(1)
        self._end(reason)

    def _give_notice(self, recorded_frames: int) -> None:
        self._end_frame = max(self._frame, 0) + recorded_frames
        self.stimulation.close(self._frame)

    def _end(self, reason: StopReason) -> None:
        self.ended = reason
        self.stimulation.finish(self._frame)
        self._streams.finish_rows()
        self._streams.log(EventKind.STOPPED, self.time, reason=reason)

    def _offered_filter(self) -> tuple[Coefficients, int]:
        registers = self._registers
        c, k = (
            tuple(registers[f"filter_{name}{n}"] for n in range(FILTER_SECTIONS)) for name in "ck"
        )
        coefficients = Coefficients(amplitude=registers["filter_amplitude"], c=c, k=k)
        return coefficients, registers["decimation"]

    def _log(self, kind: EventKind, frame: int, clock: int = 0, **details: int) -> None:
        self._streams.log(kind, self._first_time + frame, clock, **details)

    def _block(self, frames: int) -> int:
        """Returns how many frames it took, which may be fewer."""
        stimulation, start, recording = self.stimulation, self._frame, not self.warming
        frames = stimulation.reach(start, start + frames) - start
        while stimulation.drives:
            self._playback.stimulators.set(*stimulation.drives.popleft())

        # A sample that starts a train changes all after it, so the block is done again up to it.
        before = self._snapshot() if stimulation.hears_samples and recording else None
        bits, kept, samples, flags = self._filter(frames)
        cues = stimulation.detections(kept, samples, flags)
        if before and cues and (upto := (cues[0].frame or 0) + 1 - start) < frames:
            vars(self).update(before)
            frames = upto
            bits, kept, samples, flags = self._filter(frames)
        stimulation.hear(samples, cues, kept[-1] if kept else None)
        self._frame += frames
        while stimulation.stolen_frames and stimulation.stolen_frames[0] < self._frame:
            stimulation.stolen_frames.popleft()
        volts = self._playback.test_point_v
        words = None if volts is None else self._converter.run(volts)
        if not recording:
            return frames
        if self.wanted >> Stream.SAMPLES & 1:
            times = np.array(kept, np.uint64) + np.uint64(self._first_time)
            self._streams.add(Stream.SAMPLES, times, (samples << FLAG_BITS | flags).astype("<i4"))
        if self.wanted >> Stream.BITS & 1:
            self._streams.add_frames(Stream.BITS, self.time, bits)
        if words is not None:
            self._streams.add_frames(Stream.TEST_POINT, self.time, words.astype("<u2"))
        self._log_climate(start + -start % CLIMATE_LOG_FRAMES)
        self.recorded = True
        self.time = (self.time + frames) % 2**64
        return frames

    def _log_climate(self, frame: int) -> None:
        registers = self._registers
        if frame < self._frame and registers["sensor_state"] == SensorState.PRESENT:
            reading = {name: registers[name] for name in ("temperature", "humidity")}
            self._log(EventKind.CLIMATE, frame, **reading)

    def _snapshot(self) -> dict[str, object]:
        models = ("_modulators", "_decimator", "_flagger", "_last_bits", "_silent_frames")
        copies = {name: copy.deepcopy(getattr(self, name)) for name in models}
        return {**copies, "_playback": self._playback.copy(), "_sources": copy.copy(self._sources)}

    def _filter(
        self, frames: int
    ) -> tuple[NDArray[np.uint8], range, NDArray[np.int32], NDArray[np.uint8]]:
        """The next frames' bits; which are kept, counted from the first recorded; their samples."""
        start, recording = self._frame, not self.warming
        bits = self._read_bits(frames, recording)
        stolen = [f - start for f in self.stimulation.stolen_frames if f < start + frames]
        if self.stale and not stolen:
            stolen = [0]
            self._write_chip(next(a for a in self._chip.defaults if a in self.stale))
        for row in stolen:
            bits[row] = bits[row - 1] if row else self._last_bits
        self._last_bits = int(bits[-1])

        rows = range(
            self._decimator.frames_left if recording else frames, frames, self._decimator.ratio
        )
        samples = self._decimator.run(bits, record=recording)
        flags = self._flagger.run(bits, rows, self._registers["settle_frames"])
        kept = range(start + rows.start, start + frames, rows.step)
        self.stimulation.flag(kept, flags)
        return bits, kept, samples, flags

    def _read_bits(self, frames: int, recording: bool) -> NDArray[np.uint8]:
        bench = self._sources.run(frames) if self._sources else UNDRIVEN
        if self._just_bits:
            bits = self._playback.replay(frames, playing=recording)
        else:
            inputs = self._playback.run(frames, self._in_chip, playing=recording, bench=bench)
            if self._playback.replays:
                bits = np.packbits(inputs >= 0, axis=1, bitorder="little")[:, 0]
            else:
                bits = self._modulators.run(inputs)

        all_zeros = 0 if self._chip.fields.one_is_positive else 0xFF
        if (miso := self._scene.chip_miso) is not Miso.WORKING:
            bits[:] = all_zeros if miso is Miso.STUCK_LOW else all_zeros ^ 0xFF
            self._silent_frames += frames
        elif bits[-1] != all_zeros:
            self._silent_frames = 0
        else:
            alive = np.flatnonzero(bits != all_zeros)
            self._silent_frames = (
                frames - 1 - int(alive[-1]) if len(alive) else self._silent_frames + frames
            )
        return bits

    def _write_chip(self, address: int) -> None:
        self.stale.remove(address)
        self._in_chip[address] = value = self._registers[f"chip{address}"]
        self._flagger.cause(Flag.STOLEN, self._registers["glitch_frames"])
        if address in self._chip.signal_path_registers:
            self._flagger.cause(Flag.SETTLING, self._registers["settle_frames"])
        self._streams.log(EventKind.CHIP_WRITE, self.time, address=address, value=value)
