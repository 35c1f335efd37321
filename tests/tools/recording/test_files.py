"""Recordings open after any end, and say clearly when they are damaged."""

import contextlib
import errno
import json
import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from nervelink import Device, NervelinkError, open_recording
from nervelink.recording import writer
from nervelink_sim.engine import EngineLink
from tests.support.blocks import of_kind
from tests.support.paths import VERSION_1
from tests.support.tone_board import clean, engine

STORED = VERSION_1 / "recording"


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "copy"))


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 512 kB, mounted where only one child process sees it."""
    script = 'mount -t tmpfs -o size=512k none "$0" && echo mounted && read -r _'
    if not shutil.which("unshare"):
        pytest.skip("needs the right to make a mount namespace")
    with subprocess.Popen(
        ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs the right to make a mount namespace")
        yield Path(f"/proc/{holder.pid}/root{tmp_path}")


@pytest.mark.parametrize("seed", range(12))
def test_a_recorder_that_dies_within_any_write_leaves_a_true_beginning(tmp_path, monkeypatch, seed):
    chance, real_write, live = random.Random(seed), writer._write_all, []
    writes_left = chance.randrange(3, 30)

    def dying_write(file, content):
        nonlocal writes_left
        writes_left -= 1
        if writes_left == 0:
            cut = chance.randrange(len(content) + 1)
            real_write(file, content[:cut])
            shutil.copytree(tmp_path / "live", tmp_path / "dead")
            content = content[cut:]
        real_write(file, content)

    def on_block(block):
        live.append(block.microvolts())
        device.configure(gain_db=chance.uniform(46, 56))

    monkeypatch.setattr(writer, "_write_all", dying_write)
    with Device(EngineLink(engine())) as device:
        whole = device.record(tmp_path / "live", 0.1, on_block=on_block)
    dead = open_recording(tmp_path / "dead")
    assert dead.ending is None
    assert np.array_equal(dead.microvolts(), np.concatenate(live)[: len(dead)])
    assert np.array_equal(dead.flags, whole.flags[: len(dead)])
    assert dead.events == whole.events[: len(dead.events)]


@pytest.mark.parametrize("seed", range(10))
def test_a_full_disk_ends_the_recording_cleanly(small_disk, seed):
    free = random.Random(seed).randrange(20_000, 300_000)
    (small_disk / "other").write_bytes(bytes(512 * 1024 - free))
    with Device(EngineLink(engine())) as device:
        with pytest.raises(NervelinkError, match="No space left") as caught:
            device.record(small_disk / "recording")
        assert device.registers["run_state"] == 0
    recording = open_recording(small_disk / "recording")
    assert recording.ending == str(caught.value)
    assert 40 * len(recording) > free - 30_000
    assert np.array_equal(recording.samples, clean(len(recording)))
    assert (recording.folder / "flags.bin").stat().st_size == 8 * len(recording)


def test_a_disk_that_is_full_already_is_refused_and_left_as_it_was(small_disk):
    with contextlib.suppress(OSError):
        (small_disk / "other").write_bytes(bytes(1 << 20))
    with Device(EngineLink(engine())) as device:
        with pytest.raises(NervelinkError, match="No space left"):
            device.record(small_disk / "recording")
        assert device.run is None
    assert [path.name for path in small_disk.iterdir()] == ["other"]


def test_a_write_error_that_nobody_looked_at_is_raised_when_the_run_ends(tmp_path, monkeypatch):
    def fail(file, content):
        raise OSError(errno.EIO, "Input/output error")

    with Device(EngineLink(engine())) as device:
        run = device.stream()
        run.record(tmp_path)
        monkeypatch.setattr(writer, "_write_all", fail)
        run.read(1)
        assert len(run.read(1))
        with pytest.raises(NervelinkError, match="Input/output error"):
            run.stop()


def test_a_copy_that_was_cut_short_says_so(copy):
    (copy / "samples.bin").write_bytes((copy / "samples.bin").read_bytes()[:1000])
    assert open_recording(copy).ending == "this copy is cut short: it has 31 of 96 samples"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_files_saved_again_on_windows_read_the_same(copy, encoding):
    for path in [*copy.glob("*.json"), copy / "events.jsonl"]:
        path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    original, saved = open_recording(STORED), open_recording(copy)
    assert (saved.events, saved.ending) == (original.events, original.ending)
    assert np.array_equal(saved.microvolts(), original.microvolts())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "another format"),
        ({"rate_hz": 0}, "positive"),
        ({"channels": "eight"}, "cannot read"),
        ({"settings": {}}, "gain_db"),
    ],
)
def test_a_bad_description_is_refused_in_one_line(copy, change, message):
    path = copy / "recording.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(NervelinkError, match=message):
        open_recording(copy)


@pytest.mark.parametrize("name", ["recording.json", "samples.bin", "flags.bin", "events.jsonl"])
def test_a_missing_file_is_named(copy, name):
    (copy / name).unlink()
    with pytest.raises(NervelinkError, match=name):
        open_recording(copy).microvolts()


@pytest.mark.parametrize("damage", [b"{{", b'{"kind": "x", "time_us": 1, "gain_db": "high"}'])
def test_a_damaged_event_is_named_by_its_line(copy, damage):
    with (copy / "events.jsonl").open("ab") as file:
        file.write(damage + b"\n")
    with pytest.raises(NervelinkError, match="line 3"):
        of_kind(open_recording(copy).events, "gap")
