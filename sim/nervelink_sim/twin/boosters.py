"""The twin of the booster watch."""

from nervelink_firmware.stimulation import (
    COLD_FRAMES,
    FRAME_TICKS,
    POLL_FRAMES,
    POLL_PHASE,
    SENSELESS_POLLS,
    Fault,
)

from .trains import NEVER

#: From a poll until its answer counts: for the guard's faults, and for the sequencer.
TRIP_TICKS, ANSWER_TICKS = 20, 21
POLL_TICKS = POLL_FRAMES * FRAME_TICKS


class BoosterWatch:
    """What the board knows of its boosters, from when they were enabled. Times are in ticks.

    Attributes
    ----------
    truly_charged_tick : from the model of the chip: when polls will begin to find the voltage.
    charged_tick, warm_tick : since when the board has known it; since when it first did.
    trip : when a fault is coming, and which.
    """

    def __init__(self, cue_frame: int, tick: int) -> None:
        self._first_poll_tick = (cue_frame + POLL_PHASE) * FRAME_TICKS
        self._senseless = 0
        self.truly_charged_tick: float = NEVER
        self.charged_tick: float = NEVER
        self.warm_tick: float = NEVER
        cold_tick = (-(-tick // FRAME_TICKS) + COLD_FRAMES - 1) * FRAME_TICKS + 1
        self.trip: tuple[float, Fault] = (cold_tick, Fault.NO_VOLTAGE)

    def poll_tick(self, earliest: float) -> float:
        """The first turn for a poll, from this tick on."""
        if earliest == NEVER:
            return NEVER
        return earliest + (self._first_poll_tick - earliest) % POLL_TICKS

    def next_news_tick(self, earliest: int, connected: bool) -> float:
        """The next poll whose answer would change anything."""
        if not connected or self._senseless:
            return self.poll_tick(earliest)
        known = self.charged_tick != NEVER
        return NEVER if known else self.poll_tick(max(earliest, self.truly_charged_tick))

    def poll(self, tick: int, connected: bool) -> None:
        self._senseless = 0 if connected else self._senseless + 1
        if self._senseless == SENSELESS_POLLS:
            self.trip = min(self.trip, (tick + TRIP_TICKS, Fault.NO_STIMULATOR))
        if not connected or tick < self.truly_charged_tick:
            self.charged_tick = NEVER
            return
        self.charged_tick = min(self.charged_tick, tick + ANSWER_TICKS)
        if self.warm_tick == NEVER:
            self.warm_tick, self.trip = self.charged_tick, (NEVER, Fault.NONE)
