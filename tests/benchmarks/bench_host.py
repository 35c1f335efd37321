"""What receiving and recording cost the host. The board is another process, on loopback."""

import contextlib
import multiprocessing
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

import nervelink
from nervelink_firmware.events import EventKind, StopReason
from nervelink_firmware.protocol import COMMAND, REQUEST, RUN, Command, Stream
from nervelink_sim.engine import HOST, Engine
from nervelink_sim.twin.streams import Streams
from nervelink_sim.virtual import VirtualBoard
from nervelink_sim.virtual import board as pacing
from tests.benchmarks.figure import Figure
from tests.support.paths import VERSION_1
from tests.support.processes import samples_on_disk
from tests.support.tone_board import RATE_HZ, engine

DAY_S = 86_400


class CountingEngine(Engine):
    """A board whose samples count up, since the twin cannot reach ten times real time.

    The twin still answers the commands; it is only spared the passing of time.
    """

    step_frames = 64_000

    def __init__(self, seconds):
        self._twin = engine()
        super().__init__(self._twin.config, self._twin.scene)
        self._streams, self._made, self._total, self._again = None, 0, seconds * RATE_HZ, []

    def send(self, datagram, peer=HOST):
        command = COMMAND.unpack(datagram)
        if command["kind"] == Command.RESEND and self._streams:
            request = REQUEST.decode(command["argument"])
            wanted = (Stream(request["stream"]), command["sequence"], request["rows"])
            self._again.append(self._streams.packet_again(self._lease, *wanted))
            return
        if command["kind"] == Command.START and not self._streams:
            run = RUN.decode(command["argument"])["run"]
            self._streams = Streams(run=run, first_row=0, decimation=125)
            self._lease, self._owner, self._start = command["lease"], peer, self.frames
        self._twin.send(datagram, peer)

    def advance(self, frames):
        self.frames += frames
        replies = self._twin.advance(0)
        if not self._streams:
            return replies
        rows = np.arange(self._made, min((self.frames - self._start) // 125, self._total))
        words = np.repeat((rows % 2**24 << 6).astype("<i4"), 8)
        self._streams.add(Stream.SAMPLES, 125 * rows.astype(np.uint64), words)
        self._made += len(rows)
        over = self._made == self._total
        if over and len(rows):
            self._streams.log(EventKind.STOPPED, 125 * self._total, reason=StopReason.FINISHED)
        size = self._twin._registers["packet_samples"]
        packets = self._again + self._streams.new_packets(self._lease, size, flush=over)
        self._again = []
        return replies + [(packet, self._owner) for packet in packets]


def _serve(pipe, seconds, speed):
    # On a busy machine, keep up the rate in bursts rather than let the board's clock run slow.
    pacing.CATCH_UP_FRAMES = round(pacing.CATCH_UP_FRAMES * speed)
    with VirtualBoard(CountingEngine(seconds), speed=speed) as board:
        pipe.send(board.address)
        pipe.poll(3600)


@contextlib.contextmanager
def _recorded(seconds, speed, on_block=None, **settings):
    """Yields the recording, and the real and the processor time that it took."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    board = context.Process(target=_serve, args=(theirs, seconds, speed), daemon=True)
    board.start()
    theirs.close()
    try:
        with tempfile.TemporaryDirectory() as folder, nervelink.connect(ours.recv()) as device:
            device.configure(**settings)
            real_s, cpu_s = time.monotonic(), time.process_time()
            watch = on_block and (lambda block: on_block(block, Path(folder)))
            recording = device.record(folder, seconds, on_block=watch)
            yield recording, time.monotonic() - real_s, time.process_time() - cpu_s
    finally:
        board.kill()
        board.join()


def _wrong_samples(recording, seconds):
    right = sum(
        np.count_nonzero(block.samples[:, 7] == (block.start + np.arange(len(block))) % 2**24)
        for block in recording.blocks()
    )
    return seconds * RATE_HZ - right


def _resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def _day_long_opening():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(VERSION_1 / "recording", f"{scratch}/day"))
        os.truncate(folder / "samples.bin", DAY_S * RATE_HZ * 32)  # sparse, so it takes no room
        os.truncate(folder / "flags.bin", DAY_S * RATE_HZ * 8)
        with (folder / "events.jsonl").open("a") as file:
            for n in range(10 * DAY_S):
                file.write(f'{{"kind": "input", "time_us": {n}e5, "line": 0, "level": {n % 2}}}\n')
        started_s = time.monotonic()
        recording = nervelink.open_recording(folder)
        yield Figure("opening a day's recording", time.monotonic() - started_s, "s", at_most=1)
        assert len(recording.microvolts(-RATE_HZ)) == RATE_HZ
        taken_s = time.monotonic() - started_s
        yield Figure("the same, and its last second, with ten events a second", taken_s, "s")


def _beside_a_busy_consumer():
    behind_s = []

    def compute(block, folder):
        started_s = time.monotonic()
        while not behind_s and time.monotonic() - started_s < 4:
            pass
        behind_s.append(4 - samples_on_disk(folder) / RATE_HZ)

    with _recorded(5, 1, compute):
        yield Figure(
            "not yet written after 4 s of busy Python beside it", behind_s[0], "s", at_most=0.5
        )


def run():
    behind_s = []

    def note_lag(block, folder):
        behind_s.append((block.start + len(block) - samples_on_disk(folder)) / RATE_HZ)

    with _recorded(10, 1, note_lag) as (_, _, cpu_s):
        yield Figure("share of a core at the default rate", 100 * cpu_s / 10, "%", at_most=10)
        yield Figure("most that was received but not yet written", max(behind_s), "s", at_most=0.5)
    yield from _beside_a_busy_consumer()
    with _recorded(3, 1, packet_samples=1) as (_, _, cpu_s):
        yield Figure("share of a core with one sample a packet", 100 * cpu_s / 3, "%")

    with _recorded(100, 10.5) as (recording, real_s, _):
        yield Figure("data rate offered, over the default", 100 / real_s, "×", at_least=10)
        yield Figure(
            "samples lost or wrong at that rate", _wrong_samples(recording, 100), at_most=0
        )

    yield from _day_long_opening()

    resident_mb = {}

    def note_memory(block, folder):
        minute = block.start // (60 * RATE_HZ)
        resident_mb[minute] = max(_resident_mb(), resident_mb.get(minute, 0))

    with _recorded(3600, 30, note_memory) as (recording, _, _):
        growth_mb = max(resident_mb.values()) - resident_mb[0]
        yield Figure(
            "growth of memory after the first minute of an hour", growth_mb, "MB", at_most=20
        )
        yield Figure(
            "samples lost or wrong in that hour, at up to 30×", _wrong_samples(recording, 3600)
        )
