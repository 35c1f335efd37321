"""Time, and the course of a run."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.dsp.flagger import HOLD_BITS
from nervelink_hdl.util import delayed

from ..clocks import CLOCKS_PER_FRAME
from ..events import EventKind, StopReason
from ..protocol import FRAMES_PER_ROW, RUN, Stream
from ..registers import RunState
from ..stimulation import CLOSING_FRAMES, CLOSING_TICK, CUE_FRAMES, FRAME_TICKS, TICK_CLOCKS
from .event_log import Report, report

#: As the command processor sees it. ``start`` and ``stop`` are strobes; ``refused`` says that the
#: last start found no chip, and ``too_fast`` that it asked for more than the link carries.
RunPort = wiring.Signature(
    {
        "start": Out(1),
        "request": Out(RUN.bits),
        "stop": Out(1),
        "active": In(1),
        "refused": In(1),
        "too_fast": In(1),
    }
)

#: What the whole core knows of the frame that is on the recording chip's wires.
#:
#: ``clock`` counts through it, and the rest changes as ``clock`` goes from 0 to 1, where ``tick``
#: is high. ``first`` marks a run's first streamed frame. ``time`` stands at its first value until
#: recording begins. ``cued`` rises ``CUE_FRAMES`` before that, and falls with it. ``closing`` is
#: high from ``CLOSING_TICK`` until the run's last event; if nothing is armed, it may come later.
Timing = wiring.Signature(
    {
        "clock": Out(range(CLOCKS_PER_FRAME)),
        "tick": Out(1),
        "time": Out(64),
        "streaming": Out(1),
        "first": Out(1),
        "cued": Out(1),
        "recording": Out(1),
        "closing": Out(1),
    }
)

#: Long enough for the last frame to leave the filter, and for its rows to fill.
ENDING_FRAMES = max(FRAMES_PER_ROW.values()) + 4
#: The clock after which the guard's ``CLOSING_TICK`` comes.
CLOSING_CLOCK = CLOSING_TICK % FRAME_TICKS * TICK_CLOCKS + 1


class RunControl(wiring.Component):
    """Takes a run through probing, warming up, recording and ending.

    The filter runs for ``warmup_frames`` before the first frame that counts, so a recording does
    not begin with a transient.

    Members
    -------
    probe, probing, found : to the chip reader.
    exceeds_link : the run that is being started would.
    restart : strobe, before a run: empty the histories.
    streams, number : what the host asked for.
    lease_ended, chip_lost : strobes that end the run.
    stimulating : a pulse could be on its way, so the run must not end without notice.
    settled : nothing else has more to report, so the run can close.
    stopped : the run's last event.
    busy : starting or stopping.
    """

    port: In(RunPort)
    timing: Out(Timing)
    first_time: In(64)
    last_time: In(64)
    warmup_frames: In(HOLD_BITS)
    probe: Out(1)
    probing: In(1)
    found: In(1)
    exceeds_link: In(1)
    restart: Out(1)
    streams: Out(len(Stream))
    number: Out(16)
    lease_ended: In(1)
    chip_lost: In(1)
    stimulating: In(1)
    settled: In(1)
    stopped: Out(Report)
    state: Out(range(len(RunState)))
    busy: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, timing = self.port, self.timing

        boundary = Signal(init=1)
        m.d.sync += [boundary.eq(timing.clock == CLOCKS_PER_FRAME - 1), timing.tick.eq(boundary)]
        m.d.sync += timing.clock.eq(timing.clock + 1)
        with m.If(timing.clock == CLOCKS_PER_FRAME - 1):
            m.d.sync += timing.clock.eq(0)

        # There is a whole frame in which to work out the carry between the halves.
        low, high, counting = timing.time[:32], timing.time[32:], Signal()
        carry = delayed(m, low.all())
        with m.If(self.restart):
            m.d.sync += timing.time.eq(self.first_time)
        with m.Elif(boundary & counting):
            m.d.sync += [low.eq(low + 1), high.eq(high + carry)]
        low_to_go = delayed(m, self.last_time[:32] - low)
        in_sight = delayed(m, delayed(m, (self.last_time[32:] - high)[:32]) == low_to_go[-1])
        was_last = in_sight & delayed(m, low_to_go[:32] == 0)
        nearly_over = in_sight & delayed(m, low_to_go[:32] < CLOSING_FRAMES)

        stopping, reason = Signal(), Signal(range(len(StopReason)))
        for cause, why in (
            (port.stop, StopReason.COMMANDED),
            (self.lease_ended, StopReason.LEASE_ENDED),
            (self.chip_lost, StopReason.CHIP_LOST),
        ):
            with m.If(cause & ~stopping):
                m.d.sync += [stopping.eq(1), reason.eq(why)]

        frames_left = Signal(HOLD_BITS)
        none_left = delayed(m, frames_left == 0)
        few_left = delayed(m, frames_left <= CUE_FRAMES)
        with m.If(boundary & ~none_left):
            m.d.sync += frames_left.eq(frames_left - 1)
        with m.If(boundary):
            m.d.sync += timing.first.eq(0)

        notice = Signal(CLOSING_FRAMES - 1)
        needs_notice = timing.closing | (timing.cued & self.stimulating)
        with m.If(timing.streaming & (timing.clock == CLOSING_CLOCK)):
            m.d.sync += timing.closing.eq(timing.closing | nearly_over | (stopping & needs_notice))
        with m.If(boundary):
            m.d.sync += notice.eq(Mux(timing.closing & timing.recording, Cat(1, notice), 0))

        def end() -> None:
            m.d.sync += [timing.streaming.eq(0), timing.recording.eq(0), stopping.eq(1)]
            m.d.sync += [timing.cued.eq(0), timing.closing.eq(1), frames_left.eq(ENDING_FRAMES)]
            m.next = "Mark"

        end_frame, ended = Signal(32), Signal()
        report(m, self.stopped, ended, EventKind.STOPPED, frame=end_frame, reason=reason)
        request = RUN.view(port.request)
        needs_chip = (self.streams & ~(1 << Stream.EVENTS)).any()
        m.d.sync += [self.probe.eq(0), self.restart.eq(0), ended.eq(0)]

        with m.FSM() as fsm:
            with m.State("Idle"):
                m.d.sync += stopping.eq(0)
                with m.If(port.start):
                    m.d.sync += [self.streams.eq(request.streams), reason.eq(StopReason.FINISHED)]
                    m.next = "Ask"
            with m.State("Ask"), m.If(~self.probing):
                m.d.sync += self.probe.eq(1)
                m.next = "Probe"
            with m.State("Probe"), m.If(~self.probe & ~self.probing):
                m.d.sync += port.refused.eq(needs_chip & ~self.found)
                m.d.sync += port.too_fast.eq(self.exceeds_link)
                with m.If((needs_chip & ~self.found) | self.exceeds_link):
                    m.next = "Idle"
                with m.Else():
                    m.d.sync += [self.restart.eq(1), self.number.eq(request.run), counting.eq(0)]
                    m.d.sync += frames_left.eq(self.warmup_frames)
                    m.next = "Warm"
            with m.State("Warm"), m.If(boundary):
                m.d.sync += [timing.streaming.eq(1), timing.first.eq(~timing.streaming)]
                m.d.sync += timing.cued.eq(few_left)
                with m.If(stopping & ~(timing.cued & needs_notice)):
                    m.d.sync += timing.first.eq(0)
                    end()
                with m.Elif(none_left):
                    m.d.sync += [timing.recording.eq(1), counting.eq(1)]
                    m.next = "Record"
            with m.State("Record"), m.If(boundary):
                with m.If(was_last | notice[-1] | (stopping & ~needs_notice)):
                    end()
            with m.State("Mark"):
                m.d.sync += end_frame.eq(low)
                m.next = "End"
            with m.State("End"), m.If(boundary & none_left & self.settled):
                m.d.sync += [ended.eq(1), timing.closing.eq(0)]
                m.next = "Close"
            with m.State("Close"), m.If(boundary):
                m.next = "Idle"

        m.d.sync += self.state.eq(RunState.ENDING)
        for state, names in {
            RunState.IDLE: ["Idle"],
            RunState.PROBING: ["Ask", "Probe"],
            RunState.WARMING: ["Warm"],
            RunState.RECORDING: ["Record"],
        }.items():
            for name in names:
                with m.If(fsm.ongoing(name)):
                    m.d.sync += self.state.eq(state)
        m.d.comb += port.active.eq(self.state != RunState.IDLE)
        m.d.sync += self.busy.eq((self.state == RunState.PROBING) | (port.active & stopping))
        return m
