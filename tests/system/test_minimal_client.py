"""The protocol's page is enough: a client that shares no code with ours gets the same samples."""

import random
import select
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from nervelink_sim.choice import open_engine
from nervelink_sim.scene import Scene
from nervelink_sim.signals import demo_signal

CLIENT = Path(__file__).with_name("minimal_client.py")


def serve(engine, server, client, loss):
    """Relays between a socket and an engine, and loses a share of what goes either way."""
    chance, address = random.Random(1), None
    deadline = time.monotonic() + 600
    while client.poll() is None and time.monotonic() < deadline:
        # The client repeats itself faster than the gateware is simulated, so copies are dropped.
        waiting = {}
        while select.select([server], [], [], 0 if waiting else 0.05)[0]:
            datagram, address = server.recvfrom(2000)
            waiting[datagram] = None
        if not waiting:
            continue
        for datagram in waiting:
            if chance.random() >= loss:
                engine.send(datagram)
        # Time passes only when the client speaks, so no load on this machine can outrun it.
        for answer, _ in engine.advance(1000):
            if chance.random() >= loss:
                server.sendto(answer, address)


@pytest.mark.parametrize(("name", "loss", "frames"), [("rtl", 0, 5000), ("model", 0.3, 60_000)])
def test_a_client_written_from_the_docs_gets_the_right_samples(
    simulate, tmp_path, name, loss, frames
):
    # -I -S leaves the client nothing to import but the standard library.
    command = [sys.executable, "-I", "-S", CLIENT, "127.0.0.1"]
    with (
        open_engine(name, Scene(source=demo_signal())) as engine,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server,
        (tmp_path / "samples.txt").open("w") as output,
    ):
        server.bind(("127.0.0.1", 0))
        arguments = [str(server.getsockname()[1]), str(frames)]
        with subprocess.Popen([*command, *arguments], stdout=output) as client:
            try:
                serve(engine, server, client, loss)
            finally:
                client.kill()
    assert client.returncode == 0

    got = np.loadtxt(output.name, dtype=int)
    wanted = simulate(None, seconds=frames / 2e6)
    assert np.array_equal(got[:, 0], np.arange(0, frames, 125))
    assert np.array_equal(got[:, 1:9], wanted.samples)
    assert np.array_equal(got[:, 9:], wanted.flags)
