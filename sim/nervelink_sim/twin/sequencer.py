"""The twin of the sequencer. It visits only the ticks in which something can happen."""

import heapq
from collections.abc import Callable, Mapping
from typing import NamedTuple

from nervelink_firmware.events import EventKind
from nervelink_firmware.stimulation import FRAME_TICKS, WORD_TICKS
from nervelink_hdl.stim.pulse import ELECTRODES
from nervelink_hdl.stim.sequencer import NEAR_TICKS, WAIT_BITS
from nervelink_hdl.stim.train import Source

from .boosters import BoosterWatch
from .guard import Pulse
from .trains import NEVER, Progress


class Cue(NamedTuple):
    """Something that may start a train. ``frame`` is that of the sample, if it was one."""

    tick: int
    train: int
    frame: int | None = None


class Offer(NamedTuple):
    pulse: Pulse
    train: int
    waited_ticks: int


class Sequencer:
    """The trains, from one arming until the guard is disarmed.

    ``log`` takes an event's kind, frame and details. ``listening`` says whether a frame's samples
    are past the blanking time.

    Attributes
    ----------
    free_tick : the first in which the guard can be given anything.
    rested_ticks : the same for each electrode.
    boosters : None with the low-voltage stimulator.
    connected : the high-voltage chip answers.
    """

    def __init__(
        self,
        trains: Mapping[int, Mapping[str, int]],
        registers: Mapping[str, int],
        tick: int,
        boosters: BoosterWatch | None,
        log: Callable[..., None],
        listening: Callable[[int], bool],
        rested_ticks: list[int] | None = None,
    ) -> None:
        self.trains = [Progress(number, trains[number]) for number in sorted(trains)]
        self._registers, self._log, self._listening = registers, log, listening
        self._unvisited_tick = tick
        self._cues: list[Cue] = []
        self._detected: dict[int, dict[str, int]] = {}
        self._dropped: dict[int, int] = {}
        self.free_tick: float = tick
        self.rested_ticks = rested_ticks or [tick] * ELECTRODES
        used = (n for train in self.trains if train.source for n in train.electrodes)
        self._all_rested_tick = max([tick, *(self.rested_ticks[n] for n in used)])
        # The trains that start on arming: those that stand still, since when, and for how long.
        self._timed = [train for train in self.trains if train.source == Source.ARMING]
        self._stalled: list[Progress] = []
        self._stalled_tick = self._held_ticks = 0
        self.boosters, self.connected = boosters, True

    def cue(self, cue: Cue) -> None:
        heapq.heappush(self._cues, cue)

    @property
    def active(self) -> int:
        """Bit n: train n has pulses to come."""
        told = {cue.train for cue in self._cues if cue.frame is None}
        return sum((each.active or each.number in told) << each.number for each in self.trains)

    @property
    def next_tick(self) -> float:
        now, boosters = self._unvisited_tick, self.boosters
        ticks = [self._cues[0].tick if self._cues else NEVER]
        for train in self.trains:
            ticks += [train.due_tick, self._offer_tick(train)]
        if now <= (primed_tick := self._primed_tick):
            ticks += [train.due_tick - NEAR_TICKS + 1 for train in self._timed if now < primed_tick]
            ticks.append(primed_tick)
        if boosters is None:
            return max(min(ticks), now)
        if self.free_tick != NEVER:
            ticks.append(boosters.next_news_tick(int(max(now, self.free_tick)), self.connected))
        tick = max(min(ticks), now)
        # Any other poll matters only if it keeps the guard busy just then.
        return min(tick, boosters.poll_tick(max(tick - WORD_TICKS, now)))

    def visit(self, tick: int) -> Offer | None:
        self._unvisited_tick = tick + 1
        cues = {}
        while self._cues and self._cues[0].tick <= tick:
            cue = heapq.heappop(self._cues)
            if cue.frame is None or self._listening(cue.frame):
                cues[cue.train] = cue

        offer = None
        near = any(train.due_tick - tick < NEAR_TICKS for train in self.trains)
        primed = tick >= self._primed_tick
        stalls = not primed and any(train.due_tick - tick < NEAR_TICKS for train in self._timed)
        for train in self.trains:
            starts = train.number in cues and not train.active and tick >= train.recovered_tick
            if train.waiting_since is not None and self._offer_tick(train) <= tick:
                offer = self._offer(train, tick, train.waiting_since)
            if starts:
                train.start(tick)
                self._note_detection(train, cues[train.number].frame)
            elif train.due_tick == tick:
                if train.waiting_since is not None:
                    frame = -((2 - train.number - 4 * tick) // (4 * FRAME_TICKS))
                    self._dropped[frame] = self._dropped.get(frame, 0) | 1 << train.number
                train.fall_due(tick)
                if not primed:
                    train.pause(tick + 1)
        self._stall(tick, begins=stalls, ends=primed)

        boosters = self.boosters
        if boosters and boosters.poll_tick(tick) == tick >= self.free_tick and not near:
            boosters.poll(tick, self.connected)
            self.free_tick = tick + WORD_TICKS + 1
        return offer

    def report(self) -> None:
        """Log what has gathered."""
        for frame, details in self._detected.items():
            self._log(EventKind.DETECTION, frame, **details)
        for frame, trains in self._dropped.items():
            self._log(EventKind.DROPPED, frame, trains=trains)
        self._detected, self._dropped = {}, {}

    @property
    def _primed_tick(self) -> float:
        return max(self._all_rested_tick, self.boosters.warm_tick if self.boosters else -NEVER) + 1

    def _stall(self, tick: int, *, begins: bool, ends: bool) -> None:
        if begins and not self._stalled:
            self._stalled = [train for train in self._timed if train.due_tick != NEVER]
            self._stalled_tick = tick
            for train in self._stalled:
                train.pause(tick)
        elif ends and self._stalled:
            for train in self._stalled:
                train.resume(tick)
            self._stalled, self._held_ticks = [], tick - self._stalled_tick

    def _offer(self, train: Progress, tick: int, since_tick: int) -> Offer:
        waited_ticks = tick - since_tick
        if since_tick <= self._primed_tick:
            train.resume(tick)
        elif train in self._timed:
            waited_ticks, self._held_ticks = waited_ticks + self._held_ticks, 0
        train.waiting_since, self.free_tick = None, NEVER
        pulse = train.pulse(self.boosters is None)
        return Offer(pulse, train.number, min(waited_ticks, 2**WAIT_BITS - 1))

    def _note_detection(self, train: Progress, frame: int | None) -> None:
        if frame is not None:
            details = self._detected.setdefault(frame, {"trains": 0, "channels": 0})
            details["trains"] |= 1 << train.number
            details["channels"] |= train.channel << 3 * train.number

    def _offer_tick(self, train: Progress) -> float:
        if train.waiting_since is None:
            return NEVER
        ticks = [train.waiting_since, self.free_tick, self._primed_tick]
        ticks += [self.rested_ticks[electrode] for electrode in train.electrodes]
        if boosters := self.boosters:
            impatient_tick = train.waiting_since + self._registers["stim_patience_ticks"]
            ticks.append(min(boosters.charged_tick, impatient_tick))
        return max(ticks)
