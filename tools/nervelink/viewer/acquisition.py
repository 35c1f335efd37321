"""The process that owns the board on a window's behalf. It never waits for the window."""

import contextlib
import os
import queue
import signal
import sys
import threading
import time
from collections import deque
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from .. import Block, Device, NervelinkError, Recorder, Run
from ..stim.plan import with_plan
from .messages import (
    ClearFault,
    Configure,
    Fetch,
    Fire,
    Notice,
    Order,
    Record,
    Start,
    State,
    Stop,
    Target,
    Update,
)

#: What is held for a window that is behind. Older samples are recorded, but never shown.
BACKLOG_S = 10
#: Between looks at the stimulator and at the window's silence.
WATCH_S = 0.05
#: Packets gather for this long, since many cost hardly more to decode than one.
GATHER_S = 0.015
#: A window that was frozen has dealt with its old clicks by the time it has drawn this many.
THAW_UPDATES = 15


def serve(target: Target, orders: Connection, updates: Connection) -> None:
    """Stream until the window closes ``orders``, or dies. Sends a first update unasked."""
    # Ctrl-C and Ctrl-Z are for the window. This process then ends, or carries on, in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setsid()
    outbox: queue.SimpleQueue[Update | NervelinkError | None] = queue.SimpleQueue()

    def send() -> None:
        with contextlib.suppress(OSError):
            while message := outbox.get():
                updates.send(message)

    sender = threading.Thread(target=send, name="updates")
    sender.start()
    try:
        with target.connect() as device:
            device.configure(**target.settings)
            Acquisition(device, device.stream(), target.patience_s, outbox).serve(orders)
    except NervelinkError as error:
        outbox.put(error)
    finally:
        outbox.put(None)
        sender.join()


class Acquisition:
    """One thread reads, and opens and closes recordings, so a slow disk cannot delay a stop."""

    def __init__(
        self, device: Device, run: Run, patience_s: float, outbox: "queue.SimpleQueue[Any]"
    ) -> None:
        self._device, self._run, self._patience_s, self._outbox = device, run, patience_s, outbox
        self._lock = threading.Lock()
        self._state = State(
            identity=device.identity,
            settings=device.settings,
            ceilings=device.stimulator.ceilings,
            status=device.stimulator.status(),
        )
        self._backlog: deque[Block] = deque()
        self._notices: list[Notice] = []
        self._folders: queue.SimpleQueue[Path | None] = queue.SimpleQueue()
        self._recorder: Recorder | None = None
        self._heard_s = time.monotonic()
        self._watched_s = float("-inf")
        self._thawing = 0

    def serve(self, orders: Connection) -> None:
        reader = threading.Thread(target=self._read, name="samples")
        reader.start()
        try:
            self._update()
            while reader.is_alive():
                if orders.poll(WATCH_S):
                    self._hear(orders.recv())
                if time.monotonic() - self._watched_s >= WATCH_S:
                    self._watch()
        except (EOFError, OSError):
            pass  # the window has gone
        except NervelinkError as error:
            self._set(failure=str(error))
        finally:
            try:
                self._device.stimulator.stop()
                self._run.stop()
            except NervelinkError:
                self._device.close()  # out of reach, it stops by itself
            reader.join()
        self._set(failure=self._state.failure or "the board has stopped. Connect again.")
        self._update()

    def _hear(self, message: Fetch | Order) -> None:
        now_s = time.monotonic()
        if now_s - self._heard_s > self._patience_s:
            self._thawing = THAW_UPDATES
        self._heard_s = now_s
        if isinstance(message, Fetch):
            self._thawing = max(self._thawing - 1, 0)
            self._update()
            return
        try:
            self._obey(message)
        except NervelinkError as error:
            self._tell(Notice(str(error), alarming=True))
        self._watch()
        self._set(orders_done=self._state.orders_done + 1)

    def _obey(self, order: Order) -> None:
        stimulator = self._device.stimulator
        match order:
            case Stop():
                stimulator.stop()
            case Start() | Fire() if self._thawing:
                # A click on a frozen window arrives when it thaws, however much later.
                raise NervelinkError(
                    "the window was frozen a moment ago, so stimulation was not started. "
                    "Start it again if you mean to."
                )
            case Start(protocol):
                stimulator.start(protocol)
            case Fire(train):
                stimulator.fire(train)
            case ClearFault():
                stimulator.clear_fault()
            case Configure(changes):
                self._device.configure(**changes)
            case Record(folder):
                self._folders.put(folder)

    def _watch(self) -> None:
        """Follow the stimulator, and stop it if the window could not."""
        stimulator = self._device.stimulator
        status = stimulator.status()
        if status.armed and time.monotonic() - self._heard_s > self._patience_s:
            stimulator.stop()
            status = stimulator.status()
            text = f"stimulation was stopped: the window was frozen for {self._patience_s:g} s."
            self._announce(Notice(text, alarming=True))
        self._watched_s = time.monotonic()
        self._set(
            settings=self._device.settings,
            status=status,
            round_trip_s=self._device.round_trip_s,
        )

    def _read(self) -> None:
        run = self._run
        try:
            while (block := run.read(WATCH_S)) is not None:
                self._keep(block)
                if self._recorder and self._recorder.failure:
                    self._record(None)
                while not self._folders.empty():
                    self._record(self._folders.get())
                time.sleep(GATHER_S)
        except NervelinkError as error:
            self._set(failure=str(error))
        finally:
            self._record(None)

    def _keep(self, block: Block) -> None:
        run = self._run
        self._set(
            lost_samples=run.lost_samples,
            recovered_samples=run.recovered_samples,
            recorded_samples=self._recorder.samples if self._recorder else 0,
        )
        if len(block) or block.events:
            oldest = block.start - BACKLOG_S * run.settings.rate_hz
            with self._lock:
                self._backlog.append(block)
                while self._backlog[0].start < oldest:
                    self._backlog.popleft()

    def _record(self, folder: Path | None) -> None:
        try:
            if recorder := self._recorder:
                self._recorder = None
                self._set(recording=None)
                saved = recorder.stop()
                self._announce(Notice(f"saved {saved.duration_s:.1f} s in {saved.folder}"))
            if folder:
                self._recorder = self._run.record(folder, source=self._source())
                self._set(recording=folder, recorded_samples=0)
        except NervelinkError as error:
            self._announce(Notice(str(error), alarming=True))

    def _source(self) -> dict[str, Any]:
        """The protocol that is armed. One that is started later is told by its pulses."""
        plan = self._device.stimulator.plan
        return with_plan(None, plan if self._state.status.armed else None)

    def _set(self, **changes: Any) -> None:
        with self._lock:
            self._state = replace(self._state, **changes)

    def _tell(self, notice: Notice) -> None:
        with self._lock:
            self._notices.append(notice)

    def _announce(self, notice: Notice) -> None:
        """In the terminal too, since the window may be frozen or closed."""
        self._tell(notice)
        with contextlib.suppress(OSError):
            print(notice.text, file=sys.stderr, flush=True)

    def _update(self) -> None:
        with self._lock:
            self._outbox.put(Update(self._state, list(self._backlog), self._notices))
            self._backlog.clear()
            self._notices = []
