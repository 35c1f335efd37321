"""The window's end of the acquisition process."""

import contextlib
import multiprocessing
import time
from collections import deque
from dataclasses import replace
from typing import Self

from .. import NervelinkError
from . import acquisition
from .messages import Fetch, Notice, Order, State, Target, Update
from .tracks import LiveTrack

#: A state that is older than this may no longer be the board's.
STALE_S = 1.0
RATE_WINDOW_S = 3.0
#: Long enough for the process to find that a board is gone, and to close a recording.
CLOSE_S = 30.0


class Remote:
    """Starts the process, and follows the board through it. Only :meth:`close` ever waits.

    Attributes
    ----------
    state, track : None until the board has answered.
    failure : why there is no board, or no longer one.
    """

    def __init__(self, target: Target) -> None:
        self.target = target
        self.state: State | None = None
        self.track: LiveTrack | None = None
        self.failure: str | None = None
        # A forked copy of a process with Qt in it is not safe to run.
        context = multiprocessing.get_context("spawn")
        their_orders, self._orders = context.Pipe(duplex=False)
        self._updates, their_updates = context.Pipe(duplex=False)
        self.process = context.Process(
            target=acquisition.serve, args=(target, their_orders, their_updates), daemon=True
        )
        self.process.start()
        their_orders.close()
        their_updates.close()
        self._orders_sent = 0
        self._asked_s = time.monotonic()
        self._progress: deque[tuple[float, int]] = deque()

    @property
    def busy(self) -> bool:
        """An order has yet to show in the state."""
        return self.state is not None and self.state.orders_done < self._orders_sent

    @property
    def stale(self) -> bool:
        """The last request has gone unanswered for too long."""
        return time.monotonic() - self._asked_s > STALE_S

    @property
    def rate_hz(self) -> float | None:
        """The samples that came in each of the last few seconds, once that is known."""
        if not self._progress:
            return None
        (then_s, then), (now_s, now) = self._progress[0], self._progress[-1]
        return (now - then) / (now_s - then_s) if now_s - then_s >= RATE_WINDOW_S / 3 else None

    def wait_for_board(self) -> None:
        """Raises if it cannot be had."""
        self._updates.poll(None)
        self.poll()
        if self.failure:
            raise NervelinkError(self.failure)

    def poll(self) -> list[Notice]:
        """Take in what has come. Call it often: stimulation is stopped when the calls stop."""
        try:
            if self.failure or not self._updates.poll():
                return []
            message = self._updates.recv()
        except (EOFError, OSError):
            message = NervelinkError("the acquisition process has ended. Connect again.")
        if isinstance(message, NervelinkError):
            self.failure = str(message)
            self.state = self.state and replace(self.state, recording=None)
            return []
        self._asked_s = time.monotonic()
        self._send(Fetch())
        self._take(message)
        return list(message.notices)

    def order(self, order: Order) -> None:
        self._orders_sent += 1
        self._send(order)

    def again(self) -> "Remote":
        """Close this one, and start another with the settings that the board last had."""
        self.close()
        settings = dict(self.target.settings)
        if self.state:
            last = self.state.settings
            settings |= {"electrodes": last.electrodes, "band_hz": last.band_hz}
            settings |= {} if last.bypass else {"gain_db": last.gain_db}
        return Remote(replace(self.target, settings=settings))

    def close(self) -> None:
        """Stop stimulation, finish the recording, and give up the board."""
        self.failure = self.failure or "the connection is closed."
        self._orders.close()
        self._updates.close()
        self.process.join(CLOSE_S)
        self.process.kill()
        self.process.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, update: Update) -> None:
        self.state, self.failure = update.state, update.state.failure
        self.track = self.track or LiveTrack(update.state.settings)
        for block in update.blocks:
            self.track.append(block)
        now_s, progress = time.monotonic(), self._progress
        progress.append((now_s, self.track.end))
        while now_s - progress[0][0] > RATE_WINDOW_S:
            progress.popleft()

    def _send(self, message: Fetch | Order) -> None:
        with contextlib.suppress(OSError):  # the next poll finds that the process has gone
            self._orders.send(message)
