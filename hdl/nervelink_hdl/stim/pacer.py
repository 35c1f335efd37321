"""The guard's limit on each electrode's pulse rate."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Pacer(wiring.Component):
    """Makes an electrode rest after each use. As many timers as a frame has room for turn in a
    ring, and share one subtractor.

    An electrode used in frame ``f`` is free from frame ``f + period_frames - EARLY_FRAMES`` on.
    The margin lets a train run at exactly the limit.

    Members
    -------
    tick : counts through the frame, in which ``frame_ends`` is the last.
    period_frames : is read in the frame after a use.
    use : a strobe for each electrode.
    """

    EARLY_FRAMES = 1

    def __init__(
        self, *, electrodes: int = 8, period_bits: int = 21, frame_ticks: int = 10
    ) -> None:
        super().__init__(
            {
                "tick": In(range(frame_ticks)),
                "frame_ends": In(1),
                "period_frames": In(period_bits),
                "use": In(electrodes),
                "resting": Out(electrodes),
            }
        )
        size = frame_ticks - 1
        self.rings = [slice(first, first + size) for first in range(0, electrodes, size)]
        # The proofs state invariants of these.
        self.timers = [Signal(period_bits, name=f"timer{n}") for n in range(electrodes)]
        self.used, self.starting = Signal(electrodes), Signal(electrodes)
        self.held = Signal(electrodes)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        used = self.used
        m.d.sync += [used.eq(used | self.use), self.resting.eq(self.resting | self.use)]
        for ring in self.rings:
            timers, starting, held = self.timers[ring], self.starting[ring], self.held[ring]
            with m.If(self.tick < len(timers)):
                running = timers[0] > 3 + self.EARLY_FRAMES
                following = Mux(starting[0], self.period_frames, Mux(running, timers[0] - 1, 0))
                m.d.sync += Cat(timers).eq(Cat(timers[1:], following))
                m.d.sync += starting.eq(starting[1:])
                m.d.sync += held.eq(Cat(held[1:], starting[0] | running))
        with m.If(self.frame_ends):
            m.d.sync += [used.eq(0), self.starting.eq(used | self.use)]
            m.d.sync += self.resting.eq(self.held | used | self.use)
        return m
