# amaranth: UnusedElaboratable=no

from itertools import pairwise

from nervelink_hdl.bench.references import References
from tests.support.simulator import simulate


def test_codes_go_out_after_reset_and_again_after_a_change_in_mid_word():
    references = References(outputs=[2, 0, 3], bit_clocks=8)
    words, rises = [], []

    async def bench(ctx):
        for port, code in zip(references.codes, (0x8000, 0x326D, 0xCD93), strict=True):
            ctx.set(port, code)
        bits, sck_before = "", 0
        pins = references.pins
        for clock in range(1800):
            ctx.set(references.tick, clock % 40 == 0)
            ctx.set(references.changed, clock == 500)
            if clock == 500:
                ctx.set(references.codes[0], 0x1234)
            _, _, cs, sck, mosi = await ctx.tick().sample(pins.cs, pins.sck, pins.mosi)
            if sck and not sck_before:
                bits += str(mosi)
                rises.append(clock)
            if bits and not cs:
                words.append(f"{int(bits, 2):0{len(bits) // 4}X}")
                bits = ""
            sck_before = sck

    simulate(references, bench)
    assert words == ["328000", "30326D", "33CD93", "321234", "30326D", "33CD93"]
    assert len(rises) == 6 * 24
    assert min(later - earlier for earlier, later in pairwise(rises)) == 8
