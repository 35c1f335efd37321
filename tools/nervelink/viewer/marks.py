"""Events, kept so that those of any stretch can be found at once."""

import bisect
import copy
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data import SETTING_KINDS, SIGNAL_PATH, Event

#: The kinds that are kept, and the detail that sorts each into series.
SERIES = {"pulse": "train", "pulse_dropped": "train", "detection": "channel", "input": "line"}


class Marks:
    """The times of events, at eight bytes each, and the signal path as it changed.

    A change of the signal path is a mark of the kind ``"change"``.

    Attributes
    ----------
    count : how many marks there have been.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.count = 0
        self._times_s: dict[tuple[str, int], array[float]] = {}
        self._paths = [(-np.inf, {name: _plain(settings[name]) for name in SIGNAL_PATH})]

    def note(self, event: Event) -> None:
        time_s, details = event.time_us / 1e6, event.details
        if event.kind in SERIES:
            series = details.get(SERIES[event.kind])
            self._add(event.kind, series if isinstance(series, int) else 0, time_s)
        elif event.kind in SETTING_KINDS:
            before = self._paths[-1][1]
            after = before | {n: _plain(details[n]) for n in SIGNAL_PATH if n in details}
            if after != before:
                self._paths.append((time_s, after))
                self._add("change", 0, time_s)

    def series(self, kind: str) -> list[int]:
        """The trains, channels or lines that have had an event of this kind."""
        return sorted(number for name, number in self._times_s if name == kind)

    def between(
        self, kind: str, start_s: float, stop_s: float, series: int | None = None
    ) -> NDArray[np.float64]:
        """In order of time; of every series unless one is named."""
        parts = [np.empty(0)]
        for times_s in self._arrays(kind, series):
            first, last = times_s.searchsorted([start_s, stop_s])
            parts.append(times_s[first:last])
        return np.sort(np.concatenate(parts), kind="stable")

    def thinned(
        self, kind: str, edges_s: NDArray[np.float64], series: int | None = None
    ) -> NDArray[np.float64]:
        """The first of each series between each pair of edges: all that a screen can show."""
        parts = [np.empty(0)]
        for times_s in self._arrays(kind, series):
            places = times_s.searchsorted(edges_s)
            parts.append(times_s[places[:-1][np.diff(places) > 0]])
        return np.concatenate(parts)

    def signal_path(self, time_s: float) -> Mapping[str, Any]:
        """The settings of ``SIGNAL_PATH`` that are in force."""
        return self._paths[bisect.bisect(self._paths, time_s, key=lambda path: path[0]) - 1][1]

    def forget_before(self, time_s: float) -> None:
        for times_s in self._times_s.values():
            del times_s[: bisect.bisect_left(times_s, time_s)]

    def copy(self) -> "Marks":
        return copy.deepcopy(self)

    def _add(self, kind: str, series: int, time_s: float) -> None:
        self.count += 1
        bisect.insort(self._times_s.setdefault((kind, series), array("d")), time_s)

    def _arrays(self, kind: str, series: int | None) -> list[NDArray[np.float64]]:
        return [
            np.frombuffer(times_s)
            for (name, number), times_s in self._times_s.items()
            if name == kind and series in (None, number)
        ]


def _plain(value: Any) -> Any:
    """Settings have tuples where events have lists."""
    return tuple(value) if isinstance(value, list) else value
