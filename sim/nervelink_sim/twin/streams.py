"""The twin of the histories and the sender."""

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware import protocol
from nervelink_firmware.chips import CHANNELS
from nervelink_firmware.clocks import FRAMES_PER_MS
from nervelink_firmware.events import DETAILS, EVENT, EventKind
from nervelink_firmware.protocol import DATA_HEADER, FRAMES_PER_ROW, ROWS, WRAP, Stream, row_spacing
from nervelink_hdl.dsp.sample import FRACTION_BITS


class Streams:
    """One run's rows. Row numbers here do not wrap; those in packets do.

    Attributes
    ----------
    decimation : for the headers.
    """

    def __init__(self, *, run: int, first_row: int, decimation: int) -> None:
        self.decimation = decimation
        self._run = run
        self._heads = dict.fromkeys(Stream, first_row)
        self._unsent = dict.fromkeys(Stream, first_row)
        self._recent = {stream: bytearray() for stream in Stream}
        # For the streams of FRAMES_PER_ROW: the start of the next row, and its time.
        self._unfiled: dict[Stream, tuple[NDArray[np.generic], int]] = {}

    def add(self, stream: Stream, times: NDArray[np.uint64], data: NDArray[np.generic]) -> None:
        """A row for each time."""
        if len(times):
            parts = (times.astype("<u8")[:, None], data.reshape(len(times), -1))
            self._recent[stream] += np.hstack([part.view(np.uint8) for part in parts]).tobytes()
            self._heads[stream] += len(times)

    def add_frames(self, stream: Stream, time: int, items: NDArray[np.generic]) -> None:
        """An item for each frame from ``time`` on. They wait until they fill a row."""
        waiting, time = self._unfiled.get(stream, (items[:0], time))
        items, row = np.concatenate([waiting, items]), FRAMES_PER_ROW[stream]
        whole = len(items) - len(items) % row
        self.add(stream, np.arange(0, whole, row, dtype=np.uint64) + np.uint64(time), items[:whole])
        self._unfiled[stream] = items[whole:], (time + whole) % 2**64

    def finish_rows(self) -> None:
        """Fill out the last rows. What follows the end of a run means nothing."""
        for stream, (waiting, time) in list(self._unfiled.items()):
            self.add_frames(
                stream, time, waiting[-1:].repeat(-len(waiting) % FRAMES_PER_ROW[stream])
            )

    def log(self, kind: EventKind, time: int, clock: int = 0, **details: int) -> None:
        event = EVENT.pack(kind=kind, clock=clock, details=DETAILS[kind].encode(**details))
        self.add(Stream.EVENTS, np.array([time % 2**64], np.uint64), np.frombuffer(event, np.uint8))

    def new_packets(self, lease: int, packet_samples: int, *, flush: bool) -> list[bytes]:
        packets = []
        for stream, rows in ROWS.items():
            full = packet_samples if stream is Stream.SAMPLES else rows.per_packet
            least = 1 if flush or stream is Stream.EVENTS else full
            while (backlog := self._heads[stream] - self._unsent[stream]) >= least:
                packets.append(self._packet(lease, stream, backlog, min(backlog, full)))
                self._unsent[stream] += min(backlog, full)
            del self._recent[stream][: -rows.kept * rows.size]
        return packets

    def packet_again(self, lease: int, stream: Stream, first: int, wanted: int) -> bytes:
        backlog, rows = (self._heads[stream] - first) % WRAP, ROWS[stream]
        held = min(len(self._recent[stream]) // rows.size, rows.readable)
        count = min(backlog, wanted, rows.per_packet) if backlog <= held else 0
        return self._packet(lease, stream, backlog, count)

    def _packet(self, lease: int, stream: Stream, backlog: int, count: int) -> bytes:
        size, recent = ROWS[stream].size, self._recent[stream]
        header = DATA_HEADER.pack(
            magic=protocol.MAGIC,
            version=protocol.VERSION,
            kind=protocol.DATA | stream,
            lease=lease,
            sequence=(self._heads[stream] - backlog) % WRAP,
            rows=count,
            row_bytes=size,
            head=self._heads[stream] % WRAP,
            events=self._heads[Stream.EVENTS] % WRAP,
            run=self._run,
            channels=CHANNELS,
            fraction_bits=FRACTION_BITS if stream is Stream.SAMPLES else 0,
            frame_khz=FRAMES_PER_MS,
            frames_per_row=row_spacing(self.decimation)[stream],
        )
        start = len(recent) - backlog * size
        return header + recent[start : start + count * size]
