"""Signals and recordings whose every sample is known."""

from dataclasses import replace

import numpy as np

from nervelink import Block, Event, Flag
from nervelink.viewer.tracks import LiveTrack
from tests.support import synthetic

RATE_HZ = 16_000
SETTINGS = replace(synthetic.SETTINGS, electrodes=tuple(range(8)))
SPIKE_UV = np.array([10, 25, -30, -80, -35, 30, 20, 8])


def event(kind, sample, **details):
    return Event(kind, sample * 1e6 / RATE_HZ, details)


def noise(seconds, rms_uv=2.0):
    return np.random.default_rng(0).normal(0, rms_uv, (round(seconds * RATE_HZ), 8))


def track(*blocks):
    made = LiveTrack(SETTINGS)
    for each in blocks:
        made.append(each)
    return made


def experiment(seconds=10):
    """Noise of 2 µV, and on each channel n, 5 + n spikes a second, every other one half the size.

    Train 0 pulses four times a second, and 5 ms later channel 2 answers with 30 µV. Channel 1's
    spikes are detected. At 1.2 s is a gap, and at 1.6 s an overload of channel 5.
    """
    uv, events = noise(seconds), []
    flags = np.zeros(uv.shape, np.uint8)
    for channel in range(8):
        starts = np.arange(500, len(uv) - 500, RATE_HZ / (5 + channel)).astype(int)
        for n, start in enumerate(starts):
            uv[start : start + len(SPIKE_UV), channel] += SPIKE_UV / (1 + n % 2)
        if channel == 1:
            events += [event("detection", start + 3, channel=1, train=1) for start in starts]
    for onset in range(2000, len(uv) - 500, RATE_HZ // 4):
        events.append(event("pulse", onset, train=0))
        uv[onset : onset + 4] += 900
        flags[onset : onset + 48] |= Flag.ARTEFACT.value
        uv[onset + 80, 2] += 30
    uv[19_200:20_000], flags[19_200:20_000] = 0, Flag.LOST
    flags[25_600:26_000, 5] |= Flag.OVERLOAD.value
    return synthetic.block(uv, flags=flags, events=events)


def record(folder, blocks):
    """One block, or many."""
    blocks = [blocks] if isinstance(blocks, Block) else blocks
    return synthetic.record(folder, blocks, electrodes=SETTINGS.electrodes)


def repeated(first, times):
    """A block again and again, events and all."""
    for n in range(times):
        shift_us = n * len(first) * 1e6 / RATE_HZ
        events = tuple(replace(each, time_us=each.time_us + shift_us) for each in first.events)
        yield replace(first, start=n * len(first), events=events)
