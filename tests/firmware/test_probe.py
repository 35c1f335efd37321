"""The probe, against a chip that is framed otherwise than its description says.

The chip here shares no code with the reader. One that samples as MOSI changes may see either bit.
"""

import dataclasses
import itertools

import pytest

from nervelink_firmware.chips import load_chip
from nervelink_firmware.chips.tables import Spi
from nervelink_firmware.clocks import CLOCKS_PER_FRAME
from nervelink_firmware.gateware.acquisition import chip_reader
from nervelink_hdl.spi.reader import Mismatch
from tests.support.simulator import simulate

CHIP = load_chip().recording
CURRENTS, BITS = (3, 4, 5), 7


class Silicon:
    def __init__(self, framing, sees_new_bit):
        self.framing, self._sees_new_bit = framing, sees_new_bit
        self.registers, self.currents, self.miso = {}, set(), 0
        self._bits, self._before = [], (framing.mode >> 1, 0)
        self._live = itertools.cycle([0x55, 0xAA, 0x3C])

    def _number(self, bits):
        return int("".join(map(str, bits if self.framing.msb_first else bits[::-1])), 2)

    def clock(self, cs, sck, mosi):
        (last_sck, last_mosi), self._before, bits = self._before, (sck, mosi), self._bits
        if not cs:
            bits.clear()
        elif sck != last_sck and sck == (self.framing.mode in (0, 3)):
            bits.append(mosi if self._sees_new_bit else last_mosi)
            if len(bits) == 4:
                address = self._number(bits[1:])
                self._word = next(self._live) if address == BITS else self.registers.get(address, 0)
            if len(bits) == 20:
                if bits[0] != self.framing.read_level:
                    self._write(self._number(bits[1:4]), self._number(bits[4:]))
                bits.clear()
        elif sck != last_sck:
            reading = len(bits) >= 4 and bits[0] == self.framing.read_level
            place = 19 - len(bits) if self.framing.msb_first else len(bits) - 4
            self.miso = self._word >> place & 1 if reading else 0

    def _write(self, address, word):
        self.registers[address] = word & CHIP.mask_of(address)
        if address in CURRENTS:
            self.currents.add(self.registers[address])


def probed(described, silicon):
    """After the probe, the host changes every register to all ones."""
    reader = chip_reader(CHIP.model_copy(update={"spi": Spi(**dataclasses.asdict(described))}))
    pins, verdict = reader.pins, []

    async def bench(sim):
        cable = [0] * 3
        for address, word in CHIP.defaults.items():
            sim.set(reader.shadow[address], word)
        for clock in range(215 * CLOCKS_PER_FRAME):
            sim.set(reader.tick, clock % CLOCKS_PER_FRAME == 1)
            if not verdict and not sim.get(reader.probing):
                verdict.extend([sim.get(reader.found), sim.get(reader.mismatch)])
                for shadow in reader.shadow:
                    sim.set(shadow, 0xFFFF)
                sim.set(reader.changed, 0xFF)
            silicon.clock(*(sim.get(pin) for pin in (pins.cs, pins.sck, pins.mosi)))
            cable = [*cable[1:], silicon.miso]
            sim.set(pins.miso, 3 * cable[0])
            await sim.tick()
            sim.set(reader.changed, 0)

    simulate(reader, bench)
    return verdict


def flipped(framing, name):
    return dataclasses.replace(framing, **{name: type(old := getattr(framing, name))(old ^ 1)})


ASSUMED = CHIP.spi.framing
DESCRIBED = [ASSUMED, *(flipped(ASSUMED, name) for name in ("msb_first", "read_level", "mode"))]
described = pytest.mark.parametrize("described", DESCRIBED, ids=range(len(DESCRIBED)))


@described
def test_a_chip_that_is_as_described_is_found_and_set_up(described):
    silicon = Silicon(described, True)
    assert probed(described, silicon) == [1, Mismatch.NONE]
    assert silicon.registers[1] == 0xFFFF and silicon.currents == {0}


@described
@pytest.mark.parametrize(
    ("name", "mismatch"), [("msb_first", Mismatch.BIT_ORDER), ("read_level", Mismatch.READ_LEVEL)]
)
def test_the_other_bit_order_or_read_level_sets_no_current_and_is_named(described, name, mismatch):
    silicon = Silicon(flipped(described, name), True)
    assert probed(described, silicon) == [0, mismatch]
    assert silicon.currents <= {0}


@described
@pytest.mark.parametrize("sees_new_bit", [False, True])
@pytest.mark.parametrize("other", [1, 2, 3])
def test_no_other_mode_sets_a_current(described, other, sees_new_bit):
    silicon = Silicon(dataclasses.replace(described, mode=described.mode ^ other), sees_new_bit)
    found, _ = probed(described, silicon)
    assert silicon.currents <= {0}
    assert not found or silicon.registers[1] == 0xFFFF
