"""What a run yields, live or from a recording."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.cores import FRACTION_BITS

#: The kinds of event that tell of a change of settings. A pulse's ``electrodes`` are its own.
SETTING_KINDS = ("chip_write", "filter", "events_lost")
#: The settings that they can change.
SIGNAL_PATH = ("gain_db", "bypass", "electrodes", "band_hz")
#: The median size of Gaussian noise, in standard deviations.
MEDIAN_PER_SIGMA = 0.6745


@dataclass(frozen=True)
class Event:
    """Something that happened at ``time_us`` on the recording's clock.

    What else it says depends on ``kind``; each entry of ``details`` is also an attribute.
    """

    kind: str
    time_us: float
    details: Mapping[str, Any] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["details"][name]
        except KeyError:
            raise AttributeError(name) from None


@dataclass(frozen=True, kw_only=True)
class Block:
    """Samples that follow one another, with the events that came in with them.

    Attributes
    ----------
    start : the number of the first sample in the run.
    time_us : when each sample was completed.
    samples : int32, time × channel; 2**22 is the modulator's reference.
    flags : uint8, the same shape: a set of :class:`Flag`; 0 means nothing doubtful.
    uv_per_count : for each sample, what one count is at the electrode.
    events : not always in order of time, nor within the block's own span.
    bits : the modulators' bytes that came in meanwhile, if they were asked for.
    test_point_v : likewise the test point, a value a frame; NaN where it was lost.
    """

    start: int
    time_us: NDArray[np.float64]
    samples: NDArray[np.int32]
    flags: NDArray[np.uint8]
    uv_per_count: NDArray[np.float64]
    events: tuple[Event, ...] = ()
    bits: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    test_point_v: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))

    def __len__(self) -> int:
        return len(self.samples)

    def microvolts(self) -> NDArray[np.float64]:
        """The samples, referred to the electrode."""
        return self.samples * self.uv_per_count[:, None]


class Scale:
    """The size of a count through a run, as the gain changes."""

    def __init__(self, reference_v: float, gain_db: float) -> None:
        self._reference_v = reference_v
        self._changes_us: list[float] = []
        self._uv_per_count = [self._of(gain_db)]

    def note(self, event: Event) -> None:
        """Any event with a ``gain_db`` sets the gain of the samples after it."""
        if "gain_db" in event.details and self._of(event.gain_db) != self._uv_per_count[-1]:
            self._changes_us.append(max([event.time_us, *self._changes_us[-1:]]))
            self._uv_per_count.append(self._of(event.gain_db))

    def at(self, time_us: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._changes_us or (len(time_us) and time_us[0] > self._changes_us[-1]):
            return np.full(len(time_us), self._uv_per_count[-1])
        return np.array(self._uv_per_count)[np.searchsorted(self._changes_us, time_us)]

    def _of(self, gain_db: float) -> float:
        return uv_per_count(self._reference_v, gain_db)


def uv_per_count(reference_v: float, gain_db: float) -> float:
    return float(reference_v * 1e6 / 2**FRACTION_BITS / 10 ** (gain_db / 20))


def event_json(event: Event) -> str:
    """An event on one line, as a recording holds it."""
    return json.dumps({"kind": event.kind, "time_us": event.time_us, **event.details})


def noise_floor(values: NDArray[np.floating]) -> float:
    """The rms that the median implies, which spikes hardly raise."""
    return float(np.median(np.abs(values))) / MEDIAN_PER_SIGMA
