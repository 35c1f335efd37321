"""The flat Verilog against Amaranth's own simulator, and against Amaranth's own Verilog."""

import random

import numpy as np
import pytest
from amaranth import Array, Cat, ClockDomain, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from nervelink_firmware.protocol import Stream
from nervelink_sim.choice import open_engine
from nervelink_sim.rtl import flat
from nervelink_sim.scene import Scene
from tests.support.raw_host import Host, config_of, tones
from tests.support.simulator import simulate
from tests.support.vectors import compiled, ports_of

INPUTS, SIGNALS = 6, 48


class Tangle(wiring.Component):
    """Random logic of every kind, spread over submodules, with all its signals on show."""

    def __init__(self, seed):
        self._random = random.Random(seed)
        inputs, outputs = In(8).array(INPUTS), Out(signed(64)).array(SIGNALS)
        super().__init__({"inputs": inputs, "outputs": outputs})

    def elaborate(self, platform):
        m, choose = Module(), self._random.choice
        widths = [choose([1, 1, 2, 3, 8, 17, 32, 33, 63]) for _ in range(SIGNALS)]
        signals = [Signal(choose([w, signed(w)]), init=choose([0, -1]) & (w > 1)) for w in widths]
        m.d.comb += [port.eq(value) for port, value in zip(self.outputs, signals, strict=True)]
        wires, registers = signals[:12], signals[12:]
        m.d.sync += [r.eq(i) for r, i in zip(registers, self.inputs, strict=False)]

        # Each part reads only a few signals, so that it is often left in peace.
        known = registers[:INPUTS] + self._memories(m, registers[:INPUTS])
        for number in range(12):
            m.submodules[f"part{number}"] = part = Module()
            mine = registers[INPUTS:][number::12][: choose([2, 3])]
            self._sources = self._random.sample(known, 3)
            self._statements(part, "comb", [wires[number]], 1)
            self._sources += [wires[number], *mine[: number % 3]]
            self._statements(part, "sync", mine, 2)
            known += [*mine, wires[number]] if number < 3 else mine
        return m

    def _memories(self, m, sources):
        a, b, c, d = (Cat(source, source, source, source)[:8] for source in sources[:4])
        m.submodules.memory = memory = Memory(shape=8, depth=4, init=[1, 2, 0, 250])
        write = memory.write_port(granularity=4)
        reads = [memory.read_port(domain="comb"), memory.read_port()]
        reads.append(memory.read_port(transparent_for=[write]))
        m.d.comb += [write.addr.eq(a), write.data.eq(b), write.en.eq(c), reads[1].en.eq(d)]
        m.d.comb += [port.addr.eq(d[1:] ^ b) for port in reads]

        # A second domain, an asynchronous reset, and a wire that feeds itself.
        m.domains.other = other = ClockDomain(async_reset=True)
        slow_count = Signal(5, init=9)
        m.d.sync += [other.clk.eq(~other.clk), other.rst.eq(other.clk & d[:3].all())]
        m.d.other += slow_count.eq(slow_count + a)
        ripple = Signal(4)
        m.d.comb += [ripple[n].eq(Cat(1, ripple)[n] ^ self.inputs[n][0]) for n in range(4)]
        return [*(port.data for port in reads), slow_count, ripple]

    def _statements(self, m, domain, targets, depth):
        choose = self._random.choice
        for _ in range(choose([2, 3])):
            kind = choose(["whole", "part", "if", "if", "switch"][: 5 if depth else 2])
            if kind == "if":
                for branch in (m.If, m.Elif, None)[: choose([1, 2, 3])]:
                    with branch(self._value(1)[0]) if branch else m.Else():
                        self._statements(m, domain, targets, depth - 1)
            elif kind == "switch":
                with m.Switch(Cat(self._value(0), self._value(0), 0)[:3]):
                    for patterns in [(1, 6), ("1-0",), (2,), ("---",)][choose([0, 1, 2]) :]:
                        with m.Case(*patterns):
                            self._statements(m, domain, targets, 0)
            else:
                target = choose(targets)
                m.d[domain] += (target if kind == "whole" else self._part(target)).eq(
                    self._value(2)
                )

    def _part(self, value):
        start = self._random.randrange(len(value))
        return value[start : self._random.randint(start + 1, len(value))]

    def _value(self, depth):
        choose = self._random.choice
        if not depth:
            source = choose(self._sources)
            return choose([source, self._part(source), self._part(source).as_signed()])
        a, b = self._value(depth - 1), self._value(choose([0, depth - 1]))
        # Amaranth's simulator selects past the end of anything but a signal wrongly.
        few, signal = b[:3].as_unsigned(), choose(self._sources)
        return choose(
            [
                a + b, a - b, a * b, a & b, a | b, a ^ b, ~a, -a, abs(a), a << few, a >> few,
                a == b, a != b, a < b, a <= b, a > b, a >= b, a + 77, a.any(), a.all(), a.xor(),
                Cat(a, b), a.replicate(3), Mux(b[0], a, b), signal.bit_select(few, 5),
                signal.word_select(few, 3), Array([a, b, 5])[few[:2]].as_value(), few.matches(1, 0),
            ]
        )  # fmt: skip


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_random_logic_behaves_as_in_amaranths_simulator(seed):
    clocks, generator = 400, np.random.default_rng(seed)
    # Each input stands still for a while, as most do.
    changes = (generator.random((clocks, INPUTS)) < 0.15).cumsum(axis=0)
    inputs = np.take_along_axis(generator.integers(0, 256, (clocks, INPUTS)), changes, axis=0)
    run = compiled(Tangle(seed), lambda top, name: flat.convert(top, name=name, restless=["part5"]))
    found = run(clocks, {f"inputs.{n}": inputs[:, n] for n in range(INPUTS)})

    design, expected = Tangle(seed), []

    async def bench(ctx):
        for row in inputs.tolist():
            for port, value in zip(design.inputs, row, strict=True):
                ctx.set(port, value)
            expected.append([ctx.get(port) for port in ports_of(design, Out).values()])
            await ctx.tick()

    simulate(design, bench)
    assert (np.diff(expected, axis=0) != 0).any(axis=0).sum() > SIGNALS // 2
    np.testing.assert_array_equal(np.transpose(list(found.values())), expected)


@pytest.mark.slow
def test_the_core_sends_the_same_at_the_same_times_from_either_verilog(tmp_path):
    sessions = []
    for vcd in (None, tmp_path / "waves.vcd"):
        scene = Scene(source=tones(loud_uv=7000), uptime_clocks=0)
        with open_engine("rtl", scene, config_of("rtl"), vcd=vcd) as engine:
            host = Host(engine)
            host.claim()
            host.start(3000, streams=[Stream.SAMPLES, Stream.BITS], decimation=25)
            host.wait(500)
            host.write(chip0=99, filter_load=1)
            assert len(host.finish().times) == 120
            host.resend(Stream.SAMPLES, 7, 7)
            sessions.append((host.packets, host.read_span(0, 256), engine.frames))
    assert sessions[0] == sessions[1]
