"""Linux's own network stack against the gateware's Ethernet pins, with tshark as the judge."""

import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import nervelink
from tests.support.isolated import run_isolated
from tests.support.processes import PATIENCE_S, command, samples_on_disk, until

BOARD, MOVED, BOARD_MAC = "10.77.0.2", "10.77.0.3", "02:4e:4c:00:00:01"
ETH_P_ALL = 3


def shell(line):
    done = subprocess.run(line.split(), capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done
    return done.stdout


def reported(*arguments):
    with command(*arguments, "--json") as process:
        printed, error = process.communicate(timeout=3 * PATIENCE_S)
    assert process.returncode == 0, error
    return json.loads(printed)


def session(folder):
    folder = Path(folder)
    shell("ip tuntap add tap0 mode tap")
    shell("ip address add 10.77.0.1/24 dev tap0")
    shell("ip link set tap0 up")
    sniffer = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
    sniffer.bind(("tap0", 0))
    frames = []
    threading.Thread(
        target=lambda: frames.extend(iter(lambda: sniffer.recv(2048), b"")), daemon=True
    ).start()

    with command("virtual-board", "--tap", "tap0", "--ip", BOARD) as board:
        assert board.stdout.readline() == f"listening on {BOARD}:20044\n"
        for size in (0, 1, 56, 1471, 1472):
            assert "wrong data" not in shell(f"ping -c 1 -W 30 -s {size} {BOARD}")
        [found] = reported("discover", "--timeout", 2)
        assert (found["address"], found["identity"]["mac"]) == (f"{BOARD}:20044", BOARD_MAC)
        reported("record", "--device", BOARD, "--seconds", 0.01, "-o", folder / "whole")

        with command("record", "--device", BOARD, "-o", folder / "killed", "--raw-bits"):
            until(lambda: samples_on_disk(folder / "killed"))
            shell("ip neighbour flush dev tap0")  # ARP must be answered in mid-stream
            shell(f"ping -c 1 -W 30 {BOARD}")
        # The stream now meets a closed port, and Linux answers it with ICMP errors.
        shell(f"ping -c 1 -W 30 {BOARD}")
        assert reported("status", "--device", BOARD)["counters"]["frames_bad_checksum"] == 0
        with nervelink.connect(BOARD, own=False, timeout_s=PATIENCE_S) as watcher:
            watcher.stimulator.stop()
            until(lambda: time.sleep(0.2) or not watcher.registers["owned"])

        reported("set", "--device", BOARD, "--address", MOVED)
        until(
            lambda: (
                not subprocess.run(["ping", "-qc1", "-W1", MOVED], capture_output=True).returncode
            )
        )
        board.send_signal(signal.SIGINT)
        assert board.wait(PATIENCE_S) == 0, board.stderr.read()

    records = [struct.pack("<4I", 0, 0, len(frame), len(frame)) + frame for frame in frames[:]]
    header = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    (folder / "wire.pcap").write_bytes(header + b"".join(records))


@pytest.mark.slow
def test_ping_discover_and_record_work_through_tap_and_tshark_finds_no_fault(cli, tmp_path):
    if not (os.access("/dev/net/tun", os.W_OK) and shutil.which("ping") and shutil.which("tshark")):
        pytest.skip("needs /dev/net/tun, ping and tshark")
    run_isolated(session, tmp_path)

    cli("simulate", "--engine", "model", "--seconds", 0.01, "-o", tmp_path / "model")
    whole, model = (nervelink.open_recording(tmp_path / name) for name in ("whole", "model"))
    assert len(whole) == 160
    assert np.array_equal(whole.samples, model.samples)

    names = "eth.src frame.protocols _ws.malformed"
    names += " ip.checksum.status udp.checksum.status icmp.checksum.status icmp.type"
    checks = "-o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -d udp.port==20044,data"
    table = shell(
        f"tshark -n -r {tmp_path}/wire.pcap {checks} -T fields -e {' -e '.join(names.split())}"
    )
    rows = [line.split("\t") for line in table.splitlines()]
    assert any(row[0] != BOARD_MAC and row[-1] == "3" for row in rows)  # port unreachable
    judged = {tuple(row[1:6]) for row in rows if row[0] == BOARD_MAC}
    good = "1"
    assert {(protocols.split(":")[2:4][-1], *rest) for protocols, *rest in judged} == {
        ("arp", "", "", "", ""),
        ("icmp", "", good, "", good),
        ("udp", "", good, good, ""),
    }
