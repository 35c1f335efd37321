# amaranth: UnusedElaboratable=no

from itertools import pairwise

import pytest

from nervelink_hdl.net import PhyManager
from tests.support.simulator import simulate

CLOCK_HZ = 25_000_000
CLOCKS_PER_US = CLOCK_HZ // 1_000_000
ACCESS_US = 26.1
LINK_DOWN, LINK_UP = 0x7949, 0x796D
SET_UP = [(9, 0x0000), (4, 0x0101), (0, 0x1200)]


class Phy:
    """A PHY at its MDIO pins, which takes nearly all of the 300 ns that it may to drive a bit."""

    def __init__(self, address):
        self.address, self.status, self.writes = address, LINK_DOWN, []
        self.rises, self.reset_clocks, self.idle_level = [], 0, 1

    def run(self, manager, scenario):
        async def pins(ctx):
            bits, reply, driven, pending, mdc_before = "", [], None, None, 0
            watched = manager.reset, manager.mdc, manager.mdio_o, manager.mdio_oe
            clock = 0
            async for _, _, reset, mdc, mdio_o, mdio_oe in ctx.tick().sample(*watched):
                clock += 1
                self.reset_clocks += reset
                if mdc and not mdc_before:
                    self.rises.append(clock)
                    bits = self._hear(bits + (str(mdio_o) if mdio_oe else "z"), reply)
                    pending = reply.pop(0) if reply else None
                if self.rises and clock == self.rises[-1] + 6:
                    driven = pending
                assert not (mdio_oe and driven is not None), "both ends drive MDIO"
                ctx.set(manager.mdio_i, self.idle_level if driven is None else driven)
                mdc_before = mdc

        simulate(manager, scenario, pins, clock_hz=CLOCK_HZ)

    def _hear(self, bits, reply):
        if len(bits) == 47 and bits[34:36] == "10" and int(bits[36:41], 2) == self.address:
            assert int(bits[41:46], 2) == 1, "only the status register is read"
            reply += [0, *map(int, f"{self.status:016b}")]
        if len(bits) < 65:
            return bits
        assert bits.startswith("1" * 32 + "01") and bits.endswith("z")
        if bits[34:36] == "01":
            assert (int(bits[36:41], 2), bits[46:48]) == (self.address, "10")
            self.writes.append((int(bits[41:46], 2), int(bits[48:64], 2)))
        else:
            assert (bits[34:36], bits[46:]) == ("10", "z" * 19)
        return ""


def quick_manager(**options):
    return PhyManager(clock_hz=CLOCK_HZ, reset_s=4e-6, settle_s=6e-6, poll_s=1e-6, **options)


async def accesses(ctx, count):
    await ctx.delay((count * (ACCESS_US + 1) + 11) * 1e-6)


@pytest.mark.parametrize(("gigabit", "writes"), [(True, SET_UP), (False, [])])
def test_phy_is_reset_and_set_up_once_and_its_link_is_followed(gigabit, writes):
    manager, phy = quick_manager(address=7, gigabit=gigabit), Phy(7)

    async def scenario(ctx):
        await accesses(ctx, 2 + len(writes))
        assert not ctx.get(manager.link)
        for phy.status in (LINK_UP, LINK_DOWN):
            await accesses(ctx, 2)
            assert ctx.get(manager.link) == (phy.status == LINK_UP)

    phy.run(manager, scenario)
    assert phy.writes == writes
    assert phy.reset_clocks >= 4 * CLOCKS_PER_US
    assert phy.rises[0] - phy.reset_clocks >= 6 * CLOCKS_PER_US
    assert min(b - a for a, b in pairwise(phy.rises)) >= 0.4 * CLOCKS_PER_US


def test_scan_finds_the_phy_and_sets_it_up_again_after_it_was_gone():
    manager, phy = quick_manager(address=None, gigabit=True), Phy(3)
    phy.status = LINK_UP

    async def scenario(ctx):
        await accesses(ctx, 8)
        assert ctx.get(manager.link)
        phy.address = None
        await accesses(ctx, 2)
        assert not ctx.get(manager.link)
        phy.address = 6
        await accesses(ctx, 8)
        assert ctx.get(manager.link)

    phy.run(manager, scenario)
    assert phy.writes == SET_UP * 2


@pytest.mark.parametrize("level", [0, 1])
def test_a_stuck_bus_is_not_taken_for_a_phy(level):
    manager, phy = quick_manager(address=1, gigabit=True), Phy(None)
    phy.idle_level = level

    async def scenario(ctx):
        await accesses(ctx, 3)
        assert not ctx.get(manager.link)

    phy.run(manager, scenario)
    assert len(phy.rises) > 3 * 65
    assert phy.writes == []


@pytest.mark.parametrize("wrong", [{"address": 32}, {"reset_s": 0}, {"clock_hz": 1_000_000}])
def test_impossible_parameters_are_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        PhyManager(**{"clock_hz": CLOCK_HZ, **wrong})
