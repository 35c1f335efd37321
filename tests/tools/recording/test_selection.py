"""The settings that hold in a part of a recording."""

import json

import numpy as np
import pytest

from nervelink import Event
from nervelink.recording.selection import Selection
from tests.support.synthetic import block, record


@pytest.mark.parametrize("separators", [(", ", ": "), (",", ":")])
def test_the_latest_change_before_the_start_is_the_one_in_force(tmp_path, separators):
    events = [
        Event("events_lost", 1000, {"events": 1, "gain_db": 50.0}),
        Event("chip_write", 2000, {"gain_db": 55.0}),
        Event("filter", 8000, {"band_hz": [300, 5000]}),
    ]
    folder = record(tmp_path / "run", [block(np.zeros((160, 8)), events=events)]).folder
    lines = (folder / "events.jsonl").read_text().splitlines()
    saved = [json.dumps(json.loads(line), separators=separators) + "\n" for line in lines]
    (folder / "events.jsonl").write_text("".join(saved))
    selection = Selection(folder, 0.005, None, on_progress=None, passes=1)
    assert (selection.settings["gain_db"], selection.changed) == (55, {"band_hz"})
