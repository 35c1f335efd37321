"""The high-voltage chip's registers are read back after every pulse."""

import pytest

from nervelink_firmware.config import CoreConfig
from nervelink_firmware.stimulation import ANSWER_TICKS
from nervelink_hdl.stim.guard import Guard
from tests.support.simulator import simulate

PULSE = {"electrodes": 0xC1, "first": [9] * 8, "second": [9] * 8}
PULSE |= {"first_beats": 20, "second_beats": 20}


def misread(flipped):
    """Whether the guard objects, if these bits of these registers come back inverted."""
    guard, found = Guard(CoreConfig().stimulators, answer_ticks=ANSWER_TICKS), []

    async def chip(sim):
        registers = {}
        sim.set(guard.limits, {"level": 31, "charge": 1000, "phase_beats": 100})
        sim.set(guard.i.payload, PULSE)
        sim.set(guard.booster_word, 0x33F)
        for signal in (guard.switch, guard.arm, guard.boost, guard.i.valid):
            sim.set(signal, 1)
        for _ in range(300):
            word = sim.get(guard.hv.payload)
            if sim.get(guard.hv.valid) and word.read:
                sim.set(guard.answer, registers[word.address] ^ flipped.get(word.address, 0))
            elif sim.get(guard.hv.valid):
                registers[word.address] = word.data
            if sim.get(guard.flowing):
                sim.set(guard.i.valid, 0)
            found.append(sim.get(guard.misread))
            await sim.tick()

    simulate(guard, chip)
    return any(found)


@pytest.mark.parametrize("flipped", [{2: 0x100}, {2: 0x01}, {1: 0x08}, {3: 0x20}, {6: 0x01}])
def test_one_wrong_bit_is_found(flipped):
    assert misread(flipped)


@pytest.mark.parametrize("flipped", [{}, {1: 0xC0, 2: 0x800, 3: 0xC00}, {4: 0x01}])
def test_bits_that_the_pulse_did_not_use_may_be_anything(flipped):
    assert not misread(flipped)
