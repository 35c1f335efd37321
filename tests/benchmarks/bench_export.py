"""Memory and speed of each export and of the plot, on a recording and on one ten times as long."""

import subprocess
import sys
import tempfile
from pathlib import Path

from nervelink.export import FORMATS
from tests.benchmarks.figure import Figure
from tests.support.synthetic import record, stimulated_seconds

SHORT_S, LONG_S = 20, 200

# Linux carries ru_maxrss over from the parent; VmHWM is the command's own.
MEASURE = """
import sys, time
from nervelink.cli import main
assert main(sys.argv[1:]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], time.process_time())
"""


def measure(recording, to):
    """The peak resident memory in MB, and the CPU time in s, of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["plot"] if to == "png" else ["export", "--to", to]
        command += [str(recording.folder), "-o", f"{folder}/out.{to}"]
        done = subprocess.run(
            [sys.executable, "-c", MEASURE, *command], check=True, stdout=subprocess.PIPE
        )
    kilobytes, cpu_s = done.stdout.split()[-2:]
    return int(kilobytes) / 1024, float(cpu_s)


def run():
    with tempfile.TemporaryDirectory() as folder:
        short, long = (
            record(Path(folder, str(s)), stimulated_seconds(s)) for s in (SHORT_S, LONG_S)
        )
        for to in (*FORMATS, "png"):
            (short_mb, _), (long_mb, cpu_s) = measure(short, to), measure(long, to)
            yield Figure(f"{to}: peak memory for {LONG_S} s, 100 pulses a second", long_mb, "MB")
            yield Figure(
                f"{to}: against that for {SHORT_S} s", long_mb / short_mb, "×", at_most=1.05
            )
            yield Figure(f"{to}: recorded time for each second of CPU", LONG_S / cpu_s, "s")
