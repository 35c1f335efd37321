"""The twin of the stimulation block, through one run. Frame 0 is the first that is recorded."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware import stimulation
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.events import PULSE_FIELDS, EventKind
from nervelink_firmware.stimulation import FRAME_TICKS, TICK_CLOCKS, WORD_TICKS, Cause, Fault
from nervelink_hdl.dsp.sample import Flag
from nervelink_hdl.stim.pacer import Pacer
from nervelink_hdl.stim.pulse import ELECTRODES, LEVEL_BITS
from nervelink_hdl.stim.train import INPUTS, TRAINS, Source

from ..currents import CurrentLog
from ..scene import Scene
from . import guard
from .boosters import BoosterWatch
from .chips import Chips
from .sequencer import Cue, Offer, Sequencer
from .trains import NEVER

#: Within a tick: what the guard finds as the tick begins; the sequencer; the guard's decision.
BEFORE, DURING, AFTER = range(3)


class Stimulation:
    """Runs ahead of the signal path, and leaves it a list of what the pulses do to it.

    What the guard is told in one tick holds from the next, and for the sequencer a tick later.

    Attributes
    ----------
    drives : changes for the model of the stimulators, each with its frame.
    stolen_frames : those that the low-voltage stimulator takes.
    rested_ticks : when each electrode may next be used. The caller carries it from run to run.
    """

    def __init__(
        self,
        config: CoreConfig,
        scene: Scene,
        registers: dict[str, int],
        trains: Mapping[int, Mapping[str, int]],
        currents: CurrentLog,
        log: Callable[..., None],
        rested_ticks: list[int] | None = None,
    ) -> None:
        self._facts, self._scene = config.stimulators, scene
        self._registers, self._trains, self._log = registers, trains, log
        self._arming = guard.Arming(registers)
        first_frame = -registers["warmup_frames"]
        self._chips = Chips(config, scene, currents, first_frame)
        self._cue_frame = max(first_frame, -stimulation.CUE_FRAMES)
        self._tick = self._ready_tick = first_frame * FRAME_TICKS
        self._closing_frame: float = NEVER
        self._edges = deque(scene.debounced_inputs())
        self._agenda: list[tuple[int, int, int, Callable[[int], None]]] = []
        self._entries = itertools.count()
        self._sequencer: Sequencer | None = None
        self._boosting = self._mute = False
        self._logged = (0, 0)
        self._last_sample: tuple[int, NDArray[np.int32]] | None = None
        self._flows: deque[tuple[int, int]] = deque(maxlen=2)
        self._spoilt: list[tuple[int, int, Flag]] = []
        self.drives = self._chips.drives
        self.stolen_frames: deque[int] = deque()
        self.rested_ticks = rested_ticks or [self._tick] * ELECTRODES
        self.follow_arming(self._tick - 1)

    @property
    def active(self) -> int:
        """The ``stim_active`` register."""
        trains = self._sequencer.active if self._sequencer else 0
        return trains | (self._tick < self._ready_tick) << TRAINS

    @property
    def recovering(self) -> int:
        """The ``stim_recovering`` register."""
        trains = self._sequencer.trains if self._sequencer else []
        return sum((self._tick < train.recovered_tick) << train.number for train in trains)

    @property
    def enabled(self) -> bool:
        return self._arming.armed or self._boosting or self._tick < self._ready_tick

    @property
    def cued(self) -> bool:
        return self._tick >= self._cue_frame * FRAME_TICKS

    @property
    def hears_samples(self) -> bool:
        trains = self._sequencer.trains if self._sequencer else []
        return any(train.hears_samples for train in trains)

    def order(self, change: Callable[[], object], late_ticks: int = 0) -> int:
        """Change the guard's registers in the next tick that begins a frame, which is returned."""
        tick = self._tick + -self._tick % FRAME_TICKS + late_ticks
        self.advance(tick + 1)
        change()
        self.follow_arming(tick)
        return tick

    def follow_arming(self, tick: int | None = None) -> None:
        """Catch up with the registers, which changed in ``tick``: by default, just now."""
        tick = self._tick if tick is None else tick
        if tick >= self._last_start_tick:
            self._arming.disarm(Cause.RUN_ENDED)
        if self._arming.armed and not self._sequencer:
            self._start(tick + 1)
        elif self._sequencer and not self._arming.armed:
            self._sequencer.free_tick = NEVER
            if self._sequencer.next_tick <= tick + 1:
                self._sequencer.visit(tick + 1)
            self._sequencer.report()
            self._sequencer = None
        self._at(tick + 1, BEFORE, self._adjust_boosters)
        frame = max(tick // FRAME_TICKS + 1, self._cue_frame)
        self._at(frame * FRAME_TICKS, BEFORE, self._log_guard)

    def command(self, trains: int) -> None:
        tick = max(self.order(lambda: None), 0) + stimulation.TICK_OF_CUE
        for train in self._sequencer.trains if self._sequencer else []:
            if self._sequencer and train.source == Source.COMMAND and trains >> train.number & 1:
                self._sequencer.cue(Cue(tick, train.number))

    def set_mute(self, mute: bool) -> None:
        """The recording chip is missing, or has long been silent."""
        self._mute = mute
        if mute and self._sequencer:
            self._at(max(self._tick, self._cue_frame * FRAME_TICKS), AFTER, self._check_mute)

    def close(self, frame: int) -> None:
        """The run gives notice in this frame."""
        self._closing_frame = frame
        self._at(int(self._last_start_tick), AFTER, self.follow_arming)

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

    def hear(self, samples: NDArray[np.int32], cues: list[Cue], frame: int | None = None) -> None:
        """``frame`` is that of the last of these samples."""
        if frame is not None:
            self._last_sample = frame, samples[-1:]
        if self._sequencer and len(samples):
            for train in self._sequencer.trains:
                train.hear(samples)
            for cue in cues:
                self._sequencer.cue(cue)

    def finish(self, frame: int) -> None:
        """The run ends before this frame. Its last pulse is still seen through."""
        self._edges = deque(edge for edge in self._edges if edge[0] < frame)
        if self._closing_frame == NEVER:
            self.close(frame)
        while self._agenda:
            self.advance(self._agenda[0][0] + 1)

    @property
    def _last_start_tick(self) -> float:
        end_frame = self._closing_frame + stimulation.CLOSING_FRAMES
        low_voltage = bool(self._registers["stim_low_voltage"])
        return end_frame * FRAME_TICKS + stimulation.last_start_tick(low_voltage)

    def _at(self, tick: int, phase: int, action: Callable[[int], None]) -> None:
        heapq.heappush(self._agenda, (tick, phase, next(self._entries), action))

    def _start(self, armed_tick: int) -> None:
        enabled_tick = max(armed_tick, self._cue_frame * FRAME_TICKS)
        live_tick = enabled_tick - enabled_tick % FRAME_TICKS + stimulation.TICK_OF_CUE
        low_voltage = self._registers["stim_low_voltage"]
        boosters = None if low_voltage else BoosterWatch(self._cue_frame, enabled_tick)
        self._sequencer = sequencer = Sequencer(
            self._trains,
            self._registers,
            live_tick,
            boosters,
            self._log,
            self._listening,
            self.rested_ticks,
        )
        sequencer.free_tick = max(live_tick, self._ready_tick + 1)
        if boosters and self._boosting:
            boosters.truly_charged_tick = self._chips.charged_tick()
        for train in sequencer.trains:
            if train.source == Source.ARMING:
                sequencer.cue(Cue(live_tick, train.number))
            elif train.hears_samples and self._last_sample:
                # It may still be on its way out of the filter.
                frame, sample = self._last_sample
                late_ticks = stimulation.tick_of_sample(train.channel, train.number)
                if frame * FRAME_TICKS + late_ticks >= live_tick:
                    train.hear(sample)
        self._at(enabled_tick, AFTER, self._check_mute)

    def _next_tick(self) -> float:
        ticks = [self._edges[0][0] * FRAME_TICKS if self._edges else NEVER]
        ticks.append(self._agenda[0][0] if self._agenda else NEVER)
        if sequencer := self._sequencer:
            sequencer.connected = self._scene.stimulator_answers
            ticks.append(sequencer.next_tick)
            ticks.append(sequencer.boosters.trip[0] if sequencer.boosters else NEVER)
        return min(ticks)

    def _visit(self, tick: int) -> None:
        """Do the first of the things that are due in this tick."""
        sequencer, agenda = self._sequencer, self._agenda
        if self._edges and self._edges[0][0] * FRAME_TICKS == tick:
            self._take_edge(*self._edges.popleft())
        elif agenda and agenda[0][:2] <= (tick, DURING):
            heapq.heappop(agenda)[-1](tick)
        elif sequencer and sequencer.next_tick == tick:
            if offer := sequencer.visit(tick):
                self._prepare(sequencer, tick, offer)
        elif sequencer and sequencer.boosters and sequencer.boosters.trip[0] == tick:
            self._trip(tick, sequencer.boosters.trip[1])
        else:
            heapq.heappop(agenda)[-1](tick)

    def _take_edge(self, frame: int, changed: int, levels: int) -> None:
        self._log(EventKind.INPUT, frame, changed=changed, levels=levels)
        if not self._sequencer or frame == 0:
            return
        edges = {Source.RISING.value: changed & levels, Source.FALLING.value: changed & ~levels}
        for train in self._sequencer.trains:
            if edges.get(train.source, 0) >> train.channel % INPUTS & 1:
                tick = frame * FRAME_TICKS + stimulation.tick_of_input(train.number)
                self._sequencer.cue(Cue(tick, train.number))

    def _prepare(self, sequencer: Sequencer, tick: int, offer: Offer) -> None:
        pulse = offer.pulse
        period = guard.limits_in_force(self._facts, self._registers, pulse.low_voltage)[-1]
        rested_frame = tick // FRAME_TICKS + period - Pacer.EARLY_FRAMES
        for electrode in range(ELECTRODES):
            if pulse.electrodes >> electrode & 1:
                self.rested_ticks[electrode] = rested_frame * FRAME_TICKS + 1
        registers = len(self._facts.addresses(pulse.low_voltage, pulse.electrodes))
        tick = stimulation.first_phase_tick(tick, pulse.low_voltage, registers)
        self._ready_tick = tick + 1
        self._at(tick, DURING, partial(self._begin, sequencer, offer))

    def _begin(self, sequencer: Sequencer, offer: Offer, tick: int) -> None:
        pulse, registers, boosters = offer.pulse, self._registers, sequencer.boosters
        limits = guard.limits_in_force(self._facts, registers, pulse.low_voltage)
        if (fault := guard.judge(self._facts, limits, pulse)) is not Fault.NONE:
            self._arming.latch(fault)
            self.follow_arming(tick)
            self._at(tick + 1, AFTER, partial(self._trip, fault=fault))
            return
        if sequencer is not self._sequencer:
            return

        frame, part = divmod(tick + stimulation.edge_ticks(pulse.low_voltage), FRAME_TICKS)
        self._log(
            EventKind.PULSE,
            frame,
            part * TICK_CLOCKS,
            levels=sum(level << LEVEL_BITS * n for n, level in enumerate(pulse.first)),
            train=offer.train,
            voltage_ok=not boosters or boosters.charged_tick != NEVER,
            waited_ticks=offer.waited_ticks,
            **{name: getattr(pulse, name) for name in PULSE_FIELDS},
        )
        course = guard.play(self._facts, pulse, tick)
        self._ready_tick, sequencer.free_tick = course.ready_tick, course.ready_tick + 1
        first, last = tick // FRAME_TICKS + 1, course.ended_tick // FRAME_TICKS
        self._flows.append((first, last))
        self._spoilt.append((first, last + registers["settle_frames"], Flag.ARTEFACT))
        for write in course.writes:
            self._chips.write(write, pulse.low_voltage)
            if pulse.low_voltage:
                stolen = write.tick // FRAME_TICKS - 1
                self.stolen_frames.append(stolen)
                self._spoilt.append((stolen, stolen + registers["glitch_frames"], Flag.STOLEN))
        if boosters:
            boosters.charged_tick, boosters.truly_charged_tick = NEVER, self._chips.charged_tick()
            self._at(course.checked_tick, AFTER, self._read_back)

    def _read_back(self, tick: int) -> None:
        if not self._scene.stimulator_answers:
            self._trip(tick, Fault.NO_STIMULATOR)

    def _check_mute(self, tick: int) -> None:
        if self._mute and self._sequencer and not self._sequencer.boosters:
            self._trip(tick, Fault.NO_STIMULATOR)

    def _trip(self, tick: int, fault: Fault) -> None:
        self._arming.latch(fault)
        self._arming.disarm(Cause.FAULT)
        self.follow_arming(tick)

    def _adjust_boosters(self, tick: int) -> None:
        sequencer = self._sequencer
        boosters = sequencer.boosters if sequencer else None
        if (boosters is not None) == self._boosting:
            return
        if tick < self._ready_tick:
            self._at(self._ready_tick, BEFORE, self._adjust_boosters)
            return
        self._boosting = boosters is not None
        # Before they are turned off, the chip is put at rest once more.
        self._ready_tick = tick + 1 + WORD_TICKS * (1 if boosters else 2)
        word = self._registers["stim_boosters"] if boosters else 0
        self._chips.write(guard.Write(self._ready_tick, self._facts.booster_address, word), False)
        if sequencer and boosters:
            sequencer.free_tick = max(sequencer.free_tick, self._ready_tick)
            boosters.truly_charged_tick = self._chips.charged_tick()

    def _listening(self, frame: int) -> bool:
        blanking = self._registers["stim_blanking_frames"]
        return not any(first <= frame + 1 < last + blanking for first, last in self._flows)

    def _log_guard(self, tick: int) -> None:
        armed, cause, fault = (self._registers[f"stim_{n}"] for n in ("armed", "cause", "fault"))
        frame, (was_armed, old_fault) = tick // FRAME_TICKS, self._logged
        self._logged = (armed, fault)
        if fault != old_fault or (armed != was_armed and frame <= self._closing_frame):
            self._log(
                EventKind.GUARD,
                max(frame, 0),
                armed=armed,
                cause=stimulation.FIRST_CAUSES.get(Cause(cause), cause),
                fault=stimulation.FIRST_FAULTS.get(Fault(fault), fault),
                exact_cause=cause,
                exact_fault=fault,
            )
