"""What differs from one family of FPGAs to the next: clock generators, I/O cells and tools."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from fractions import Fraction
from math import lcm

from amaranth import Cat, ClockDomain, ClockSignal, Instance, Module, ResetSignal, Signal, Value
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from nervelink_hdl.util import delayed

from .flows import Flow, Ise, Trellis, Vivado


def make_domain(m: Module, name: str, clock: Value, locked: Value) -> None:
    """A domain that is in reset until ``locked``."""
    m.domains += (domain := ClockDomain(name))
    m.d.comb += domain.clk.eq(clock)
    m.submodules[f"{name}_reset"] = ResetSynchronizer(~locked, domain=name)


class Family(ABC):
    """A family of FPGAs, with 3.3 V on every pin that the user wires.

    Attributes
    ----------
    synthesis : the Yosys command that maps to it.
    standard, pulls : the attributes of a pin.
    """

    flow: Flow
    synthesis: str
    standard: Mapping[str, str]
    pulls: Mapping[str, Mapping[str, str]]

    @abstractmethod
    def generate(self, m: Module, source: Value, source_hz: int, *wanted_hz: int) -> list[Value]:
        """Make clocks from ``source``. Returns a signal that says they are steady, then them."""

    def make_system_domain(self, m: Module, clock: Value, locked: Value) -> Value | None:
        """``sync``, in reset until ``locked``. Returns a signal that is high out of reset. It needs
        no clock to fall with ``locked``, and however brief that is, it stays low until a reset."""
        make_domain(m, "sync", clock, locked)
        return ~ResetSignal()

    def distribute(self, m: Module, clock: Value) -> Value:
        """``clock``, on a global net."""
        return clock

    def sample_twice(self, m: Module, port: io.PortLike) -> Value:
        """An input at the rising edge of ``sync``, and at the falling edge after it."""
        m.submodules += (buffer := io.DDRBuffer("i", port))
        return Cat(buffer.i)

    def drive_late(self, m: Module, port: io.PortLike, halves: Value, domain: str) -> None:
        """As a DDR output, but 2 to 13 ns later than other DDR outputs. RGMII needs it."""
        raise NotImplementedError(f"{type(self).__name__} has no delayed output yet")


class _Xilinx(Family):
    standard = {"IOSTANDARD": "LVCMOS33"}  # noqa: RUF012
    pulls = {"up": {"PULLUP": "TRUE"}, "down": {"PULLDOWN": "TRUE"}}  # noqa: RUF012

    def __init__(self, yosys_name: str) -> None:
        # Wide multiplexers take LUTs that Yosys would leave out of its count.
        self.synthesis = f"synth_xilinx -family {yosys_name} -flatten -nowidelut -noiopad -noclkbuf"

    def distribute(self, m: Module, clock: Value) -> Value:
        buffered = Signal()
        m.submodules += Instance("BUFG", i_I=clock, o_O=buffered)
        return buffered


class Spartan3E(_Xilinx):
    flow = Ise()

    def __init__(self) -> None:
        super().__init__("xc3se")

    def generate(self, m: Module, source: Value, source_hz: int, *wanted_hz: int) -> list[Value]:
        (ratio,) = (Fraction(hz, source_hz) for hz in wanted_hz)
        locked, clock = Signal(), Signal()
        m.submodules.dcm = Instance(
            "DCM_SP",
            p_CLKIN_PERIOD=1e9 / source_hz,
            p_CLKFX_MULTIPLY=ratio.numerator,
            p_CLKFX_DIVIDE=ratio.denominator,
            p_CLK_FEEDBACK="NONE",
            i_CLKIN=source,
            i_RST=0,
            i_PSEN=0,
            o_CLKFX=clock,
            o_LOCKED=locked,
        )
        return [locked, self.distribute(m, clock)]

    def sample_twice(self, m: Module, port: io.PortLike) -> Value:
        # Amaranth 0.5's DDR input for this family drives one of its halves twice.
        m.submodules += (buffer := io.Buffer("i", port))
        halves = Signal(2)
        m.submodules += Instance(
            "IDDR2",
            p_DDR_ALIGNMENT="NONE",
            i_C0=ClockSignal(),
            i_C1=~ClockSignal(),
            i_CE=1,
            i_R=0,
            i_S=0,
            i_D=buffer.i,
            o_Q0=halves[0],
            o_Q1=halves[1],
        )
        return delayed(m, halves)


class _XilinxWithPll(_Xilinx):
    pll: str
    period_parameter: str
    #: Well inside the oscillator's range in every speed grade.
    lowest_vco_hz: int

    def generate(self, m: Module, source: Value, source_hz: int, *wanted_hz: int) -> list[Value]:
        step_hz = lcm(source_hz, *wanted_hz)
        vco_hz = -(-self.lowest_vco_hz // step_hz) * step_hz
        locked, feedback, clocks = Signal(), Signal(), Signal(len(wanted_hz))
        m.submodules.pll = Instance(
            self.pll,
            ("p", self.period_parameter, 1e9 / source_hz),
            ("p", "CLKFBOUT_MULT", vco_hz // source_hz),
            *(("p", f"CLKOUT{n}_DIVIDE", vco_hz // hz) for n, hz in enumerate(wanted_hz)),
            ("i", self.period_parameter.removesuffix("_PERIOD"), source),
            *(("o", f"CLKOUT{n}", clock) for n, clock in enumerate(clocks)),
            i_RST=0,
            i_CLKFBIN=feedback,
            o_CLKFBOUT=feedback,
            o_LOCKED=locked,
            **({"i_PWRDWN": 0} if self.pll == "PLLE2_BASE" else {}),
        )
        return [locked, *(self.distribute(m, clock) for clock in clocks)]


class Spartan6(_XilinxWithPll):
    flow = Ise()
    pll, period_parameter, lowest_vco_hz = "PLL_BASE", "CLKIN_PERIOD", 600_000_000

    def __init__(self) -> None:
        super().__init__("xc6s")


class Series7(_XilinxWithPll):
    flow = Vivado()
    pll, period_parameter, lowest_vco_hz = "PLLE2_BASE", "CLKIN1_PERIOD", 1_000_000_000

    def __init__(self) -> None:
        super().__init__("xc7")


class Ecp5(Family):
    flow = Trellis()
    synthesis = "synth_ecp5 -nowidelut"
    standard = {"IO_TYPE": "LVCMOS33"}  # noqa: RUF012
    pulls = {"up": {"PULLMODE": "UP"}, "down": {"PULLMODE": "DOWN"}}  # noqa: RUF012

    #: The middle of the oscillator's range.
    VCO_HZ = 600_000_000
    #: The longest setting of a delay cell, in steps of about 25 ps.
    DELAY_STEPS = 127

    def generate(self, m: Module, source: Value, source_hz: int, *wanted_hz: int) -> list[Value]:
        (ratio,) = (Fraction(hz, source_hz) for hz in wanted_hz)
        divider = self.VCO_HZ // wanted_hz[0]
        locked, clock = Signal(), Signal()
        m.submodules.pll = Instance(
            "EHXPLLL",
            a_FREQUENCY_PIN_CLKI=f"{source_hz / 1e6:g}",
            a_FREQUENCY_PIN_CLKOP=f"{wanted_hz[0] / 1e6:g}",
            # The loop filter that Project Trellis's own calculator, ecppll, gives every PLL.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=ratio.denominator,
            p_CLKFB_DIV=ratio.numerator,
            p_CLKOP_DIV=divider,
            p_CLKOP_CPHASE=divider // 2,
            p_CLKOP_ENABLE="ENABLED",
            p_FEEDBK_PATH="CLKOP",
            i_CLKI=source,
            i_CLKFB=clock,
            i_RST=0,
            i_STDBY=0,
            o_CLKOP=clock,
            o_LOCK=locked,
        )
        return [locked, clock]

    def make_system_domain(self, m: Module, clock: Value, locked: Value) -> Value:
        # The chip's own global reset reaches every flip-flop. An ordinary net to ten thousand of
        # them would be the hardest in the design to route.
        m.domains.sync = domain = ClockDomain(reset_less=True)
        m.d.comb += domain.clk.eq(clock)
        stages = Signal(6)
        for early, late in zip(Cat(locked, stages), stages, strict=False):
            m.submodules += Instance(
                "FD1S3DX", p_GSR="DISABLED", i_CK=clock, i_CD=~locked, i_D=early, o_Q=late
            )
        m.submodules.global_reset = Instance("SGSR", i_CLK=clock, i_GSR=stages[1])
        # That reset has clock stages of its own, so it reaches the registers a little later.
        return stages[-1]

    def drive_late(self, m: Module, port: io.PortLike, halves: Value, domain: str) -> None:
        m.submodules += (buffer := io.Buffer("o", port))
        early = Signal()
        m.submodules += [
            Instance(
                "ODDRX1F",
                i_SCLK=ClockSignal(domain),
                i_RST=0,
                i_D0=halves[0],
                i_D1=halves[1],
                o_Q=early,
            ),
            Instance(
                "DELAYG",
                p_DEL_MODE="USER_DEFINED",
                p_DEL_VALUE=self.DELAY_STEPS,
                i_A=early,
                o_Z=buffer.o,
            ),
        ]
