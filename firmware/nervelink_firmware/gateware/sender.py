"""Turns the streams' histories into data packets for the owner."""

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.dsp.sample import FRACTION_BITS
from nervelink_hdl.history import ReadPort
from nervelink_hdl.net import PEER_BYTES
from nervelink_hdl.net.words import Word
from nervelink_hdl.util import Pause, delayed, noted, words_of

from .. import protocol
from ..chips import CHANNELS
from ..clocks import FRAMES_PER_MS
from ..protocol import DATA_HEADER, ROWS, Stream, row_spacing

Resend = data.StructLayout({"stream": range(len(Stream)), "first": 32, "rows": 16})

#: Clocks for a new row number, or a new word, to come through the pipelines below.
SETTLE_CLOCKS = 4


class Sender(wiring.Component):
    """Sends each stream's new rows in turn, and between them any rows that are asked for again.

    Events go at once; other rows wait until they fill a packet. Rows that are overwritten before
    their turn are skipped, and the host sees the gap in the numbers. Should the writer catch up
    with a packet on its way out, the packet is cut short, which every client must discard.

    A request always gets a packet, an empty one if its first row is gone or yet to come.

    Members
    -------
    histories : by stream number.
    restart : strobe: the histories start again from row ``origin``.
    flush : send what there is, without waiting for a full packet.
    peer, lease, run, decimation : for the headers.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "histories": Out(ReadPort).array(len(Stream)),
                "resend": In(stream.Signature(Resend)),
                "o": Out(stream.Signature(Word)),
                "restart": In(1),
                "origin": In(32),
                "flush": In(1),
                "packet_samples": In(8),
                "peer": In(8 * PEER_BYTES),
                "lease": In(32),
                "run": In(16),
                "decimation": In(8),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        current, turn = Signal(range(len(Stream))), Signal(range(len(Stream)))
        first = Signal(32, reset_less=True)

        def of_stream(name: str, values: list[Value | int]) -> Signal:
            """The current stream's entry, a clock later."""
            return noted(m, name, Array(map(Value.cast, values))[current].as_value())

        rows_of = [ROWS[each] for each in Stream]
        head = of_stream("head", [history.head for history in self.histories])
        word = of_stream("word", [history.word for history in self.histories])
        readable = delayed(m, of_stream("held", [history.held for history in self.histories]))
        row_words = of_stream("row_words", [rows.words for rows in rows_of])
        fitting = of_stream("fitting", [rows.per_packet for rows in rows_of])
        spacing = row_spacing(self.decimation)
        frames_per_row = of_stream("frames_per_row", [spacing[each] for each in Stream])
        m.d.comb += [history.row.eq(first) for history in self.histories]

        backlog = Signal(32, reset_less=True)
        gone, enough, any_new = Signal(), Signal(), Signal()
        resending, cut = Signal(), Signal()
        limit = Signal(8)
        wanted, rows = Signal.like(limit), Signal.like(limit)
        m.d.sync += [backlog.eq(head - first), limit.eq(Mux(wanted < fitting, wanted, fitting))]
        m.d.sync += [gone.eq(backlog > readable), any_new.eq(backlog != 0)]
        m.d.sync += enough.eq(backlog[: len(readable)] >= limit)
        counted_backlog = delayed(m, backlog[: len(rows)])  # as old as the three judgements of it

        header = DATA_HEADER.join(
            magic=protocol.MAGIC,
            version=protocol.VERSION,
            kind=protocol.DATA | current,
            lease=self.lease,
            sequence=first,
            rows=rows,
            row_bytes=Cat(Const(0, 2), row_words),
            head=head,
            events=self.histories[Stream.EVENTS].head,
            run=self.run,
            channels=CHANNELS,
            fraction_bits=Mux(current == Stream.SAMPLES, FRACTION_BITS, 0),
            frame_khz=FRAMES_PER_MS,
            frames_per_row=frames_per_row,
        )
        head_words = Array(words_of(Cat(self.peer, header)))
        position = Signal(range(max(len(head_words), *(rows.words for rows in rows_of)) + 1))
        head_word = Signal(32, reset_less=True)
        m.d.sync += head_word.eq(head_words[position])

        pause = Pause(m, SETTLE_CLOCKS)
        unsent = Array(Signal(32, name=f"unsent_{each.name.lower()}") for each in Stream)
        next_unsent, moving_on = Signal(32, reset_less=True), Signal()
        m.d.sync += [next_unsent.eq(Mux(rows == 0, head, first + rows)), moving_on.eq(0)]
        with m.If(moving_on):
            m.d.sync += unsent[current].eq(next_unsent)

        seek, advance = Signal(), Signal()
        for history in self.histories:
            m.d.comb += [history.seek.eq(seek), history.advance.eq(advance)]
        m.d.sync += seek.eq(0)
        # A restart makes nonsense of the rows that were about to be sent.
        restarted = Signal()

        with m.FSM() as fsm:
            with m.State("Choose"):
                m.d.sync += [cut.eq(0), restarted.eq(0), position.eq(0)]
                # Requests and new rows alternate, so that neither can starve the other.
                with m.If(self.resend.valid & ~resending):
                    request = self.resend.payload
                    m.d.comb += self.resend.ready.eq(1)
                    m.d.sync += [current.eq(request.stream), first.eq(request.first)]
                    m.d.sync += wanted.eq(Mux(request.rows[8:].any(), -1, request.rows))
                    m.d.sync += resending.eq(1)
                with m.Else():
                    m.d.sync += [current.eq(turn), first.eq(unsent[turn]), resending.eq(0)]
                    m.d.sync += wanted.eq(Mux(turn == Stream.SAMPLES, self.packet_samples, -1))
                    m.d.sync += turn.eq(Mux(turn == len(Stream) - 1, 0, turn + 1))
                pause.then("Count")

            with m.State("Count"), m.If(pause.over):
                m.d.sync += rows.eq(Mux(gone, 0, Mux(enough, limit, counted_backlog)))
                eager = self.flush | (current == Stream.EVENTS)
                with m.If(resending | gone | enough | (eager & any_new)):
                    m.d.sync += seek.eq(1)
                    pause.then("Commit", 1)
                with m.Else():
                    m.next = "Choose"

            with m.State("Commit"), m.If(pause.over):
                m.d.sync += moving_on.eq(~resending & ~restarted & ~self.restart)
                with m.If(restarted | (~resending & (rows == 0))):
                    pause.then("Rest", 1)
                with m.Else():
                    m.next = "Header"

            with m.State("Rest"), m.If(pause.over):
                m.next = "Choose"

            with m.State("Header"), m.If(pause.over):
                header_ends = position == len(head_words) - 1
                m.d.comb += [self.o.valid.eq(1), self.o.payload.last.eq(header_ends & (rows == 0))]
                with m.If(self.o.ready):
                    m.d.sync += position.eq(position + 1)
                    pause.then("Header", 1)
                    with m.If(header_ends):
                        m.d.sync += [position.eq(1), cut.eq(gone | restarted)]
                        pause.then("Rows", 2)
                        with m.If(rows == 0):
                            m.next = "Choose"

            row_ends, packet_ends = Signal(), Signal()
            m.d.sync += [row_ends.eq(position == row_words), packet_ends.eq(row_ends & (rows == 1))]
            with m.State("Rows"), m.If(pause.over):
                m.d.comb += [self.o.valid.eq(1), self.o.payload.last.eq(packet_ends | cut)]
                with m.If(self.o.ready):
                    m.d.comb += advance.eq(1)
                    m.d.sync += [position.eq(position + 1), cut.eq(gone | restarted)]
                    with m.If(row_ends):
                        m.d.sync += [position.eq(1), rows.eq(rows - 1)]
                    pause.then("Rows", SETTLE_CLOCKS - 1)
                    with m.If(self.o.payload.last):
                        m.next = "Choose"

        m.d.comb += self.o.payload.data.eq(Mux(fsm.ongoing("Rows"), word, head_word))
        with m.If(self.restart):
            m.d.sync += [restarted.eq(1), *(number.eq(self.origin) for number in unsent)]
        return m
