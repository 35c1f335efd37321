"""A network namespace of a test's own, where broadcast and multicast reach nobody."""

import shutil
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

UNSHARE = ["unshare", "--map-root-user", "--net"]
BRING_UP = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'


def isolating():
    """What to put before a command. Skips the test where that is not allowed."""
    inside = [*UNSHARE, "sh", "-c", BRING_UP, "sh"]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"]).returncode:
        pytest.skip("needs the right to make a network namespace, and `ip`")
    return inside


def run_isolated(function, *arguments):
    """``function`` gets its arguments as text, and passes by returning."""
    call = "import runpy, sys; runpy.run_path(sys.argv[1])[sys.argv[2]](*sys.argv[3:])"
    script = [function.__code__.co_filename, function.__name__, *map(str, arguments)]
    done = subprocess.run(
        [*isolating(), sys.executable, "-c", call, *script],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr[-3000:]
