from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nervelink import NervelinkError
from nervelink.live import EphysSocket, ephys_socket
from tests.support.synthetic import SETTINGS, block, tones_uv
from tests.tools.live.plugin import Plugin

NOTHING = block(np.empty((0, 8)))


@given(st.lists(st.integers(0, 400), min_size=1, max_size=6).filter(sum))
def test_plugin_reads_each_channel_however_the_blocks_are_cut(lengths):
    edges = np.cumsum([0, *lengths])
    with EphysSocket(SETTINGS, port=0) as server, Plugin(server.port) as plugin:
        for n in range(len(lengths)):
            server.push(block(tones_uv(edges[n], edges[n + 1]), edges[n], gain_db=46 + n))
        server.close()
        received = plugin.read_all()
    np.testing.assert_allclose(received[: edges[-1]], tones_uv(0, edges[-1]), atol=1e-3)
    assert not received[edges[-1] :].any()


def test_header_comes_before_the_first_sample():
    with EphysSocket(SETTINGS, port=0) as server, Plugin(server.port) as plugin:
        server.push(NOTHING)
        assert len(plugin.file.read(22)) == 22


def test_stalled_client_holds_nobody_up_and_keeps_its_clock(monkeypatch):
    monkeypatch.setattr(ephys_socket, "BACKLOG_S", 1.0)
    monkeypatch.setattr(ephys_socket, "CLOSING_S", 60.0)
    seconds, second = 40, block(tones_uv(0, 16000))
    with EphysSocket(SETTINGS, port=0) as server, Plugin(server.port) as stalled:
        for _ in range(seconds):  # 20 MB, far more than the system buffers: waiting would hang
            server.push(second)
        with ThreadPoolExecutor() as pool:
            reading = pool.submit(stalled.read_all)
            server.close()
            received = reading.result()
    assert len(received) == seconds * 16000
    silent = ~received.any(axis=1)
    assert silent.sum() == server.skipped_samples > 0
    assert not silent[-16000:].any()
    sent = np.tile(second.microvolts().astype(np.float32), (seconds, 1))
    assert np.array_equal(received[~silent], sent[~silent])


def test_closing_does_not_wait_for_a_client_that_never_reads():
    second = block(tones_uv(0, 16000))
    with EphysSocket(SETTINGS, port=0) as server, Plugin(server.port) as stalled:
        for _ in range(20):
            server.push(second)
        server.close()
        assert len(stalled.file.read()) < 20 * second.samples.nbytes


def test_client_may_leave_and_another_may_join():
    with EphysSocket(SETTINGS, port=0) as server:
        for n in range(2 * ephys_socket.MAX_CLIENTS):
            with Plugin(server.port) as plugin:
                server.push(block(tones_uv(160 * n, 160 * n + 160)))
                np.testing.assert_allclose(
                    plugin.read(), tones_uv(160 * n, 160 * n + 160), atol=1e-3
                )


def test_listens_on_loopback_only():
    with EphysSocket(SETTINGS, port=0) as server:
        assert server._listener.getsockname()[0] == "127.0.0.1"


def test_what_the_plugin_cannot_take_is_refused():
    with pytest.raises(NervelinkError, match="larger decimation"):
        EphysSocket(replace(SETTINGS, decimation=25), port=0)
    with pytest.raises(NervelinkError, match="from 1024 to 65535"):
        EphysSocket(SETTINGS, port=70000)
    with EphysSocket(SETTINGS, port=0) as first, pytest.raises(NervelinkError, match="in use"):
        EphysSocket(SETTINGS, port=first.port)
