import itertools
from types import SimpleNamespace

import pytest
from hypothesis import settings

from nervelink.cli import main
from nervelink_firmware.chips.description import BUILT_IN
from tests.support.paths import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Real recordings and captures. They belong to others, so they stay outside the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is not here")
    return folder


@pytest.fixture(autouse=True)
def _nothing_of_the_users(tmp_path_factory, monkeypatch):
    """Keeps the tests away from the user's own board, and from their `nervelink set`."""
    monkeypatch.delenv("NERVELINK_DEVICE", raising=False)
    monkeypatch.setenv("NERVELINK_SETTINGS", str(tmp_path_factory.mktemp("settings")))


@pytest.fixture
def new_path(tmp_path):
    """Gives a path that is not taken yet, each time that it is called."""
    numbers = itertools.count()
    return lambda suffix="": tmp_path / f"{next(numbers)}{suffix}"


@pytest.fixture
def edited_chip(new_path):
    """Saves the built-in description with some of its text replaced, and gives the path."""

    def write(changes):
        text = BUILT_IN.read_text(encoding="utf-8")
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new, 1)
        (path := new_path(".toml")).write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, checks its exit status, and returns what it printed."""

    def run(*arguments, status=0):
        returned = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert returned == status, err
        error = err.splitlines()[-1] if status and err else ""
        assert status == 0 or error.startswith("error: ")
        return SimpleNamespace(out=out, err=err, error=error)

    return run
