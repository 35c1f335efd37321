"""Blocks and recordings of known microvolts, made without a board."""

from dataclasses import replace

import numpy as np

from nervelink import Block, Event, Flag, Identity, Settings, load_chip, open_recording
from nervelink.recording import RecordingWriter
from nervelink_hdl.dsp.design import WordLengths

SETTINGS = Settings(
    gain_db=45.9,
    gain_code=0,
    bypass=False,
    electrodes=(0, 1, 2, 3, 4, 5, 6, 12),
    band_hz=(800, 8000),
    decimation=125,
)
RATE_HZ = SETTINGS.rate_hz
IDENTITY = Identity(
    board="bench",
    release="0.1.0",
    build_id="0badf00d",
    chip_id="00c0ffee",
    mac="02:00:00:00:00:01",
    ip="127.0.0.1",
    emulated=False,
    simulated=True,
    words=WordLengths(),
)


def count_uv(gain_db):
    return 1e6 / 2**22 / 10 ** (np.asarray(gain_db) / 20)


def tones_uv(start, stop):
    """Another frequency and amplitude on each channel, and none that repeats soon."""
    channel = np.arange(8)
    time_s = np.arange(start, stop)[:, None] / RATE_HZ
    return 20 * (channel + 1) * np.sin(2 * np.pi * (901.37 + 310.11 * channel) * time_s + 0.3)


def block(microvolts, start=0, *, gain_db=SETTINGS.gain_db, flags=None, events=()):
    scale = np.broadcast_to(count_uv(gain_db), len(microvolts))
    return Block(
        start=start,
        time_us=(start + np.arange(len(microvolts))) * (1e6 / RATE_HZ),
        samples=np.rint(microvolts / scale[:, None]).astype(np.int32),
        flags=np.zeros(microvolts.shape, np.uint8) if flags is None else flags,
        uv_per_count=scale,
        events=tuple(events),
    )


def pulse(time_us, amplitude_ua=200, electrodes=(0, 3), **changes):
    details = {
        "train": 0,
        "stimulator": "hv",
        "electrodes": list(electrodes),
        "amplitude_ua": [-amplitude_ua] * len(electrodes),
        "phase_us": 100.0,
        "duration_us": 250.0,
        "charge_nc": amplitude_ua / 10,
        "delay_us": 0.0,
        "voltage_ok": True,
    }
    return Event("pulse", time_us, details | changes)


def record(folder, blocks, source=None, **settings):
    with RecordingWriter(
        folder,
        settings=replace(SETTINGS, **settings),
        identity=IDENTITY,
        chip=load_chip(),
        source=source,
    ) as writer:
        for one in blocks:
            writer.append(one)
        writer.ending = "finished"
    return open_recording(folder)


def stimulated_seconds(seconds, pulses_hz=100):
    """Blocks of a second each, with flagged pulses all the way through."""
    rows = int(RATE_HZ)
    onsets = np.arange(0, rows, rows // pulses_hz)
    flags = np.zeros((rows, 8), np.uint8)
    flags[onsets[:, None] + np.arange(8)] = Flag.ARTEFACT
    second = block(tones_uv(0, rows), flags=flags)
    for n in range(seconds):
        yield replace(second, events=[pulse((n + row / rows) * 1e6) for row in onsets.tolist()])
