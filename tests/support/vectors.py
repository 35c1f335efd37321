"""Runs a core on arrays under Verilator, for tests too long for Amaranth's simulator."""

import ctypes
from pathlib import Path

import numpy as np
from amaranth import ClockDomain, Module, Value
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from filelock import FileLock

from tests.support.toolchain import build_folder, compile_as_one, verilate

DRIVER = """
#include <cstring>
extern "C" void run(const uint64_t* inputs, uint64_t* outputs, size_t clocks) {
    VerilatedContext context;
    Vtop top{&context};
    for (size_t n = 0; n < clocks; n++) {
        std::memcpy(&top.i, inputs + n * sizeof top.i / 8, sizeof top.i);
        top.clk = 0;
        top.eval();
        std::memcpy(outputs + n * sizeof top.o / 8, &top.o, sizeof top.o);
        top.clk = 1;
        top.eval();
    }
}
"""


def ports_of(design, flow):
    """By name, with ``.`` between the parts of a path."""
    members = design.signature.flatten(design)
    return {
        ".".join(map(str, path)): Value.cast(value)
        for path, member, value in members
        if member.flow == flow and path[-1] != "ready"
    }


class _Columns(wiring.Component):
    """Gives each port a column of 64 bits."""

    def __init__(self, design):
        self._design = design
        self.inputs, self.outputs = ports_of(design, In), ports_of(design, Out)
        i, o = In(64 * len(self.inputs)), Out(64 * len(self.outputs))
        super().__init__({"clk": In(1), "i": i, "o": o})

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = sync = ClockDomain()
        m.submodules.design = self._design
        m.d.comb += [sync.clk.eq(self.clk), sync.rst.eq(0)]
        m.d.comb += [
            port.eq(self.i.word_select(n, 64)) for n, port in enumerate(self.inputs.values())
        ]
        for n, port in enumerate(self.outputs.values()):
            m.d.comb += self.o.word_select(n, 64).eq(port)
        return m


def compiled(design, convert=verilog.convert):
    """A function from a count of clocks and inputs by name to outputs by name, from reset on.

    An input is a number or has a value for each clock; those left out are 0. An output's value
    is that just before the clock's rising edge.
    """
    top = _Columns(design)
    library = ctypes.CDLL(str(_build(convert(top, name="top"))))

    def run(clocks, stimulus):
        inputs = np.zeros((clocks, len(top.inputs)), np.int64)
        outputs = np.zeros((clocks, len(top.outputs)), np.int64)
        for name, values in stimulus.items():
            inputs[:, list(top.inputs).index(name)] = values
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (inputs, outputs))
        library.run(*pointers, ctypes.c_size_t(clocks))
        return dict(zip(top.outputs, outputs.T, strict=True))

    return run


def _build(source):
    folder = build_folder(source, Path(__file__).read_text())
    runtime, library = folder.with_name("runtime.o"), folder / "top.so"
    with FileLock(runtime.with_suffix(".lock")):
        if not runtime.exists():
            compile_as_one(runtime, ["verilated.cpp", "verilated_threads.cpp"], "-fPIC", "-c")
        if not library.exists():
            (folder / "driver.cpp").write_text(DRIVER)
            sources = [*verilate(folder, source, "top"), "driver.cpp"]
            compile_as_one(library, sources, "-fPIC", "-shared", "-Wl,-Bsymbolic", runtime)
    return library
