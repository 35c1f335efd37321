"""What holds for every format."""

import resource
import shutil
from types import SimpleNamespace

import pytest

from nervelink import NervelinkError
from nervelink.cli import main
from nervelink.export import FORMATS, export_recording
from tests.support.synthetic import record

every_format = pytest.mark.parametrize("to", FORMATS)


@every_format
def test_command_writes_once_and_never_overwrites(session, tmp_path, capsys, to):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    command = ["export", str(session.recording.folder), "--to", to, "-o", str(tmp_path / "a" / "b")]
    assert main(command) == 0
    assert "400 of them were lost" in capsys.readouterr().out
    before = contents()
    assert before and not any(".part" in str(path) for path in before)
    assert main(command) == 1
    assert capsys.readouterr().err.count("\n") == 1
    assert contents() == before


@every_format
def test_interruption_leaves_nothing(session, tmp_path, to):
    def interrupt(done):
        if done > 0.7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export_recording(session.recording, tmp_path / "a" / "b", to=to, on_progress=interrupt)
    assert list(tmp_path.iterdir()) == []


@every_format
def test_disk_that_fills_up_gives_one_line_and_leaves_nothing(session, tmp_path, to):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, hard))
    try:
        with pytest.raises(NervelinkError, match="Free some space"):
            export_recording(session.recording, tmp_path / "out", to=to)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert list(tmp_path.iterdir()) == []


def test_disk_without_room_is_refused_at_once(session, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(NervelinkError, match="are free"):
        export_recording(session.recording, tmp_path / "out.csv", on_progress=pytest.fail)


def test_name_taken_during_the_export_is_not_overwritten(session, tmp_path):
    theirs = tmp_path / "out.wav.events.csv"
    with pytest.raises(NervelinkError, match="already exists"):
        export_recording(
            session.recording, tmp_path / "out.wav", on_progress=lambda _: theirs.write_text("mine")
        )
    assert (list(tmp_path.iterdir()), theirs.read_text()) == ([theirs], "mine")


def test_progress_rises_to_one(session, tmp_path):
    seen = []
    export_recording(session.recording, tmp_path / "out.mat", on_progress=seen.append)
    assert len(seen) > 10 and seen == sorted(seen) and seen[-1] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o out.xls", "implies no format"),
        ("-o out --to edf", "Choose from nwb, openephys"),
        ("-o out.csv --start 0.5", "no sample at 0.5 s"),
        ("-o out.csv --start nan", "no sample at nan"),
        ("-o out.csv --seconds 0", "no length"),
        ("-o out.csv --details d.toml", "no place for details"),
        ("-o out.nwb --details d.toml", "cannot read the details file"),
        ("-o . --to wav", "already exists"),
    ],
)
def test_bad_request_is_named(session, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["export", str(session.recording.folder), *arguments.split()]) == 1
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_empty_recording_is_refused(tmp_path):
    with pytest.raises(NervelinkError, match="holds no samples"):
        export_recording(record(tmp_path / "in", []), tmp_path / "out.csv")


def test_damaged_description_is_named(session, tmp_path):
    path = shutil.copytree(session.recording.folder, tmp_path / "in") / "recording.json"
    path.write_text(path.read_text().replace('"started"', '"begun"'))
    with pytest.raises(NervelinkError, match=r"recording\.json.*started"):
        export_recording(tmp_path / "in", tmp_path / "out.csv")
