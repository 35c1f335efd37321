# amaranth: UnusedElaboratable=no

import pytest

from nervelink_hdl.history import TIME_WORDS, History, RowPacker
from tests.support.simulator import simulate

ROWS, ROW_WORDS = 8, 5


async def strobe(ctx, signal, then=0):
    ctx.set(signal, 1)
    await ctx.tick()
    ctx.set(signal, 0)
    for _ in range(then):
        await ctx.tick()


def row(number):
    return [(number * 0x9E3779B1 + word) % 2**32 for word in range(ROW_WORDS)]


async def write(ctx, history, number):
    low, high, *words = row(number)
    ctx.set(history.time, high << 32 | low)
    await strobe(ctx, history.open, then=1)
    ctx.set(history.time, 0)
    for word in words:
        assert ctx.get(history.port.head) == number % 2**32, "the row is not finished yet"
        ctx.set(history.i.payload, word)
        await strobe(ctx, history.i.valid, then=number % 2)
    await ctx.tick().repeat(2)


async def read(ctx, port, first, count):
    ctx.set(port.row, first % 2**32)
    await ctx.tick().repeat(2)
    await strobe(ctx, port.seek, then=2)
    words = []
    for _ in range(count * ROW_WORDS):
        words.append(ctx.get(port.word))
        await strobe(ctx, port.advance, then=2)
    return words


@pytest.mark.parametrize("origin", [0, 2**31 - 3, 2**32 - 5])
def test_the_held_rows_read_back_round_the_ring_and_past_the_numbers_wrap(origin):
    history = History(rows=ROWS, row_words=ROW_WORDS)

    async def bench(ctx):
        await write(ctx, history, 0)
        ctx.set(history.origin, origin)
        await strobe(ctx, history.restart, then=1)
        assert ctx.get(history.port.held) == 0
        for head in range(origin + 1, origin + 2 * ROWS):
            await write(ctx, history, head - 1)
            held = min(head - origin, ROWS - 2)
            assert (ctx.get(history.port.head), ctx.get(history.port.held)) == (head % 2**32, held)
            expected = [word for number in range(head - held, head) for word in row(number)]
            assert await read(ctx, history.port, head - held, held) == expected

    simulate(history, bench)


def test_a_ring_that_would_skip_when_the_numbers_wrap_is_refused():
    with pytest.raises(ValueError, match="must divide"):
        History(rows=12, row_words=ROW_WORDS)


@pytest.mark.parametrize("item_bits", [8, 16])
def test_the_packer_begins_a_row_only_when_enabled_and_always_finishes_it(item_bits):
    packer = RowPacker(item_bits=item_bits, row_words=ROW_WORDS)
    row_items = (ROW_WORDS - TIME_WORDS) * 32 // item_bits

    async def bench(ctx):
        opened, packed = [], b""
        for item in range(4 * row_items):
            ctx.set(packer.i.payload, item)
            ctx.set(packer.enable, 3 <= item <= 3 + row_items)
            await strobe(ctx, packer.i.valid)
            opened += [item] * ctx.get(packer.open)
            packed += ctx.get(packer.o.payload).to_bytes(4, "little") * ctx.get(packer.o.valid)
            await ctx.tick().repeat(2)
        assert opened == [3, 3 + row_items]
        items = range(3, 3 + 2 * row_items)
        assert packed == b"".join(item.to_bytes(item_bits // 8, "little") for item in items)

    simulate(packer, bench)
