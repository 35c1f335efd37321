"""A board, real or simulated."""

import contextlib
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from nervelink_firmware.chips import Chip, load_chip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.filters import band_registers, check_decimation
from nervelink_firmware.protocol import RUN, Command, Status, Stream
from nervelink_firmware.registers import REGISTERS, chip_registers, halves, wide

from ..data import Block, Event
from ..drafts import check_new_folder
from ..recording import Recording, RecordingWriter, open_recording
from ..settings import Identity, Settings, check_electrodes
from ..stim import Protocol, StimulationWarning, Stimulator
from ..stim.plan import with_plan
from ..stim.stimulator import StimulatorStatus, halt
from .bench_board import BenchBoard
from .channel import Channel
from .decoder import Decoder
from .link import Link, UdpLink
from .receiver import Receiver
from .registers import Registers, checked
from .run import Run

#: Ten years. Time itself counts for much longer.
MAX_SECONDS = 3.2e8


def connect(
    address: str,
    *,
    chip: Chip | None = None,
    own: bool = True,
    timeout_s: float = 3.0,
    lease_s: float | None = None,
) -> "Device":
    """Connect to the board at ``"host"`` or ``"host:port"``. See :class:`Device`."""
    return Device(UdpLink(address), chip=chip, own=own, timeout_s=timeout_s, lease_s=lease_s)


def stop_board(address: str, *, hold: bool = False, timeout_s: float = 3.0) -> StimulatorStatus:
    """Stop stimulation with the very first datagram, and return what came of it."""
    with contextlib.closing(Channel(UdpLink(address), timeout_s=timeout_s)) as channel:
        registers = Registers(channel, load_chip())
        halt(channel, registers, hold=hold)
        return StimulatorStatus.of(registers.read_all())


class Device:
    """Owns a board until it is closed. A new owner finds it stopped, with default settings.

    Parameters
    ----------
    chip : the description that the gateware was built with; by default the built-in one.
    own : False only watches, and leaves the board to its owner.
    timeout_s : how long the board may be silent before it counts as lost.
    lease_s : the longest outage that a run survives, and so how long a killed host keeps others
        out; 2 s by default. Stimulation ends after 250 ms of silence whatever this is.

    Attributes
    ----------
    name : its address, as messages give it.
    stimulator : starts, stops and reports on stimulation.
    run : the latest, if there has been one.
    test_board : its references, sine, test point and climate sensor.
    """

    def __init__(
        self,
        link: Link,
        *,
        chip: Chip | None = None,
        own: bool = True,
        timeout_s: float = 3.0,
        lease_s: float | None = None,
    ) -> None:
        self.chip = chip or load_chip()
        self._channel = Channel(link, timeout_s=timeout_s)
        self.name = link.name
        self.registers = Registers(self._channel, self.chip)
        self.stimulator = Stimulator(self._channel, self.registers, lambda: self.chip, self._listen)
        self.test_board = BenchBoard(self, self._channel)
        self.run: Run | None = None
        self._run_number = 0
        try:
            self.identity = Identity.of(self.registers.read_all())
            if own:
                self._claim()
                self._set_lease(lease_s)
                self.test_board.adopt_limits()
        except BaseException:
            self.close()
            raise

    @property
    def settings(self) -> Settings:
        return Settings.of(self.registers.known, self.chip.recording)

    @property
    def round_trip_s(self) -> float:
        return self._channel.round_trip_s

    def configure(
        self,
        *,
        gain_db: float | None = None,
        electrodes: Sequence[int] | None = None,
        bypass: bool | None = None,
        band_hz: tuple[float, float] | None = None,
        decimation: int | None = None,
        packet_samples: int | None = None,
    ) -> Settings:
        """Change what is given, and return the settings, with the gain that the chip really has.

        In a run, the samples that a change spoils are flagged, and an event tells of it. While a
        threshold is armed, a new gain is refused, and any other change to the signal disarms.
        """
        chip, known = self.chip.recording, self.registers.known
        in_chip = chip_registers(known)
        if gain_db is not None:
            chip.fields.gain.write(in_chip, chip.gain_code(gain_db))
        if bypass is not None:
            chip.fields.bypass.write(in_chip, int(bypass))
        if electrodes is not None:
            check_electrodes(electrodes)
            for field, pin in zip(chip.fields.electrode, electrodes, strict=True):
                field.write(in_chip, int(pin))
        values = {f"chip{address}": value for address, value in in_chip.items()}
        if Settings.of(known | values, chip).gain_db != self.settings.gain_db:
            self.stimulator.refuse_change_of_scale()
        if packet_samples is not None:
            values["packet_samples"] = packet_samples

        filter_values = {} if band_hz is None else band_registers(band_hz, self.identity.words)
        if decimation is not None:
            check_decimation(decimation)
            if self.run and self.run.recording and decimation != known["decimation"]:
                raise NervelinkError("a recording has one rate. End it before changing the rate.")
            filter_values["decimation"] = decimation
        changes = {name: v for name, v in (values | filter_values).items() if known[name] != v}
        if changes.keys() & filter_values.keys():
            changes["filter_load"] = 1
        watching = bool(changes) and self.stimulator.watching
        self.registers.write(changes)
        if watching and not self.stimulator.watching:
            text = "the change moved what a threshold watches, so the board has disarmed."
            warnings.warn(text, StimulationWarning, stacklevel=2)
        return self.settings

    def stream(
        self,
        seconds: float | None = None,
        *,
        raw_bits: bool = False,
        test_point: bool = False,
        stim: Protocol | None = None,
    ) -> Run:
        """Start a run, which the board ends by itself after ``seconds``.

        The trains of ``stim`` keep time from its first sample.
        """
        if self.run:
            if self.run.active and self.registers["run_state"]:
                raise NervelinkError("the board is already streaming. Stop that run first.")
            self.run.abandon()
        frames, known = _frames(seconds), self.registers.known
        if test_point:
            self.test_board.require()
        if stim:
            self.stimulator.start(stim)
        self.registers.write(halves("last_time", wide(known, "first_time") + frames - 1))
        streams = {Stream.SAMPLES, Stream.BITS} if raw_bits else {Stream.SAMPLES}
        if test_point:
            streams.add(Stream.TEST_POINT)
        self.registers.streams = sum(1 << stream for stream in streams)
        self._run_number = self._run_number % 0xFFFF + 1
        channel = self._channel
        receiver = Receiver(channel, self.registers.intended, run=self._run_number, streams=streams)
        run = Run(channel, receiver, Decoder(self.chip, known), self.identity)
        channel.listener = receiver
        request = RUN.encode(streams=self.registers.streams, run=self._run_number)
        try:
            self._command(Command.START, request)
        except NervelinkError:
            channel.listener = None
            channel.send(Command.HALT, 0)
            raise
        self.run = run
        return run

    def record(
        self,
        folder: str | PathLike[str],
        seconds: float | None = None,
        *,
        raw_bits: bool = False,
        stim: Protocol | None = None,
        source: Mapping[str, Any] | None = None,
        on_block: Callable[[Block], object] | None = None,
    ) -> Recording:
        """Record a run into a new or empty folder. However it ends, what came before is kept.

        ``source`` is stored with it, to say what was recorded. ``on_block`` sees each block; the
        writing does not wait for it.
        """
        if stim:
            check_new_folder(Path(folder))
            stim = self.stimulator.resolve(stim)
        # The folder comes first, so that no run starts that could not be recorded.
        writer = RecordingWriter(
            Path(folder),
            settings=self.settings,
            identity=self.identity,
            chip=self.chip,
            source=with_plan(source, self.stimulator.check(stim) if stim else None),
            raw_bits=raw_bits,
        )
        try:
            run = self.stream(seconds, raw_bits=raw_bits, stim=stim)
        except BaseException:
            writer.discard()
            raise
        with run:
            run.follow(run.attach(writer), on_block)
        return open_recording(folder)

    def write_run(
        self,
        run: Run,
        folder: str | PathLike[str],
        *,
        raw_bits: bool,
        source: Mapping[str, Any] | None,
        on_block: Callable[[Block], object] | None,
    ) -> None:
        """Write a run that has just started. With ``raw_bits``, its bits are kept too."""
        source = with_plan(source, self.stimulator.plan)
        run.follow(run.record(folder, raw_bits=raw_bits, source=source), on_block)

    def stimulate(
        self,
        protocol: Protocol,
        seconds: float | None = None,
        *,
        on_block: Callable[[Block], object] | None = None,
    ) -> list[Event]:
        """Run a protocol without recording, and return the events.

        It ends with the last pulse, when the board disarms, or after ``seconds``. Trains with a
        trigger have no last pulse.
        """
        timed = self.stimulator.check(protocol).duration_s is not None
        to_come = sum(train.pulses * train.bursts for train in protocol.trains)
        events: list[Event] = []
        with self.stream(seconds, stim=protocol) as run:
            for block in run:
                events += block.events
                if on_block:
                    on_block(block)
                kinds = [event.kind for event in block.events]
                to_come -= kinds.count("pulse") + kinds.count("pulse_dropped")
                unsure = timed and "events_lost" in kinds
                to_come = 0 if unsure and not self.stimulator.status().active else to_come
                if "disarmed" in kinds or (timed and not to_come):
                    run.stop()
        return sorted(events, key=lambda event: event.time_us)

    def close(self) -> None:
        """Stop the board and give it up. If it cannot be reached, it does both by itself."""
        with contextlib.ExitStack() as closing:
            closing.callback(self._channel.close)
            closing.callback(self._release)
            if self.run and self.run.recording:
                self.run.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with contextlib.ExitStack() as closing:
            closing.callback(self.close)
            if error and self.run and self.run.recording:
                self.run.__exit__(kind, error, traceback)

    def _listen(self, seconds: float) -> list[Block]:
        if self.run and self.run.active and self.registers["run_state"]:
            return self.run.peek(seconds)
        if self._channel.token:
            halt(self._channel, self.registers)
        with self.stream(seconds) as run:
            return list(run)

    def _claim(self) -> None:
        if self.identity.chip_id != f"{self.chip.fingerprint:08x}":
            raise NervelinkError(
                f"{self._channel.link.name} was built for other chip registers than those of the "
                f"description {self.chip.name!r}. Pass the one that it was built with as --chip."
            )
        token = secrets.randbelow(2**32 - 1) + 1
        reply = self._channel.request(Command.CLAIM, self.registers.known["claims"], lease=token)
        if reply.status == Status.STALE:  # another program has claimed it in between
            reply = reply._replace(status=Status.OWNED)
        checked(self._channel, reply)
        self._channel.token = token
        self.registers.read_all()

    def _set_lease(self, lease_s: float | None) -> None:
        channel, register = self._channel, REGISTERS["lease_ms"]
        if lease_s is not None:
            if not register.lowest <= 1000 * lease_s <= register.highest:
                raise NervelinkError(
                    f"a lease cannot last {lease_s:g} s. "
                    f"Give from {register.lowest / 1000:g} to {register.highest / 1000:g} s."
                )
            self.registers["lease_ms"] = round(1000 * lease_s)
            channel.timeout_s = max(channel.timeout_s, lease_s + 0.5)
        if self.identity.board == "rtl" and channel.link.runs_by_itself:
            # A second of simulated gateware takes a minute, so even the shortest lease is long.
            self.registers["lease_ms"] = register.lowest

    def _release(self) -> None:
        token, self._channel.token = self._channel.token, 0
        if token:
            # Over a channel that has failed, this is sent once and no answer is awaited.
            with contextlib.suppress(NervelinkError):
                self._channel.request(Command.RELEASE, lease=token)

    def _command(self, kind: Command, argument: int = 0) -> None:
        reply = self._channel.request(kind, argument)
        if reply.status == Status.TOO_FAST:
            raise self.registers.too_fast({})
        checked(self._channel, reply)


def _frames(seconds: float | None) -> int:
    if seconds is None:
        return 2**64
    if not 0.5 < seconds * FRAME_HZ <= MAX_SECONDS * FRAME_HZ:
        raise NervelinkError(
            f"a run cannot last {seconds:g} s. Give from {1 / FRAME_HZ:g} to {MAX_SECONDS:g} s."
        )
    return round(seconds * FRAME_HZ)
