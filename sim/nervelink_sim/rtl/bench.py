"""The design that Verilator simulates: the core, a cable, the chips' digital sides and MII pins."""

from dataclasses import asdict

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    Module,
    Mux,
    ResetInserter,
    ResetSignal,
    Signal,
    signed,
)
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_firmware.chips import CHANNELS
from nervelink_firmware.chips.tables import Spi
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.gateware import Core
from nervelink_firmware.gateware.chip_emulation import EmulatedChip, EmulatedStimulator
from nervelink_firmware.gateware.pins import TestBoardPins
from nervelink_firmware.registers import CHIP_REGISTERS
from nervelink_hdl.chips.modulator import INPUT_BITS
from nervelink_hdl.net import MiiPhy
from nervelink_hdl.net.phy.mii import MiiPins
from nervelink_hdl.spi.framing import Framing
from nervelink_hdl.stim.train import INPUTS
from nervelink_hdl.util import delayed

from ..scene import Miso

#: In half clocks; past the master's last sampling point.
LONGEST_DELAY = 31


class Bench(wiring.Component):
    """Core and chips meet at their SPI pins alone. ``framing`` is the recording chip's own.

    Members
    -------
    clk, eth_rx_clk, eth_tx_clk : the clocks.
    in_reset, uptime : the core's; the first only if it is ``resettable``. It needs no reset to
        begin with, since it starts as an FPGA does.
    mii : the PHY's pins.
    board : the test board's pins.
    inputs, replay, registers, rejected, chip_connected : the chip's, and its cable.
    hv_registers, hv_status, hv_connected, hv_powered : the same for the high-voltage chip.
    hv_changed_clock : the clock of the frame in which its registers last changed.
    arm_switch, digital, marker, stim_enable : the panel.
    miso_delay, miso_state : the cable, in half clocks, and a :class:`Miso`.
    streaming, recording : the core's lamps, which cue the signal source.
    """

    def __init__(
        self, config: CoreConfig, framing: Framing | None = None, resettable: bool = False
    ) -> None:
        self._config, self._framing, self._resettable = config, framing, resettable
        super().__init__(
            {
                "clk": In(1),
                "eth_rx_clk": In(1),
                "eth_tx_clk": In(1),
                "in_reset": In(1),
                "uptime": In(32),
                "chip_connected": In(1, init=1),
                "hv_powered": In(1, init=1),
                "stim_enable": Out(1),
                "mii": Out(MiiPins),
                "board": Out(TestBoardPins),
                "inputs": In(signed(INPUT_BITS)).array(CHANNELS),
                "replay": In(1),
                "registers": Out(16).array(CHIP_REGISTERS),
                "rejected": Out(1),
                "hv_registers": Out(16).array(CHIP_REGISTERS),
                "hv_status": In(16),
                "hv_connected": In(1),
                "hv_changed_clock": Out(8),
                "arm_switch": In(1),
                "digital": In(INPUTS),
                "marker": Out(1),
                "miso_delay": In(range(LONGEST_DELAY + 1)),
                "miso_state": In(range(len(Miso))),
                "streaming": Out(1),
                "recording": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        clocks = {"sync": self.clk, "eth_rx": self.eth_rx_clk, "eth_tx": self.eth_tx_clk}
        for name, clock in clocks.items():
            m.domains += ClockDomain(name)
            m.d.comb += [ClockSignal(name).eq(clock), ResetSignal(name).eq(0)]

        core, phy, silicon = Core(self._config), MiiPhy(), self._config.chip.recording
        if self._framing:
            silicon = silicon.model_copy(update={"spi": Spi(**asdict(self._framing))})
        m.submodules.core = (
            ResetInserter(delayed(m, self.in_reset))(core) if self._resettable else core
        )
        m.submodules.phy = phy
        m.submodules.chip = chip = EmulatedChip(silicon)
        m.d.comb += core.uptime.eq(self.uptime)
        wiring.connect(m, core.phy, phy.mac)
        wiring.connect(m, wiring.flipped(self.mii), phy.pins)
        wiring.connect(m, wiring.flipped(self.board), core.test_board)

        # Verilator works out all that hangs on an input at every edge, so each is registered.
        m.d.sync += [its.eq(mine) for its, mine in zip(chip.inputs, self.inputs, strict=True)]
        m.d.sync += chip.replay.eq(self.replay)
        delay, state = delayed(m, LONGEST_DELAY - self.miso_delay), delayed(m, self.miso_state)

        past = Signal(LONGEST_DELAY)
        line = Cat(past, chip.pins.miso)
        m.d.sync += past.eq(line[2:])
        arriving = line.bit_select(delay.as_unsigned(), 2)
        m.d.comb += [
            chip.pins.cs.eq(core.chip.cs & delayed(m, self.chip_connected)),
            chip.pins.sck.eq(core.chip.sck),
            chip.pins.mosi.eq(core.chip.mosi),
            core.chip.miso.eq(Mux(state == Miso.WORKING, arriving, -(state == Miso.STUCK_HIGH))),
            *(mine.eq(its) for mine, its in zip(self.registers, chip.registers, strict=True)),
            self.rejected.eq(chip.rejected),
            self.streaming.eq(core.timing.streaming),
            self.recording.eq(core.timing.recording),
        ]

        hv = EmulatedStimulator(self._config.chip.stimulator)
        m.submodules.hv = ResetInserter(delayed(m, ~self.hv_powered))(hv)
        connected, all_registers = delayed(m, self.hv_connected), Cat(hv.registers)
        m.d.sync += [hv.status.eq(self.hv_status), core.panel.inputs.eq(self.digital)]
        m.d.sync += core.panel.arm_switch.eq(self.arm_switch)
        with m.If(all_registers != delayed(m, all_registers)):
            m.d.sync += self.hv_changed_clock.eq(core.timing.clock)
        m.d.comb += [
            hv.modelled.eq(1),
            hv.pins.cs.eq(core.stimulator.cs & connected),
            hv.pins.sck.eq(core.stimulator.sck),
            hv.pins.mosi.eq(core.stimulator.mosi),
            core.stimulator.miso.eq(Mux(connected, hv.pins.miso, 0)),
            *(mine.eq(its) for mine, its in zip(self.hv_registers, hv.registers, strict=True)),
            self.marker.eq(core.panel.marker),
            self.stim_enable.eq(core.panel.stim_enable),
        ]
        return m
