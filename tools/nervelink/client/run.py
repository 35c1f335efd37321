"""A run as its consumer sees it."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.events import StopReason
from nervelink_firmware.protocol import Command

from ..data import Block
from ..recording import RecordingWriter
from ..recording.writer import ending_of
from ..settings import Identity
from .backlog import Backlog
from .channel import Channel
from .decoder import Decoder
from .feed import Feed
from .receiver import Receiver
from .recorder import Recorder
from .registers import checked

#: While a recording is followed, blocks gather for this long. Few large ones are cheaper.
GATHER_S, PROMPT_GATHER_S = 0.05, 0.002


class Run:
    """Iterate over it for blocks, until it ends. Leaving its ``with`` block stops it.

    If the board or the chip is lost, iteration raises, after yielding all that came before. A
    reader that falls 128 MB behind gets a flagged gap, which costs a recording nothing.

    Attributes
    ----------
    settings : those with which it began.
    """

    def __init__(
        self, channel: Channel, receiver: Receiver, decoder: Decoder, identity: Identity
    ) -> None:
        self._channel, self._receiver, self._identity = channel, receiver, identity
        self._feed = Feed(channel, receiver, decoder, Backlog())
        self._reading = threading.Lock()
        self._recorders: list[Recorder] = []
        self.settings = decoder.settings

    @property
    def active(self) -> bool:
        """The board has more to send."""
        return not self._receiver.finished and not self._channel.failure

    @property
    def recording(self) -> bool:
        return any(recorder.active for recorder in self._recorders)

    @property
    def stop_reason(self) -> StopReason | None:
        return self._feed.decoder.stop_reason

    @property
    def lost_samples(self) -> int:
        """In the blocks read so far."""
        return self._feed.decoder.lost_samples

    @property
    def recovered_samples(self) -> int:
        """Those that came late, or had to be asked for again."""
        return self._receiver.recovered_samples

    def read(self, timeout_s: float) -> Block | None:
        """What has come in, perhaps nothing; or None once the run is over and all of it is read."""
        feed = self._feed
        if feed.drained:
            if failure := feed.failure:
                raise failure
            return None
        feed.wait(timeout_s)
        if not self._channel.link.runs_by_itself:
            for recorder in self._recorders:
                recorder.catch_up()
        with self._reading:
            return feed.take()

    def __iter__(self) -> Iterator[Block]:
        while (block := self.read(1.0)) is not None:
            if _has_news(block):
                yield block

    def peek(self, seconds: float) -> list[Block]:
        """The next ``seconds`` not yet read, or a little more, without taking them."""
        with self._reading:
            feed = self._feed.fork()
        blocks: list[Block] = []
        try:
            while sum(map(len, blocks)) < seconds * feed.decoder.settings.rate_hz:
                if feed.drained:
                    raise feed.failure or NervelinkError("the run is over. Start another.")
                feed.wait(1.0)
                blocks.append(feed.take())
        finally:
            feed.detach()
        return blocks

    def record(
        self,
        folder: str | PathLike[str],
        *,
        raw_bits: bool = False,
        source: Mapping[str, Any] | None = None,
    ) -> Recorder:
        """Record in the background, from the first sample not yet read, which gets the time 0."""
        with self._reading:
            decoder = self._feed.decoder
            if self._feed.drained:
                raise NervelinkError("the run is over. Start another to record it.")
            if raw_bits and not (self._receiver.has_bits and decoder.reached_us is None):
                raise NervelinkError(
                    "raw bits are recorded only from the start of a run that streams them. "
                    "Use device.record(raw_bits=True)."
                )
            writer = RecordingWriter(
                Path(folder),
                settings=decoder.settings,
                identity=self._identity,
                chip=decoder.chip,
                source=source,
                raw_bits=raw_bits,
            )
            return self.attach(writer)

    def attach(self, writer: RecordingWriter) -> Recorder:
        """As :meth:`record`, with a recording that was opened beforehand."""
        recorder = Recorder(
            self._feed.fork(),
            writer,
            halt=lambda: self._channel.request(Command.HALT),
            threaded=self._channel.link.runs_by_itself,
        )
        self._recorders = [*self._recorders, recorder]
        return recorder

    def follow(self, recorder: Recorder, on_block: Callable[[Block], object] | None) -> None:
        """Read to the end. If anything fails, the run stops and the recording says why."""
        try:
            while not recorder.failure and (block := self.read(0.2)) is not None:
                if on_block and _has_news(block):
                    on_block(block)
                if self._channel.link.runs_by_itself and not self._feed.waiting:
                    time.sleep(PROMPT_GATHER_S if self._receiver.prompt else GATHER_S)
            recorder.stop()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise

    def stop(self) -> None:
        """End the run, and its recordings. What the board has already made can still be read."""
        try:
            if self.active:
                checked(self._channel, self._channel.request(Command.STOP))
            if self.recording:
                self._await_last_rows()
        finally:
            with contextlib.ExitStack() as closing:
                for recorder in self._recorders:
                    closing.callback(recorder.close)
                self._recorders = []

    def abandon(self) -> None:
        """Fetch the last rows, which the board forgets when it goes on to another run."""
        if self._recorders:
            self.stop()
        self._await_last_rows()
        cut_short = NervelinkError("the end of this run never arrived. Check the network.")
        with self._channel.lock:
            self._receiver.give_up(cut_short)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.stop()
            return
        for recorder in self._recorders:
            recorder.ending = ending_of(error)
        with contextlib.suppress(NervelinkError):  # the first error is the one to tell
            self.stop()

    def _await_last_rows(self) -> None:
        with contextlib.suppress(NervelinkError):  # its readers and recordings are told
            self._channel.wait(lambda: self._receiver.finished, self._channel.timeout_s)


def _has_news(block: Block) -> bool:
    return bool(len(block) or block.events or len(block.bits) or len(block.test_point_v))
