"""Speed and memory of the two engines. Speeds are in CPU time, the best of several tries."""

import itertools
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from amaranth import Cat
from amaranth.sim import Simulator
from scipy import signal

from nervelink import Device
from nervelink.simulation.files import array_signal
from nervelink_firmware.clocks import FRAME_HZ, SYSTEM_HZ
from nervelink_firmware.filters import DEFAULT_BAND_HZ
from nervelink_sim.choice import open_engine, simulated_config
from nervelink_sim.engine import EngineLink
from nervelink_sim.models.decimator import DecimatorModel
from nervelink_sim.rtl.bench import Bench
from nervelink_sim.scene import Scene
from nervelink_sim.signals import looped
from tests.benchmarks.figure import Figure

TRIES = 5


def cpu_s(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def filter_over_sosfilt(frames=200_000):
    """Eight channels from bits to every 125th sample. SciPy gets its floats for free."""
    config = simulated_config("model")
    bits = np.random.default_rng(0).integers(0, 256, frames, np.uint8)
    floats = np.unpackbits(bits[None], axis=0) * 2.0 - 1
    sections = signal.butter(8, DEFAULT_BAND_HZ, "band", fs=FRAME_HZ, output="sos")
    model = DecimatorModel(config.words, config.coefficients, 125)
    jobs = lambda: model.run(bits), lambda: signal.sosfilt(sections, floats)[:, ::125]
    ours, scipys = np.min([[cpu_s(job) for job in jobs] for _ in range(4 * TRIES)], axis=0)
    return scipys / ours


def command_over_sosfilt(seconds=120):
    """By the clock on the wall, from the program's start. SciPy takes the file in pieces."""
    sections = signal.butter(8, DEFAULT_BAND_HZ, "band", fs=FRAME_HZ, output="sos")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "random.bits")
        path.write_bytes(np.random.default_rng(0).bytes(seconds * FRAME_HZ))
        outputs = (Path(folder, str(n)) for n in itertools.count())

        def ours():
            command = ["decimate", path, "--engine", "model", "-o", next(outputs)]
            subprocess.run(
                [sys.executable, "-m", "nervelink", *command], check=True, capture_output=True
            )

        def scipys():
            state = np.zeros((len(sections), 8, 2))
            for bits in np.memmap(path, np.uint8).reshape(-1, 10_000):
                floats = np.unpackbits(bits[None], axis=0) * 2.0 - 1
                _, state = signal.sosfilt(sections, floats, zi=state)

        ours_s, scipys_s = (min(timeit.repeat(job, number=1, repeat=2)) for job in (ours, scipys))
    return scipys_s / ours_s


def stream(engine, seconds, tries=1):
    """The CPU time from signal to client for each simulated second, on eight noisy channels."""
    noise_uv = np.random.default_rng(0).normal(0, 100, (20_000, 8))
    scene = Scene(source=looped(array_signal(noise_uv, 20_000)))
    with open_engine(engine, scene) as board, Device(EngineLink(board)) as device:

        def one_try():
            before = board.frames
            spent_s = cpu_s(lambda: sum(1 for _ in device.stream(seconds)))
            return spent_s * FRAME_HZ / (board.frames - before)

        return min(one_try() for _ in range(tries))


def amaranths_clocks_per_s(clocks=400):
    """The same bench, just after reset, while the chip is probed and the filter is idle."""
    bench = Bench(simulated_config("rtl"))
    simulator, spent_s = Simulator(bench), []
    all_clocks = Cat(bench.clk, bench.eth_rx_clk, bench.eth_tx_clk)

    async def clock(ctx):
        for _ in range(TRIES):
            start = time.process_time()
            for number in range(clocks):
                ctx.set(all_clocks, 0b111 if number * 5 % 16 < 5 else 0b001)
                ctx.set(all_clocks, 0)
            spent_s.append(time.process_time() - start)

    simulator.add_testbench(clock)
    simulator.run()
    return clocks / min(spent_s)


def peak_memory_mb(engine, seconds):
    # Linux carries ru_maxrss over from the parent; VmHWM is the child's own.
    program = (
        f"from {__name__} import stream; stream({engine!r}, {seconds});"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", program])) / 1024


def run():
    yield Figure("the twin's filter, against scipy.signal.sosfilt", filter_over_sosfilt(), "×", 3)
    yield Figure("`decimate` of two minutes, against sosfilt", command_over_sosfilt(), "×", 3)
    yield Figure("the whole twin, against real time", 1 / stream("model", 0.5, TRIES), "×", 2)

    rtl_s = stream("rtl", 0.01, TRIES)
    yield Figure("rtl: time for a simulated second", rtl_s, "s", at_most=60)
    yield Figure("rtl: clocks a second", SYSTEM_HZ / rtl_s / 1e6, "M")
    against_amaranth = SYSTEM_HZ / rtl_s / amaranths_clocks_per_s()
    yield Figure("rtl, against Amaranth's simulator", against_amaranth, "×", at_least=500)

    for engine, seconds in (("model", 2), ("rtl", 0.07)):
        short_mb, long_mb = (peak_memory_mb(engine, n * seconds) for n in (1, 10))
        yield Figure(f"{engine}: peak memory for {10 * seconds:g} s", long_mb, "MB")
        yield Figure(
            f"{engine}: against that for {seconds} s", long_mb / short_mb, "×", at_most=1.02
        )
