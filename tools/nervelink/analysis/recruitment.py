"""Recruitment curves and the selectivity index, from a recording of an amplitude sweep."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nervelink_firmware.cores import Flag
from nervelink_firmware.errors import NervelinkError

from ..data import Event
from ..recording import Recording

#: Gaussian noise spans more than this many times its rms in under one window in a thousand, of
#: up to 250 samples. A smaller response is taken for none.
NOISE_SPAN = 8.0
MIN_BASELINE_SAMPLES = 32
NO_FLAG = Flag(0)


@dataclass(frozen=True, kw_only=True)
class RecruitmentCurve:
    """What one way of stimulating evokes. Arrays are amplitude × channel, a muscle a channel.

    Attributes
    ----------
    amplitude_ua : the largest current on any electrode, in rising order.
    pulses, rejected : how many were averaged at each amplitude, and how many could not be.
    waveforms_uv : the averages, amplitude × time × channel; NaN where all were rejected.
    response_uv : their heights, peak to peak.
    recruitment : over the channel's largest response in the recording; 0 if within the noise.
    """

    stimulator: str
    electrodes: tuple[int, ...]
    phase_us: float
    cathodic_first: bool
    channels: tuple[int, ...]
    amplitude_ua: NDArray[np.float64]
    pulses: NDArray[np.int64]
    rejected: NDArray[np.int64]
    waveforms_uv: NDArray[np.float64] = field(repr=False)
    response_uv: NDArray[np.float64]
    recruitment: NDArray[np.float64]

    @property
    def selectivity(self) -> NDArray[np.float64]:
        return selectivity_index(self.recruitment)

    def amplitude_for(self, recruitment: float) -> NDArray[np.float64]:
        """Where each channel first rises through ``recruitment``; NaN if the sweep missed that."""
        found = np.full(len(self.channels), np.nan)
        amplitudes_ua = self.amplitude_ua[self.pulses > 0]
        for index, levels in enumerate(self.recruitment[self.pulses > 0].T):
            reached = np.flatnonzero(levels >= recruitment)
            if len(reached) and reached[0]:
                step = slice(reached[0] - 1, reached[0] + 1)
                found[index] = np.interp(recruitment, levels[step], amplitudes_ua[step])
        return found


def selectivity_index(recruitment: ArrayLike) -> NDArray[np.float64]:
    """Each muscle's share of the sum along the last axis; NaN where none responds.

    This is equation 3.5 of Bisoni's thesis.
    """
    levels = np.asarray(recruitment, np.float64)
    total = levels.sum(axis=-1, keepdims=True)
    return levels / np.where(total > 0, total, np.nan)


class _Site(NamedTuple):
    stimulator: str
    electrodes: tuple[int, ...]
    phase_us: float
    cathodic_first: bool


@dataclass
class _Point:
    sum_uv: NDArray[np.float64]
    pulses: int = 0
    rejected: int = 0


def recruitment_curves(
    recording: Recording,
    channels: Sequence[int],
    *,
    window_ms: tuple[float, float],
    tolerate: Flag = NO_FLAG,
) -> list[RecruitmentCurve]:
    """A curve for each set of electrodes, phase length and polarity that the recording has.

    ``window_ms`` is when the response is looked for, from a pulse's onset. A pulse is rejected if
    its voltage was lacking, or if its window has another pulse in it or a flag that is not in
    ``tolerate``.
    """
    sweep = _Sweep(recording, list(channels), window_ms, tolerate)
    measured = {site: sweep.measure(site) for site in sorted(sweep.points)}
    largest_uv = np.fmax.reduce(np.vstack([evoked for _, _, evoked in measured.values()]))
    curves = []
    for site, (waveforms_uv, response_uv, evoked_uv) in measured.items():
        amplitudes_ua, points = zip(*sorted(sweep.points[site].items()), strict=True)
        curves.append(
            RecruitmentCurve(
                **site._asdict(),
                channels=tuple(channels),
                amplitude_ua=np.array(amplitudes_ua, np.float64),
                pulses=np.array([point.pulses for point in points]),
                rejected=np.array([point.rejected for point in points]),
                waveforms_uv=waveforms_uv,
                response_uv=response_uv,
                recruitment=evoked_uv / np.where(largest_uv > 0, largest_uv, 1),
            )
        )
    return curves


class _Sweep:
    """Sums the response to each kind of pulse, and measures the noise just before the pulses."""

    def __init__(
        self,
        recording: Recording,
        channels: list[int],
        window_ms: tuple[float, float],
        tolerate: Flag,
    ) -> None:
        known = set(range(recording.channels))
        if not channels or len(known.intersection(channels)) < len(channels):
            raise NervelinkError(
                f"{channels} is no choice of channels. Name each once, from 0 to {max(known)}."
            )
        per_ms = recording.rate_hz / 1e3
        if not 0 <= window_ms[0] <= window_ms[1] - 2 / per_ms < recording.duration_s * 1e3:
            raise NervelinkError(
                f"{window_ms} ms is no window. Give a start from 0 on, and an end at least two "
                "samples later and within the recording."
            )
        self._recording, self._channels = recording, channels
        self._tolerated = np.uint8(tolerate)
        self._delay = round(window_ms[0] * per_ms)
        self._length = round((window_ms[1] - window_ms[0]) * per_ms)
        self.points: dict[_Site, dict[float, _Point]] = defaultdict(dict)
        self._squares, self._baseline = np.zeros((2, len(channels)))
        self._reasons: Counter[str] = Counter()

        pulses = [event for event in recording.events if event.kind == "pulse"]
        if not pulses:
            raise NervelinkError(f"{recording.folder} has no pulses. Record a sweep with --stim.")
        onsets = [round(pulse.time_us / 1e3 * per_ms) for pulse in pulses]
        reach = self._delay + self._length
        for pulse, before, onset, after in zip(
            pulses, [-reach, *onsets[:-1]], onsets, [*onsets[1:], math.inf], strict=True
        ):
            self._add_baseline(max(before + reach, onset - self._length), onset)
            self._add(pulse, onset, crowded=onset - before < self._length or after - onset < reach)

        if self._reasons.total() == len(pulses):
            raise NervelinkError(f"no pulse can be used: {self._reasons.most_common()[0][0]}.")
        if self._baseline.min() < MIN_BASELINE_SAMPLES:
            raise NervelinkError(
                "there is no quiet time before the pulses in which to measure the noise. "
                "End window_ms earlier, or stimulate more slowly."
            )

    def measure(self, site: _Site) -> tuple[NDArray[np.float64], ...]:
        """The averages, their heights, and the same with 0 for those within the noise."""
        points = [point for _, point in sorted(self.points[site].items())]
        pulses = np.array([point.pulses or np.nan for point in points])[:, None]
        waveforms_uv = np.array([point.sum_uv for point in points]) / pulses[:, None]
        response_uv = np.ptp(waveforms_uv, axis=1)
        noise_uv = np.sqrt(self._squares / self._baseline / pulses)
        return waveforms_uv, response_uv, response_uv * (response_uv > NOISE_SPAN * noise_uv)

    def _read(self, start: int, stop: int) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
        recording, channels = self._recording, self._channels
        return recording.microvolts(start, stop)[:, channels], recording.flags[start:stop, channels]

    def _add_baseline(self, start: int, stop: int) -> None:
        microvolts, flags = self._read(start, stop)
        self._squares += np.square(microvolts).sum(axis=0, where=flags == 0)
        self._baseline += (flags == 0).sum(axis=0)

    def _add(self, pulse: Event, onset: int, *, crowded: bool) -> None:
        strongest_ua = max(pulse.amplitude_ua, key=abs)
        site = _Site(pulse.stimulator, tuple(pulse.electrodes), pulse.phase_us, strongest_ua < 0)
        empty = _Point(np.zeros((self._length, len(self._channels))))
        point = self.points[site].setdefault(abs(strongest_ua), empty)
        microvolts, flags = self._read(onset + self._delay, onset + self._delay + self._length)
        flags = flags & ~self._tolerated
        if not pulse.voltage_ok:
            reason = "the stimulator lacked voltage. Stimulate more slowly"
        elif crowded or len(flags) < self._length:
            reason = "their windows reach another pulse, or the end. End window_ms earlier"
        elif flags.any():
            last = self._delay + np.flatnonzero(flags.any(axis=1))[-1]
            until_ms = (last + 1) / self._recording.rate_hz * 1e3
            names = Flag(int(np.bitwise_or.reduce(flags, axis=None))).name
            reason = (
                f"samples are flagged {names} until {until_ms:g} ms after them. "
                "Start window_ms later, or tolerate that flag"
            )
        else:
            point.sum_uv += microvolts
            point.pulses += 1
            return
        point.rejected += 1
        self._reasons[reason] += 1
