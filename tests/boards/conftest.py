import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from amaranth import Module
from filelock import FileLock

from nervelink_firmware.gateware import Core

#: Between them these cover every board, every PHY, and images with and without each option.
BUILDS = {
    "spartan3e-1600": ["--synth-only", "--emulator", "--test-board"],
    "atlys": ["--synth-only", "--test-board"],
    "arty-s7": ["--synth-only", "--emulator", "--max-current-ua", "100", "--max-rate-hz", "50"],
    "arty-a7": ["--synth-only", "--emulator"],
    "ecpix5": ["--emulator", "--test-board", "--ip", "10.1.2.3", "--mac", "02-00-5E-10-20-3F"],
}


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """A board's real build, made by the command once, however many workers ask for it."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared

    def build(board):
        folder = shared / f"build-{board}"
        ending = folder.with_suffix(".json")
        with FileLock(folder.with_suffix(".lock")):
            if not ending.exists():
                command = [sys.executable, "-m", "nervelink", "build", "--board", board]
                done = subprocess.run(
                    [*command, "-o", folder, *BUILDS[board]], capture_output=True, text=True
                )
                ending.write_text(json.dumps([done.returncode, done.stdout, done.stderr]))
        status, out, err = json.loads(ending.read_text())
        assert status == 0, err
        report = json.loads((folder / "report.json").read_text())
        return SimpleNamespace(folder=folder, out=out, report=report)

    return build


@pytest.fixture
def hollow_core(monkeypatch):
    """Leaves the shell as it is, and makes it quick to convert."""
    monkeypatch.setattr(Core, "elaborate", lambda self, platform: Module())


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Takes FPGA tools, real programmers above all, off the PATH, and installs scripts instead."""
    folder = tmp_path / "bin"
    folder.mkdir()
    for name in ("sh", "cat", "cp", "dirname", "grep", "rm", "tclsh"):
        if found := shutil.which(name):
            (folder / name).symlink_to(found)
    monkeypatch.setenv("PATH", str(folder))
    for name in "VIVADO XST NGDBUILD MAP PAR TRCE BITGEN IMPACT PROMGEN XC3SPROG".split():  # noqa: SIM905
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("OPENFPGALOADER", "openFPGALoader")

    def script(name, body=""):
        path = folder / name
        path.write_text(f'#!/bin/sh\necho "{name} $*" >> "{folder}/calls"\n{body}\n')
        path.chmod(0o755)
        return path

    script.calls = lambda: (folder / "calls").read_text().splitlines()
    return script
