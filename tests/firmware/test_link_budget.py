import itertools

from nervelink_firmware import link
from nervelink_firmware.gateware.link_budget import LinkBudget
from tests.support.simulator import simulate


def test_gatewares_table_agrees_with_the_arithmetic_on_both_sides_of_every_limit():
    budget = LinkBudget()

    def fits(streams, decimation, size):
        return link.fits(streams, decimation=decimation, packet_samples=size)

    async def check(ctx):
        for streams, size in itertools.product(range(16), (1, 2, 3, 4, 5, 36)):
            least = next(n for n in range(25, 126) if fits(streams, n, size))
            for decimation in {max(least - 1, 25), least, 125}:
                ctx.set(budget.streams, streams)
                ctx.set(budget.packet_samples, size)
                ctx.set(budget.decimation, decimation)
                ctx.set(budget.active_decimation, 125)
                await ctx.tick().repeat(3)
                assert ctx.get(budget.exceeded) != fits(streams, decimation, size)
                assert ctx.get(budget.least_decimation) == least
                smallest = next(n for n in range(1, 37) if fits(streams, decimation, n))
                assert ctx.get(budget.least_packet_samples) == smallest

    simulate(budget, check)
