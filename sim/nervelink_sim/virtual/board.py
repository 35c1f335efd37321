"""Keeps an engine's time passing."""

import math
import select
import threading
import time
from typing import Self

from nervelink_firmware import protocol
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.protocol import COMMAND, REPLY_HEADER, RUN, Command, Status, Stream

from ..engine import Engine
from .ports import Port, TapPort, UdpPort

#: Time passes in steps of at least this, unless the engine's own are shorter.
TICK_FRAMES = FRAME_HZ // 250
#: The most that is made up for after a stall. It stays well under the stimulation watchdog, so a
#: host that was stalled along with the board is not taken for dead.
CATCH_UP_FRAMES = FRAME_HZ // 10
#: Without an owner, a board has finished all that a packet asked of it in this time.
LINGER_FRAMES = FRAME_HZ // 400
#: How often a sleeping board looks whether it has been closed.
SLEEP_S = 0.05


class VirtualBoard:
    """Serves ``engine`` from a thread, until its ``with`` block ends.

    The board keeps real time if the machine can. If not, its clock just runs slow: no sample is
    skipped, and the lease and the watchdog count the board's time. With no owner and no traffic
    it sleeps, and takes no processor time.

    Parameters
    ----------
    port, ip : where to listen; port 0 picks a free one.
    tap : join this TAP interface instead. It needs the ``rtl`` engine.
    speed : board seconds in a real one while data flow; ``math.inf`` for no pacing at all.

    Attributes
    ----------
    address : ``"HOST:PORT"``, for :func:`nervelink.connect`.
    lock : hold it to touch the engine or its scene.
    """

    def __init__(
        self,
        engine: Engine,
        port: int = 0,
        *,
        ip: str = "127.0.0.1",
        tap: str | None = None,
        speed: float = 1.0,
    ) -> None:
        if not speed > 0:
            raise ValueError("speed must be positive")
        self.engine, self.speed = engine, speed
        self.lock = threading.Lock()
        self._port: Port = UdpPort(engine, ip, port) if tap is None else TapPort(engine, tap)
        self.address = self._port.address
        self._closed = False
        self._ended = threading.Event()
        self._failure: Exception | None = None
        self._lease = 0
        self._awake_until = self._streaming_until = 0
        self._thread = threading.Thread(target=self._serve, name="virtual board", daemon=True)

    def wait(self) -> None:
        """Block for as long as the board runs."""
        # Not by joining: in Python 3.11, Ctrl-C in a join marks the running thread as ended.
        while not self._ended.wait(1.0):
            pass

    def close(self) -> None:
        """Vanish, as when the power goes. Raises whatever had stopped the engine before."""
        if self._closed:
            return
        self._closed = True
        if self._thread.is_alive():
            self._thread.join()
        self._port.close()
        if self._failure:
            raise self._failure

    def __enter__(self) -> Self:
        _rehearse(self.engine)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self) -> None:
        try:
            self._keep_time()
        except Exception as error:  # raised again by close
            self._failure = error
        self._ended.set()

    def _keep_time(self) -> None:
        engine = self.engine
        tick = min(TICK_FRAMES, engine.step_frames)
        owed, then_s = 0.0, time.monotonic()
        while not self._closed:
            awake = self._lease or engine.frames < self._awake_until
            # An idle engine can be so fast that, unpaced, any lease would be over at once.
            streaming = engine.frames < self._streaming_until
            rate_hz = FRAME_HZ * (self.speed if streaming else min(self.speed, 1.0))
            wait_s = min(max(tick - owed, 0) / rate_hz, SLEEP_S) if awake else SLEEP_S
            called = bool(select.select([self._port], [], [], wait_s)[0])

            now_s = time.monotonic()
            due = CATCH_UP_FRAMES if math.isinf(rate_hz) else owed + (now_s - then_s) * rate_hz
            owed, then_s = min(due, CATCH_UP_FRAMES) if awake else 0.0, now_s
            frames = min(int(owed), engine.step_frames) if owed >= tick else 0
            owed -= frames
            with self.lock:
                if called:
                    self._port.deliver()
                    self._awake_until = engine.frames + LINGER_FRAMES
                for datagram in self._port.advance(frames):
                    self._note(datagram)

    def _note(self, datagram: bytes) -> None:
        """Follow from the board's own words whether it has an owner, and a run."""
        if datagram[3] >= protocol.DATA:
            self._streaming_until = self.engine.frames + 2 * self.engine.step_frames
            return
        reply = REPLY_HEADER.unpack(datagram)
        if reply["status"] == Status.OK and reply["kind"] == protocol.REPLY | Command.CLAIM:
            self._lease = reply["lease"]
        elif reply["status"] == Status.OK and reply["kind"] == protocol.REPLY | Command.RELEASE:
            self._lease = 0


def _rehearse(engine: Engine) -> None:
    """Do a short run, and a pulse, on spare models. The first of each in a process compiles or
    loads machine code, which takes longer than a host waits."""
    from ..models.stimulators import Drive
    from ..playback import Playback
    from ..twin import ModelEngine

    spare = ModelEngine(engine.config, engine.scene)
    start = RUN.encode(streams=1 << Stream.SAMPLES)
    for sequence, (kind, argument) in enumerate([(Command.CLAIM, 0), (Command.START, start)]):
        fields = {"kind": kind, "lease": 1, "sequence": sequence, "argument": argument}
        spare.send(COMMAND.pack(magic=protocol.MAGIC, version=protocol.VERSION, **fields))
    spare.advance((engine.config.registers["warmup_frames"].default or 0) + TICK_FRAMES)

    chip = engine.config.chip
    playback = Playback(engine.scene, chip, 0)
    playback.stimulators.set(0, Drive(hv_ua=tuple(1.0 for _ in Drive().hv_ua)))
    playback.run(2, chip.recording.defaults, playing=True)
    playback.stimulators.charged_frame(1)
