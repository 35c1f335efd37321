"""pylsl is imported only by functions that run in a network namespace."""

import json
import socket
import sys

import numpy as np
import pytest

from nervelink import Event, Flag, NervelinkError
from nervelink.live import LslOutlet
from nervelink.live.lsl import HostClock
from tests.support.isolated import run_isolated
from tests.support.synthetic import IDENTITY, RATE_HZ, SETTINGS, block, pulse, tones_uv
from tests.tools.live.inlet import open_inlet, pull


def receive_all_three_streams():
    flagged = np.zeros((1600, 8), np.uint8)
    flagged[100:110, 2], flagged[200:300] = Flag.OVERLOAD, Flag.LOST
    with LslOutlet(SETTINGS, IDENTITY) as outlet:
        samples, flags, markers = (open_inlet(f"nervelink{s}") for s in ("", "-flags", "-markers"))
        outlet.push(block(np.empty((0, 8)), events=[Event("armed", 0.0)]))
        outlet.push(block(tones_uv(0, 1600), flags=flagged))
        outlet.push(block(tones_uv(1600, 3200), 1600, gain_db=56.5, events=[pulse(125_000.0)]))

        info = samples.info(timeout=60)
        assert (info.nominal_srate(), info.get_channel_units()) == (RATE_HZ, ["microvolts"] * 8)
        assert info.desc().child("acquisition").child_value("simulated") == "True"
        values, stamps = pull(samples, 3200)
        np.testing.assert_allclose(values, tones_uv(0, 3200), atol=1e-3)
        np.testing.assert_allclose(np.diff(stamps), 1 / RATE_HZ, rtol=3e-4)
        assert np.array_equal(pull(flags, 1600)[0], flagged)
        texts, marked = pull(markers, 2)
        assert [json.loads(text)["kind"] for text in texts[:, 0]] == ["armed", "pulse"]
        assert [np.abs(stamps - stamp).argmin() for stamp in marked] == [0, 2000]


def push_past_a_stalled_inlet():
    import pylsl

    second = block(tones_uv(0, 16000))
    with LslOutlet(SETTINGS, IDENTITY) as outlet, socket.socket() as stalled:
        (found,) = pylsl.resolve_byprop("name", "nervelink", timeout=60)
        port = int(found.as_xml().split("<v4data_port>")[1].split("<")[0])
        # A real inlet drains its socket from a thread, so subscribe by hand and never read.
        stalled.connect(("127.0.0.1", port))
        stalled.sendall(
            f"LSL:streamfeed/110 {found.uid()}\r\nMax-Buffer-Length: 16000\r\n\r\n".encode()
        )
        assert outlet._outlets[0].wait_for_consumers(60)
        for n in range(30):  # far more than the system buffers: waiting would hang
            outlet.push(block(second.microvolts(), 16000 * n))
        assert outlet._outlets[0].have_consumers()


def test_inlet_receives_samples_flags_and_markers_on_one_clock():
    run_isolated(receive_all_three_streams)


def test_stalled_inlet_holds_nobody_up():
    run_isolated(push_past_a_stalled_inlet)


@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_stamps_follow_the_hosts_clock_through_drift_and_jitter(drift):
    rng, clock = np.random.default_rng(1), HostClock()
    board_s = np.arange(12000).reshape(-1, 2) * 0.05
    true_s = 5000 + board_s * (1 + drift)
    arrival_s = true_s[:, -1] + rng.exponential(1e-3, len(board_s))
    stamps_s = np.array([clock.stamp(*pair) for pair in zip(board_s, arrival_s, strict=True)])
    assert np.abs(stamps_s - true_s).max() < 3e-3  # left alone, it would end 60 ms out
    np.testing.assert_allclose(np.diff(stamps_s.ravel()), 0.05, rtol=2.01e-4)


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(NervelinkError, match=r"\[lsl\]"):
        LslOutlet(SETTINGS, IDENTITY)
