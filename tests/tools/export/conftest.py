from types import SimpleNamespace

import numpy as np
import pytest

from nervelink import Event, Flag
from nervelink.export import survey
from nervelink.recording import selection
from tests.support.synthetic import RATE_HZ, block, pulse, record, tones_uv


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that stretches and tables run across the joins between pieces."""
    monkeypatch.setattr(selection, "BLOCK_SAMPLES", 1050)
    monkeypatch.setattr(survey, "BATCH_EVENTS", 2)


@pytest.fixture(scope="session")
def session(tmp_path_factory):
    """Half a second with a gap, a change of gain, pulses and inputs, and the truth about it."""
    microvolts, flags = tones_uv(0, 8000), np.zeros((8000, 8), np.uint8)
    microvolts[2000:2400], flags[2000:2400] = 0, Flag.LOST
    flags[4000:4050] = Flag.SETTLING | Flag.STOLEN
    flags[7990:, 5] = Flag.OVERLOAD
    microvolts[6000, 2] = -900  # a spike after the gap and the change
    gain_db = np.where(np.arange(8000) < 4000, 45.9, 56.5)
    path = {"gain_db": 56.5, "bypass": False, "electrodes": [0, 1, 2, 3, 4, 5, 6, 12]}
    events = [
        pulse(375_000.0, 50, electrodes=[7], voltage_ok=False),  # out of order, as they may come
        pulse(10_012.5),
        pulse(200_000.8, 310, electrodes=[1, 2, 4]),
        Event("input", 50_000.0, {"line": 2, "level": 1}),
        Event("input", 70_000.0, {"line": 2, "level": 0}),
        Event("input", 450_000.0, {"line": 0, "level": 1}),
        Event("gap", 125_000.0, {"samples": 400, "duration_us": 25_000.0}),
        Event("chip_write", 249_990.0, {"register": 0, "value": 255, **path}),
        Event("disarmed", 500_100.0, {"cause": "stop µ"}),
    ]
    folder = tmp_path_factory.mktemp("session") / "rat 7"
    return SimpleNamespace(
        recording=record(folder, [block(microvolts, gain_db=gain_db, flags=flags, events=events)]),
        microvolts=microvolts,
        flags=flags,
        counts_uv=block(microvolts, gain_db=gain_db).uv_per_count[:, None],
        pulses_s=[0.0100125, 0.2000008, 0.375],
        stretches_s=np.array([[2000, 2400], [4000, 4050], [7990, 8000]]) / RATE_HZ,
    )
