"""Child processes, and waiting for what they do."""

import contextlib
import subprocess
import sys
import time

#: For what should happen at once. It is only this long for the sake of a loaded machine.
PATIENCE_S = 60


def until(condition, meanwhile=lambda: None):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.01)
        meanwhile()
    return result


@contextlib.contextmanager
def command(*arguments):
    """``nervelink`` in a process of its own, which does not outlive the block."""
    with subprocess.Popen(
        [sys.executable, "-m", "nervelink", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def samples_on_disk(folder):
    path = folder / "samples.bin"
    return path.stat().st_size // 32 if path.exists() else 0
