"""The RHD2000 driver, behind the input cells that sample each MISO on both edges."""

from amaranth import Cat, ClockDomain, ClockSignal, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_firmware.frontends.rhd.driver import Driver
from nervelink_hdl.util import delayed

PASSED = ("start", "stop", "rate_hz", "registers", "changed", "busy", "converting", "unplugged")


class DriverAtPins(wiring.Component):
    """``chip_ids`` has a byte for each chip. Each field of the two streams is a port."""

    def __init__(self, headstages):
        self._driver = driver = Driver(headstages)
        self._outputs = {"chip_ids": Cat(driver.chip_ids)}
        for name in ("samples", "sensors"):
            port = getattr(driver, name)
            self._outputs[f"{name}_valid"] = port.valid
            for field, _ in port.payload.shape():
                self._outputs[f"{name}_{field}"] = Cat(port.payload[field], 0)[
                    : max(len(port.payload[field]), 1)
                ]
        super().__init__(
            {
                **{name: driver.signature.members[name] for name in PASSED},
                **{name: Out(len(value)) for name, value in self._outputs.items()},
                **dict.fromkeys(("ncs", "sclk", "mosi"), Out(1)),
                **{f"miso{n}": In(1) for n in range(headstages.chips)},
            }
        )

    def elaborate(self, platform):
        m = Module()
        m.submodules.driver = driver = self._driver
        for name in PASSED:
            mine, its = (Value.cast(getattr(owner, name)) for owner in (self, driver))
            m.d.comb += its.eq(mine) if self.signature.members[name].flow == In else mine.eq(its)
        m.d.comb += [getattr(self, name).eq(value) for name, value in self._outputs.items()]
        cs, sck, mosi = delayed(m, Cat(driver.cs, driver.sck, driver.mosi))
        m.d.comb += [self.ncs.eq(~cs), self.sclk.eq(sck), self.mosi.eq(mosi)]

        m.domains.falling = falling = ClockDomain(clk_edge="neg", reset_less=True, local=True)
        m.d.comb += falling.clk.eq(ClockSignal())
        for number, both in enumerate(driver.miso):
            pin, at_rise, at_fall = getattr(self, f"miso{number}"), Signal(), Signal()
            m.d.falling += at_fall.eq(pin)
            m.d.sync += [at_rise.eq(pin), both.eq(Cat(at_rise, at_fall))]
        return m
