"""The twin of the stimulation block, through one run. Frame 0 is the first that is recorded."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware import stimulation
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.events import PULSE_FIELDS, EventKind
from nervelink_firmware.stimulation import FRAME_TICKS, TICK_CLOCKS, Cause, Fault
from nervelink_hdl.dsp.sample import Flag
from nervelink_hdl.stim.pacer import Pacer
from nervelink_hdl.stim.pulse import LEVEL_BITS
from nervelink_hdl.stim.sequencer import WAIT_BITS
from nervelink_hdl.stim.train import INPUTS, TRAINS, Source

from ..currents import CurrentLog
from ..models.stimulators import Drive, StimulatorsModel
from ..scene import Scene
from . import guard
from .boosters import BoosterWatch
from .sequencer import Cue, Offer, Sequencer
from .trains import NEVER


class Stimulation:
    """Runs ahead of the signal path, and leaves it a list of what the pulses do to it.

    Attributes
    ----------
    drives : changes for the model of the stimulators, each with its frame.
    stolen_frames : those that the low-voltage stimulator takes.
    """

    def __init__(
        self,
        config: CoreConfig,
        scene: Scene,
        registers: dict[str, int],
        trains: Mapping[int, Mapping[str, int]],
        currents: CurrentLog,
        log: Callable[..., None],
    ) -> None:
        self._chips, self._scene = config.stimulators, scene
        self._registers, self._trains, self._currents, self._log = registers, trains, currents, log
        self._arming = guard.Arming(registers)
        self._first_frame = -registers["warmup_frames"]
        self._cue_frame = max(self._first_frame, -stimulation.CUE_FRAMES)
        self._tick = self._first_frame * FRAME_TICKS
        self._edges = deque(scene.debounced_inputs())
        self._sequencer: Sequencer | None = None
        self._prepared: tuple[int, Offer] | None = None
        self._ready_tick = self._tick
        self._rested_ticks: list[int] | None = None
        self._logged = (0, 0)
        self._in_chips = (dict(config.chip.stimulator.defaults), config.chip.recording.defaults)
        self._drive_of = lru_cache(1024)(lambda hv, lv: Drive.of(config.chip, dict(hv), dict(lv)))
        # A second model of the chip, which runs ahead, tells what the polls will find.
        self._ahead = StimulatorsModel(config.chip, scene.load_kohm)
        self._flows: deque[tuple[int, int]] = deque(maxlen=2)
        self._spoilt: list[tuple[int, int, Flag]] = []
        self.drives: deque[tuple[int, Drive]] = deque()
        self.stolen_frames: deque[int] = deque()
        self.follow_arming()

    @property
    def active(self) -> int:
        """The ``stim_active`` register."""
        trains = self._sequencer.trains if self._sequencer else []
        busy = self._prepared is not None or self._tick < self._ready_tick
        return sum(train.active << train.number for train in trains) | busy << TRAINS

    @property
    def hears_samples(self) -> bool:
        trains = self._sequencer.trains if self._sequencer else []
        return any(train.hears_samples for train in trains)

    def follow_arming(self, tick: int | None = None) -> None:
        """Catch up with the registers, which changed in ``tick``: by default, just now."""
        tick = self._tick if tick is None else tick
        if self._arming.armed and not self._sequencer:
            self._start(tick)
        elif self._sequencer and not self._arming.armed:
            self._sequencer.report()
            if self._sequencer.boosters:
                self._boost(tick, 0)
            self._sequencer = self._prepared = None
        self._log_guard(tick)

    def command(self, trains: int) -> None:
        if self._sequencer and self._tick >= self._cue_frame * FRAME_TICKS:
            for train in self._sequencer.trains:
                if train.source == Source.COMMAND and trains >> train.number & 1:
                    self._sequencer.cue(Cue(self._tick + stimulation.TICK_OF_CUE, train.number))

    def advance(self, until_tick: int) -> None:
        while (tick := self._next_tick()) < until_tick:
            self._visit(int(tick))
        self._tick = max(self._tick, until_tick)
        # What one sample starts is all in by the time that the sequencer has nothing close ahead.
        if self._sequencer and tick >= self._tick + 3 * FRAME_TICKS:
            self._sequencer.report()

    def reach(self, frame: int, end: int) -> int:
        """Advance for the frames from ``frame`` on, and return where they must end: at ``end``,
        or earlier if one of their samples could change what happens next."""
        if self.hears_samples:
            self.advance((frame + 1) * FRAME_TICKS)
            deaf = [last for first, last, _ in self._spoilt if first <= frame]
            quiet = int(min(self._next_tick() / FRAME_TICKS, end) // 1)
            end = min(end, max(frame + 1, quiet, *deaf))
        self.advance(end * FRAME_TICKS)
        return end

    def flag(self, frames: range, flags: NDArray[np.uint8]) -> None:
        """Add to the flags of the samples at ``frames``."""
        self._spoilt = [span for span in self._spoilt if span[1] >= frames.start - frames.step]
        for first, last, flag in self._spoilt:
            before, upto = (len(range(frames.start, f, frames.step)) for f in (first, last + 1))
            flags[before:upto] |= np.uint8(flag)

    def detections(
        self, frames: range, samples: NDArray[np.int32], flags: NDArray[np.uint8]
    ) -> list[Cue]:
        """What the first of these samples that might start a train would start."""
        cues = []
        for train in self._sequencer.trains if self._sequencer and len(frames) else []:
            if not train.hears_samples:
                continue
            for row in np.flatnonzero(train.crossings(samples) & (flags[:, train.channel] == 0)):
                tick = frames[row] * FRAME_TICKS
                tick += stimulation.tick_of_sample(train.channel, train.number)
                if tick >= train.recovered_tick and not tick < train.due_tick < NEVER:
                    cues.append(Cue(tick, train.number, frames[row]))
                    break
        first = min((cue.frame or 0 for cue in cues), default=None)
        return [cue for cue in cues if cue.frame == first]

    def hear(self, samples: NDArray[np.int32], cues: list[Cue]) -> None:
        if self._sequencer and len(samples):
            for train in self._sequencer.trains:
                train.hear(samples)
            for cue in cues:
                self._sequencer.cue(cue)

    def finish(self, frame: int) -> None:
        """The run ends before this frame."""
        self._edges = deque(edge for edge in self._edges if edge[0] < frame)
        self.advance(frame * FRAME_TICKS + 1)
        if self._sequencer:
            self._sequencer.report()
        self._arming.disarm(Cause.RUN_ENDED)

    def _start(self, tick: int) -> None:
        low_voltage = self._registers["stim_low_voltage"]
        live_tick = max(tick, self._cue_frame * FRAME_TICKS) + stimulation.TICK_OF_CUE
        boosters = None if low_voltage else BoosterWatch(self._cue_frame, live_tick)
        self._sequencer = sequencer = Sequencer(
            self._trains, self._registers, live_tick, boosters, self._log, self._listening
        )
        sequencer.free_tick = max(live_tick, self._ready_tick + 1)
        sequencer.rested_ticks = self._rested_ticks = self._rested_ticks or sequencer.rested_ticks
        if boosters:
            self._boost(tick, self._registers["stim_boosters"])
        for train in sequencer.trains:
            if train.source == Source.ARMING:
                sequencer.cue(Cue(live_tick, train.number))

    def _next_tick(self) -> float:
        ticks = [self._edges[0][0] * FRAME_TICKS if self._edges else NEVER]
        if sequencer := self._sequencer:
            sequencer.connected = self._scene.stimulator_connected
            ticks += [sequencer.next_tick, self._prepared[0] if self._prepared else NEVER]
            ticks.append(sequencer.boosters.trip[0] if sequencer.boosters else NEVER)
        return min(ticks)

    def _visit(self, tick: int) -> None:
        sequencer = self._sequencer
        if self._edges and self._edges[0][0] * FRAME_TICKS == tick:
            self._take_edge(*self._edges.popleft())
        elif sequencer and self._prepared and self._prepared[0] == tick:
            self._begin(sequencer, *self._prepared)
        elif sequencer and sequencer.boosters and sequencer.boosters.trip[0] == tick:
            self._arming.latch(sequencer.boosters.trip[1])
            self._arming.disarm(Cause.FAULT)
            self.follow_arming(tick)
        elif sequencer and (offer := sequencer.visit(tick)):
            pulse = offer.pulse
            period = guard.limits_in_force(self._chips, self._registers, pulse.low_voltage)[-1]
            rested_frame = tick // FRAME_TICKS + period - Pacer.EARLY_FRAMES
            for electrode, _ in enumerate(pulse.first):
                if pulse.electrodes >> electrode & 1:
                    sequencer.rested_ticks[electrode] = rested_frame * FRAME_TICKS + 1
            registers = len(self._chips.addresses(pulse.low_voltage, pulse.electrodes))
            self._prepared = (
                stimulation.first_phase_tick(tick, pulse.low_voltage, registers),
                offer,
            )

    def _take_edge(self, frame: int, changed: int, levels: int) -> None:
        self._log(EventKind.INPUT, frame, changed=changed, levels=levels)
        if not self._sequencer:
            return
        edges = {Source.RISING.value: changed & levels, Source.FALLING.value: changed & ~levels}
        for train in self._sequencer.trains:
            if edges.get(train.source, 0) >> train.channel % INPUTS & 1:
                tick = frame * FRAME_TICKS + stimulation.tick_of_input(train.number)
                self._sequencer.cue(Cue(tick, train.number))

    def _begin(self, sequencer: Sequencer, tick: int, offer: Offer) -> None:
        pulse, registers, boosters = offer.pulse, self._registers, sequencer.boosters
        self._prepared = None
        limits = guard.limits_in_force(self._chips, registers, pulse.low_voltage)
        if (fault := guard.judge(self._chips, limits, pulse)) is not Fault.NONE:
            self._arming.latch(fault)
            if (tick + 1) % FRAME_TICKS == 0:
                self._log_guard(tick)
            self._arming.disarm(Cause.FAULT)
            self.follow_arming(tick + 1)
            return

        frame, part = divmod(tick + stimulation.edge_ticks(pulse.low_voltage), FRAME_TICKS)
        self._log(
            EventKind.PULSE,
            frame,
            part * TICK_CLOCKS,
            levels=sum(level << LEVEL_BITS * n for n, level in enumerate(pulse.first)),
            train=offer.train,
            voltage_ok=not boosters or boosters.charged_tick != NEVER,
            waited_ticks=offer.waited_ticks % 2**WAIT_BITS,
            **{name: getattr(pulse, name) for name in PULSE_FIELDS},
        )
        course = guard.play(self._chips, pulse, tick)
        self._ready_tick, sequencer.free_tick = course.ready_tick, course.ready_tick + 1
        first, last = tick // FRAME_TICKS + 1, course.ended_tick // FRAME_TICKS
        self._flows.append((first, last))
        self._spoilt.append((first, last + registers["settle_frames"], Flag.ARTEFACT))
        for write in course.writes:
            self._write(write, pulse.low_voltage)
            if pulse.low_voltage:
                stolen = write.tick // FRAME_TICKS - 1
                self.stolen_frames.append(stolen)
                self._spoilt.append((stolen, stolen + registers["glitch_frames"], Flag.STOLEN))
        if boosters:
            boosters.charged_tick = NEVER
            self._foresee(boosters)

    def _boost(self, tick: int, word: int) -> None:
        tick = max(tick, self._ready_tick)
        self._ready_tick = tick + stimulation.WORD_TICKS
        landing = tick + stimulation.HV_LANDING_TICKS
        self._write(guard.Write(landing, self._chips.booster_address, word), False)
        if self._sequencer and self._sequencer.boosters:
            self._sequencer.free_tick = max(self._sequencer.free_tick, self._ready_tick + 1)
            self._foresee(self._sequencer.boosters)

    def _foresee(self, boosters: BoosterWatch) -> None:
        frame = self._ahead.charged_frame(within=stimulation.COLD_FRAMES)
        charged_tick = NEVER if frame is None else (frame + self._first_frame) * FRAME_TICKS
        boosters.truly_charged_tick = charged_tick

    def _write(self, write: guard.Write, low_voltage: bool) -> None:
        self._in_chips[low_voltage][write.address] = write.value
        if not low_voltage and write.address in self._chips.addresses(False):
            return  # A level changes only while it drives nothing.
        drive = self._drive_of(*(tuple(registers.items()) for registers in self._in_chips))
        frame = -(-write.tick // FRAME_TICKS) - self._first_frame
        self._currents.note(write.tick * TICK_CLOCKS, drive)
        self.drives.append((frame, drive))
        if not low_voltage:
            self._ahead.set(frame, drive)

    def _listening(self, frame: int) -> bool:
        blanking = self._registers["stim_blanking_frames"]
        return not any(first <= frame + 1 < last + blanking for first, last in self._flows)

    def _log_guard(self, tick: int) -> None:
        armed, cause, fault = (self._registers[f"stim_{n}"] for n in ("armed", "cause", "fault"))
        if (armed, fault) != self._logged:
            self._logged = (armed, fault)
            frame = max(tick // FRAME_TICKS + 1, 0) if tick > self._first_frame * FRAME_TICKS else 0
            self._log(EventKind.GUARD, frame, armed=armed, cause=cause, fault=fault)
