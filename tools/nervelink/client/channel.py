"""Commands and replies over a link that may lose either."""

import contextlib
import secrets
import struct
import threading
from collections.abc import Callable
from typing import NamedTuple, Protocol

from nervelink_firmware import protocol
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.protocol import COMMAND, HEADER, REPLY_HEADER, SEQUENCED, Command, Status

from .link import BATCH, Link

#: A fifth of the 250 ms of silence after which the board ends stimulation.
RENEW_S = 0.05
#: The longest wait before the timers are looked at again.
POLL_S = 0.008
#: The upper bound leaves time for several requests before the board overwrites a row.
MIN_RETRY_S, MAX_RETRY_S = 0.003, 0.012


class ConnectionLost(NervelinkError):
    """The board has gone, has restarted, or is no longer ours."""


class Reply(NamedTuple):
    status: int
    written: int
    values: tuple[int, ...]


class Listener(Protocol):
    """Takes a run's data. Called with the channel's lock held, so it must never wait."""

    def on_data(self, datagram: bytes, now_s: float) -> None: ...

    def on_poll(self, now_s: float) -> None: ...

    @property
    def leisure_s(self) -> float:
        """How long the next packets may be left to gather."""


class Channel:
    """Repeats a command until it is answered, keeps the lease alive, and passes data on.

    On a real network a thread of its own does the receiving, so that nothing the caller does can
    hold it up. With a simulation, whoever is waiting does it.

    Attributes
    ----------
    token : the lease's, or 0.
    listener : where data packets go.
    failure : why the board can no longer be used.
    timeout_s : how long the board may be silent before it counts as lost.
    round_trip_s : of the quickest recent command.
    lock : guards all of this, and the listener's state.
    """

    def __init__(self, link: Link, *, timeout_s: float) -> None:
        self.link = link
        self.token = 0
        self.listener: Listener | None = None
        self.failure: BaseException | None = None
        self.lock = threading.Condition()
        self.timeout_s = timeout_s
        self._one_at_a_time = threading.Lock()
        self._sequence = secrets.randbits(32)
        # By kind, lease and number: the commands that are under way, and then their replies.
        self._pending: dict[tuple[int, int, int], Reply | None] = {}
        self.round_trip_s = 0.0
        self._heard_s = self._renewed_s = link.now_s()
        self._closed = False
        self._asking = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="nervelink", daemon=True)
        if link.runs_by_itself:
            self._thread.start()

    @property
    def retry_s(self) -> float:
        """How long an answer may take before it is worth asking again."""
        return min(max(2 * self.round_trip_s, MIN_RETRY_S), MAX_RETRY_S)

    def request(
        self, kind: Command, argument: int = 0, body: bytes = b"", *, lease: int | None = None
    ) -> Reply:
        """Send a command until it is answered. Every copy has the same number, so it acts once."""
        if self.failure and kind not in (Command.HALT, Command.RELEASE):
            raise self.failure
        # Only commands that change the board wait their turn, so nothing can hold up a HALT.
        with self._one_at_a_time if kind in SEQUENCED else contextlib.nullcontext():
            with self.lock:
                self._sequence = (self._sequence + 1) % protocol.WRAP
                key = (kind, self.token if lease is None else lease, self._sequence)
                self._pending[key] = None
                self._asking.set()
            try:
                if reply := self._repeat(key, argument, body):
                    return reply
            finally:
                with self.lock:
                    del self._pending[key]
            if kind in SEQUENCED:  # it may or may not have acted, so the board's state is unknown
                self.failure = self.failure or self._no_answer()
            raise self._no_answer()

    def _repeat(self, key: tuple[Command, int, int], argument: int, body: bytes) -> Reply | None:
        kind, lease, sequence = key
        # Only time spent waiting counts, since this process may itself be paused.
        waited_s, wait_s = 0.0, max(2 * self.round_trip_s, 0.02)
        while waited_s < self.timeout_s:
            sent_s, wait_s = self.link.now_s(), min(wait_s, 0.2)
            self.send(kind, sequence, argument, body, lease=lease)
            if self.wait(lambda: self._pending[key], wait_s):
                # The least of the recent ones, since some commands keep the board busy.
                taken_s = self.link.now_s() - sent_s
                self.round_trip_s = min(taken_s, 1.25 * self.round_trip_s or taken_s)
                break
            waited_s, wait_s = waited_s + wait_s, 1.5 * wait_s
        return self._pending[key]

    def send(
        self,
        kind: Command,
        sequence: int,
        argument: int = 0,
        body: bytes = b"",
        *,
        lease: int | None = None,
    ) -> None:
        """Send once, and wait for nothing."""
        header = COMMAND.pack(
            magic=protocol.MAGIC,
            version=protocol.VERSION,
            kind=kind,
            lease=self.token if lease is None else lease,
            sequence=sequence,
            argument=argument,
        )
        self.link.send(header + body)

    def wait(self, done: Callable[[], object], timeout_s: float) -> bool:
        """Wait until ``done`` is true, and say whether it is. Raises if the board is lost first."""
        with self.lock:
            deadline_s = self.link.now_s() + timeout_s
            while not done():
                if self.failure:
                    raise self.failure
                left_s = deadline_s - self.link.now_s()
                if left_s <= 0:
                    return False
                if self.link.runs_by_itself:
                    self.lock.wait(left_s)
                else:
                    self._handle(self.link.receive(min(left_s, POLL_S)))
            return True

    def close(self) -> None:
        with self.lock:
            if self._closed:
                return
            self._closed = True
            self.failure = self.failure or ConnectionLost("the device is closed. Connect again.")
            self.lock.notify_all()
        if self._thread.is_alive():
            self._thread.join()
        self.link.close()

    def _serve(self) -> None:
        try:
            while not self._closed:
                datagrams = self.link.receive(POLL_S)
                with self.lock:
                    self._handle(datagrams)
                    self.lock.notify_all()
                    self._asking.clear()
                    calm = 0 < len(datagrams) < BATCH and not self._pending
                    leisure_s = self.listener.leisure_s if calm and self.listener else 0.0
                if leisure_s:  # waking up costs more than handling a packet does
                    self._asking.wait(leisure_s)
        except Exception as error:  # handed to whoever is waiting
            with self.lock:
                self.failure = error
                self.lock.notify_all()

    def _handle(self, datagrams: list[bytes]) -> None:
        now_s = self.link.now_s()
        for datagram in datagrams:
            header = HEADER.unpack(datagram)
            if len(datagram) < REPLY_HEADER.size or header["magic"] != protocol.MAGIC:
                continue
            ours = self.token and header["lease"] == self.token
            if ours:
                self._heard_s = now_s
            if header["kind"] < protocol.DATA:
                self._on_reply(datagram)
            elif ours and self.listener and header["version"] == protocol.VERSION:
                self.listener.on_data(datagram, now_s)
        if not self.token:
            self._heard_s = now_s
        elif not self.failure:
            # Silence counts only once we have asked: this process may itself have been paused.
            if now_s - self._renewed_s > self.timeout_s / 2:
                self._heard_s = now_s
            if now_s - self._renewed_s >= RENEW_S:
                self._renewed_s = now_s
                self.send(Command.RENEW, 0)
            if now_s - self._heard_s > self.timeout_s:
                self.failure = self._no_answer()
        if self.listener and not self.failure:
            self.listener.on_poll(now_s)

    def _on_reply(self, datagram: bytes) -> None:
        reply = REPLY_HEADER.unpack(datagram)
        about = (reply["kind"] - protocol.REPLY, reply["lease"], reply["sequence"])
        if about in self._pending:
            if reply["version"] != protocol.VERSION:
                self.failure = NervelinkError(
                    f"{self.link.name} speaks protocol version {reply['version']}, and this "
                    f"nervelink speaks {protocol.VERSION}. Use matching releases on board and host."
                )
                return
            count = (len(datagram) - REPLY_HEADER.size) // 4
            values = struct.unpack_from(f"<{count}I", datagram, REPLY_HEADER.size)
            answer = Reply(reply["status"], reply["written"], values)
            self._pending[about] = self._pending[about] or answer
        elif self.token and reply["lease"] == self.token and reply["status"] == Status.NOT_OWNER:
            self.failure = self.failure or self.lease_lost()

    def lease_lost(self) -> ConnectionLost:
        return ConnectionLost(
            f"{self.link.name} has restarted, or heard nothing from this host until its lease "
            "ran out. Check its power and the network, and connect again."
        )

    def _no_answer(self) -> ConnectionLost:
        return ConnectionLost(
            f"no answer from {self.link.name} in {self.timeout_s:g} s. Check the board's power "
            "and link lamp, the address, that this computer is on its subnet, and the firewall."
        )
