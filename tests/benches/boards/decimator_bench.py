"""The decimator's netlist, against the bit-true model."""

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, RisingEdge, Timer

from nervelink_firmware.clocks import CLOCKS_PER_FRAME, FRAME_HZ
from nervelink_firmware.config import CoreConfig
from nervelink_hdl.dsp.decimator import Frame
from nervelink_hdl.dsp.design import design_band_pass
from nervelink_hdl.dsp.sample import sample_layout
from nervelink_sim.models.decimator import DecimatorModel

PERIOD_NS = 10
FRAMES = 1500


def stimulus(rng):
    """Noise, full-scale square waves in the band, and steps: between them every state swings."""
    time = np.arange(FRAMES)[:, None]
    squares = time // [130, 250, 333, 900, FRAMES] % 2
    columns = np.hstack([squares, rng.random((FRAMES, 3)) < [0.1, 0.5, 0.8]])
    return np.packbits(columns.astype(bool), axis=1, bitorder="little")[:, 0]


@cocotb.test()
async def netlist_gives_the_models_bits(dut):
    config, rng = CoreConfig(), np.random.default_rng(0)
    model = DecimatorModel(config.words, config.coefficients, 125)
    Clock(dut.clk, PERIOD_NS, "ns", impl="gpi").start()
    samples, expected = [], []

    async def collect():
        while True:
            await RisingEdge(dut.o__valid)
            await FallingEdge(dut.clk)
            samples.append(sample_layout(8).from_bits(int(dut.o__payload.value)).value)

    async def play(*, load):
        bits = stimulus(rng)
        expected.extend(model.run(bits).ravel().tolist())
        for n, byte in enumerate(bits):
            frame = Frame.const({"bits": int(byte), "load": load and n == 0, "record": 1})
            dut.i__payload.value, dut.i__valid.value = frame.as_bits(), 1
            await Timer(PERIOD_NS, "ns")
            dut.i__valid.value = 0
            await Timer((CLOCKS_PER_FRAME - 1) * PERIOD_NS, "ns")

    cocotb.start_soon(collect())
    await FallingEdge(dut.clk)
    await Timer(1, "ns")
    # First as the FPGA starts, with no reset and no load; then with the widest band.
    await play(load=False)
    wide = design_band_pass(200, 10_000, FRAME_HZ, config.words).coefficients
    dut.amplitude.value, dut.ratio.value = wide.amplitude, 5
    for n, (c, k) in enumerate(zip(wide.c, wide.k, strict=True)):
        getattr(dut, f"c__{n}").value, getattr(dut, f"k__{n}").value = c, k
    model.load(wide, 5)
    await play(load=True)
    await Timer(1, "us")
    assert len(expected) == 8 * (12 + 300) and max(map(abs, expected)) > 2**22
    assert samples == expected
