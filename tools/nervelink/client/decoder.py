"""Turns a run's ordered rows into blocks and events."""

import copy
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.chips import CHANNELS, Chip
from nervelink_firmware.clocks import CLOCKS_PER_FRAME, FRAMES_PER_US
from nervelink_firmware.cores import FLAG_BITS, Flag
from nervelink_firmware.events import DETAILS, EVENT, EventKind, StopReason
from nervelink_firmware.protocol import FRAMES_PER_ROW, ROWS, TIME_BYTES, Stream
from nervelink_firmware.registers import wide

from ..data import Block, Event, Scale
from ..settings import Settings
from . import climate
from .backlog import Arrival
from .ordering import Piece
from .point_decoder import PointDecoder
from .stim_events import StimEvents

SAMPLE_ROW = np.dtype([("time", "<u8"), ("words", "<i4", CHANNELS)])
BITS_ROW_FRAMES = FRAMES_PER_ROW[Stream.BITS]
BITS_ROW = np.dtype([("time", "<u8"), ("bits", "u1", BITS_ROW_FRAMES)])

#: Stands in for lost bits: every channel alternates, which filters to silence.
SILENT_BITS = np.resize(np.array([0x00, 0xFF], np.uint8), BITS_ROW_FRAMES)


class Decoder:
    """Keeps what one run's rows depend on: the settings in force, and the place in time.

    ``registers`` are those with which the run begins.

    Attributes
    ----------
    stop_reason, end_frame : set by the run's last event.
    lost_samples : so far.
    reached_us : the latest time that anything decoded has had; None before the first.
    """

    def __init__(self, chip: Chip, registers: Mapping[str, int]) -> None:
        self.chip, self._logged = chip, dict(registers)
        self._first_time = wide(registers, "first_time")
        recording = chip.recording
        self._scale = Scale(recording.modulator.reference_v, self.settings.gain_db)
        self._next_sample = self._next_frame = self._bit_frames = 0
        self._stimulation = StimEvents()
        self._gap: tuple[int, int] | None = None
        # The run may end within the last row of bits, so one row always waits here.
        self._held_bits = np.empty(0, np.uint8)
        self._test_point = PointDecoder(chip.test_board)
        self.stop_reason: StopReason | None = None
        self.end_frame: int | None = None
        self.lost_samples = 0
        self.reached_us: float | None = None

    @property
    def settings(self) -> Settings:
        """As the events so far have left them."""
        return Settings.of(self._logged, self.chip.recording)

    def copy(self) -> "Decoder":
        """One that goes on from here without disturbing this one."""
        return copy.deepcopy(self, {id(self.chip): self.chip})

    def decode(self, arrivals: Iterable[Arrival], *, last: bool) -> Block:
        events: list[Event] = []
        frames = [np.empty(0, np.int64)]
        words = [np.empty((0, CHANNELS), np.int32)]
        lost = [np.empty(0, bool)]
        bits = [self._held_bits]
        for stream, piece, registers in arrivals:
            if stream is Stream.EVENTS:
                # A change of settings may be among lost events, so go by what the host asked for.
                self._logged.update(registers or {})
                events += self._events(piece)
            elif stream is Stream.BITS:
                bits.append(self._bits(piece, events))
            elif stream is Stream.TEST_POINT:
                events += self._test_point.add(piece)
            else:
                piece_frames, piece_words = self._samples(piece, events)
                frames.append(piece_frames)
                words.append(piece_words)
                lost.append(np.full(piece.rows, piece.data is None))
        if last:
            events += self._close_gap()

        all_bits = np.concatenate(bits)
        if not last:
            self._held_bits = all_bits[-BITS_ROW_FRAMES:]
            all_bits = all_bits[:-BITS_ROW_FRAMES]
        elif self.end_frame is not None and self._bit_frames > self.end_frame:
            all_bits = all_bits[: self.end_frame - self._bit_frames]

        for event in events:
            self._scale.note(event)
        all_words, time_us = np.concatenate(words), np.concatenate(frames) / FRAMES_PER_US
        flags = (all_words & (1 << FLAG_BITS) - 1).astype(np.uint8)
        flags[np.concatenate(lost)] = Flag.LOST
        self._next_sample += len(all_words)
        if times_us := [*time_us[-1:].tolist(), *(event.time_us for event in events)]:
            self.reached_us = max(self.reached_us or 0.0, *times_us)
        return Block(
            start=self._next_sample - len(all_words),
            time_us=time_us,
            samples=all_words >> FLAG_BITS,
            flags=flags,
            uv_per_count=self._scale.at(time_us),
            events=tuple(events),
            bits=all_bits,
            test_point_v=self._test_point.take(self.end_frame, last=last),
        )

    def _samples(
        self, piece: Piece, events: list[Event]
    ) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        step = self._logged["decimation"]
        if piece.data is None:
            frames = self._next_frame + step * np.arange(piece.rows)
            words = np.zeros((piece.rows, CHANNELS), np.int32)
            start, rows = self._gap or (self._next_frame, 0)
            self._gap = (start, rows + piece.rows)
            self.lost_samples += piece.rows
        else:
            rows_in = np.frombuffer(piece.data, SAMPLE_ROW)
            frames = (rows_in["time"] - np.uint64(self._first_time)).astype(np.int64)
            words = rows_in["words"]
            events += self._close_gap()
        self._next_frame = int(frames[-1]) + step
        return frames, words

    def _close_gap(self) -> list[Event]:
        if self._gap is None:
            return []
        (start, rows), self._gap = self._gap, None
        duration_us = (self._next_frame - start) / FRAMES_PER_US
        return [Event("gap", start / FRAMES_PER_US, {"samples": rows, "duration_us": duration_us})]

    def _bits(self, piece: Piece, events: list[Event]) -> NDArray[np.uint8]:
        start, frames = self._bit_frames, piece.rows * BITS_ROW_FRAMES
        self._bit_frames += frames
        if piece.data is None:
            events.append(Event("bits_gap", start / FRAMES_PER_US, {"frames": frames}))
            return np.tile(SILENT_BITS, piece.rows)
        return np.frombuffer(piece.data, BITS_ROW)["bits"].ravel()

    def _events(self, piece: Piece) -> Iterator[Event]:
        if piece.data is None:
            lost = {"events": piece.rows, **self._signal_path()}
            yield Event("events_lost", self._next_frame / FRAMES_PER_US, lost)
            return
        size = ROWS[Stream.EVENTS].size
        for start in range(0, len(piece.data), size):
            row = piece.data[start : start + size]
            frame = (int.from_bytes(row[:TIME_BYTES], "little") - self._first_time) % 2**64
            event = EVENT.unpack(row[TIME_BYTES:])
            try:
                yield from self._event(frame, **event)
            except (ValueError, LookupError):  # a kind or a code that this release does not know
                details = {"code": event["kind"], "data": f"{event['details']:x}"}
                yield Event("unknown", frame / FRAMES_PER_US, details)

    def _event(self, frame: int, kind: int, clock: int, details: int) -> Iterator[Event]:
        time_us = (frame * CLOCKS_PER_FRAME + clock) / (CLOCKS_PER_FRAME * FRAMES_PER_US)
        told = DETAILS[EventKind(kind)].decode(details)
        match kind:
            case EventKind.STOPPED:
                self.stop_reason, self.end_frame = StopReason(told["reason"]), frame
                if self.stop_reason is StopReason.CHIP_LOST:
                    yield Event("fault", time_us, {"cause": "chip_lost"})
            case EventKind.CHIP_WRITE:
                self._logged[f"chip{told['address']}"] = told["value"]
                written = {"register": told["address"], "value": told["value"]}
                yield Event("chip_write", time_us, {**written, **self._signal_path()})
            case EventKind.CLIMATE:
                yield Event("climate", time_us, climate.reading(**told))
            case EventKind.FILTER:
                self._logged["decimation"] = told["decimation"]
                band_hz = [told["low_hz"], told["high_hz"]]
                yield Event(
                    "filter", time_us, {"band_hz": band_hz, "decimation": told["decimation"]}
                )
            case _:
                yield from self._stimulation.decode(self.chip, EventKind(kind), time_us, told)

    def _signal_path(self) -> dict[str, object]:
        settings = self.settings
        return {
            "gain_db": settings.gain_db,
            "bypass": settings.bypass,
            "electrodes": list(settings.electrodes),
        }
