"""Installed elsewhere, the program needs nothing from the source tree."""

import os
import subprocess
import sys
import sysconfig
import venv

import numpy as np
import pytest

from nervelink import open_recording
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment | variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return done


def install(requirement, folder):
    """A new environment with its own nervelink, which borrows this one's other packages."""
    venv.create(folder)
    python = folder / "bin" / "python"
    pip = (sys.executable, "-m", "pip", "--python", python)
    run(*pip, "install", "--no-deps", requirement, cwd=folder)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    script = "import nervelink, nervelink_sim; print(nervelink.__file__, nervelink_sim.__file__)"
    assert run(python, "-c", script, cwd=folder).stdout.count(str(packages)) == 2
    return folder / "bin" / "nervelink"


def test_a_wheel_compiles_and_runs_the_gateware(tmp_path, simulate):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
    program = install(*tmp_path.glob("*.whl"), tmp_path / "a venv")
    command = (program, "simulate", "--seconds", "0.005")
    first, second = (
        run(*command, "-o", name, cwd=tmp_path, NERVELINK_CACHE=str(tmp_path / "a cache"))
        for name in ("first", "second")
    )
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    wanted = simulate(None, seconds=0.005).samples
    assert np.array_equal(open_recording(tmp_path / "first").samples, wanted)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")
def test_a_git_url_installs_a_working_program(tmp_path, simulate):
    commit = run("git", "rev-parse", "HEAD", cwd=ROOT).stdout.strip()
    program = install(f"git+{ROOT.as_uri()}@{commit}", tmp_path / "venv")
    run(program, "simulate", "--seconds", "0.005", "-o", "out", cwd=tmp_path)
    wanted = simulate(None, seconds=0.005).samples
    assert np.array_equal(open_recording(tmp_path / "out").samples, wanted)
    assert (tmp_path / "out" / "report.png").is_file()
