"""The twin of one train's place in the sequencer."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.stimulation import TRAIN, TRAIN_WORDS
from nervelink_hdl.dsp.sample import VALUE_BITS
from nervelink_hdl.stim.pulse import ELECTRODES, LEVEL_BITS
from nervelink_hdl.stim.train import LONG_WAITS, Source

from .guard import Pulse

NEVER = math.inf
LEVELS = 1 << LEVEL_BITS


def train_in(registers: Mapping[str, int]) -> dict[str, int]:
    """What a store would take, with each wait in one piece."""
    train = TRAIN.decode(sum(registers[f"train{n}"] << 32 * n for n in range(TRAIN_WORDS)))
    for name in LONG_WAITS:
        train[f"{name}_ticks"] |= train.pop(f"{name}_high") << 32
    return train


def has_threshold(train: Mapping[str, int]) -> bool:
    return train["source"] in (Source.BELOW, Source.ABOVE)


class Progress:
    """A train since the guard was armed. All times are in ticks.

    Attributes
    ----------
    due_tick : when its next pulse is due.
    waiting_since : the first tick in which its last due pulse could be offered, until it is.
    recovered_tick : the end of its refractory time.
    """

    def __init__(self, number: int, train: Mapping[str, int]) -> None:
        self.number, self.train = number, train
        self.source, self.channel = train["source"], train["channel"]
        self.electrodes = [n for n in range(ELECTRODES) if train["electrodes"] >> n & 1]
        self.due_tick: float = NEVER
        self.waiting_since: int | None = None
        self.recovered_tick: float = -NEVER
        self._count = 0
        self._ticks_to_go: float = NEVER
        self._was_beyond = True

    @property
    def active(self) -> bool:
        return min(self.due_tick, self._ticks_to_go) != NEVER or self.waiting_since is not None

    @property
    def hears_samples(self) -> bool:
        return has_threshold(self.train)

    def start(self, tick: int) -> None:
        self._count = 0
        self.due_tick = tick + 1 + self.train["start_ticks"]
        self.recovered_tick = tick + self.train["refractory_ticks"]

    def fall_due(self, tick: int) -> None:
        train = self.train
        self._count += 1
        self.waiting_since = tick + 1
        bursts, pulses = divmod(self._count, train["pulses"] + 1)
        interval = train["period_ticks" if pulses else "pause_ticks"]
        self.due_tick = NEVER if bursts > train["bursts"] else tick + interval + 1

    def pause(self, tick: int) -> None:
        self._ticks_to_go, self.due_tick = self.due_tick - tick, NEVER

    def resume(self, tick: int) -> None:
        self._ticks_to_go, self.due_tick = NEVER, tick + self._ticks_to_go

    def pulse(self, low_voltage: bool) -> Pulse:
        train = self.train
        steps = (self._count - 1) // (train["ramp_pulses"] + 1)
        first, second = (
            tuple(
                ((train[name] >> LEVEL_BITS * n) + steps * train[f"{name}_step"]) % LEVELS
                if n in self.electrodes
                else 0
                for n in range(ELECTRODES)
            )
            for name in ("first", "second")
        )
        same = {name: train[name] for name in Pulse._fields if name in train}
        return Pulse(low_voltage, **same | {"first": first, "second": second})  # type: ignore[arg-type]

    def crossings(self, samples: NDArray[np.int32]) -> NDArray[np.bool_]:
        """Which of these samples, the next to come, are the first beyond the threshold."""
        beyond = self._beyond(samples)
        before = np.roll(beyond, 1)
        before[0] = self._was_beyond
        return beyond & ~before

    def hear(self, samples: NDArray[np.int32]) -> None:
        self._was_beyond = bool(self._beyond(samples[-1:])[0])

    def _beyond(self, samples: NDArray[np.int32]) -> NDArray[np.bool_]:
        half = 1 << VALUE_BITS - 1
        threshold = (self.train["threshold"] + half) % (2 * half) - half
        values = samples[:, self.channel]
        return values < threshold if self.source == Source.BELOW else values > threshold
