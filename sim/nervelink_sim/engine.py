"""What the two engines have in common: datagrams in, time forward, datagrams out."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from nervelink_firmware import moved
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.config import CoreConfig

from .currents import CurrentChange, CurrentLog
from .scene import Scene

__getattr__ = moved.names(__name__, "nervelink_sim.choice", "open_engine", "simulated_config")


class Peer(NamedTuple):
    ip: str
    port: int


#: The host's address on the simulated wire.
HOST = Peer("192.168.77.1", 50000)


class Engine(ABC):
    """A board that lives in this process, and whose time passes only when it is told to.

    Attributes
    ----------
    frames : the time since reset.
    step_frames : how far to advance at once when waiting for something.
    """

    step_frames: int

    def __init__(self, config: CoreConfig, scene: Scene) -> None:
        self.config, self.scene = config, scene
        self.frames = 0
        self._currents = CurrentLog()

    def take_currents(self) -> list[CurrentChange]:
        """The changes of set current at the chips since the last call."""
        return self._currents.take()

    @abstractmethod
    def send(self, datagram: bytes, peer: Peer = HOST) -> None:
        """Put a datagram on its way to the board."""

    @abstractmethod
    def advance(self, frames: int) -> list[tuple[bytes, Peer]]:
        """Let time pass, and return what the board has sent. Zero frames just collects."""

    def close(self) -> None:  # noqa: B027  (only an engine with resources needs it)
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class EngineLink:
    """A client's link to an engine. Waiting on it is what makes the board's time pass.

    With ``stride_frames``, a wait lasts so long at least. That saves the cost of many short ones.
    """

    runs_by_itself = False

    def __init__(self, engine: Engine, peer: Peer = HOST, *, stride_frames: int = 0) -> None:
        self._engine, self._peer, self._stride_frames = engine, peer, stride_frames
        self.name = f"the {engine.config.board} engine"

    def now_s(self) -> float:
        return self._engine.frames / FRAME_HZ

    def send(self, datagram: bytes) -> None:
        self._engine.send(datagram, self._peer)

    def receive(self, timeout_s: float) -> list[bytes]:
        engine = self._engine
        deadline = engine.frames + max(round(timeout_s * FRAME_HZ), 1)
        sent = engine.advance(0)
        while not sent and engine.frames < deadline:
            step_frames = min(engine.step_frames, deadline - engine.frames)
            sent = engine.advance(max(step_frames, self._stride_frames))
        return [datagram for datagram, peer in sent if peer == self._peer]

    def close(self) -> None:
        pass
