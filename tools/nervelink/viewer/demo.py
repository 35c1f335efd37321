"""What ``nervelink view --demo`` shows: a virtual board, and a protocol to try on it."""

import contextlib
import multiprocessing
import signal
from collections.abc import Iterator
from multiprocessing.connection import Connection

from nervelink_firmware.chips import Chip
from nervelink_firmware.errors import NervelinkError

from ..stim import Protocol

DEMO_SIGNAL_S = 600


def demo_protocol() -> Protocol:
    """Slow pulses for some hours, and a pulse after each of channel 0's largest spikes."""
    steady = {"electrodes": [3], "amplitude_ua": 60, "rate_hz": 2, "pulses": 20_000}
    trigger = {"channel": 0, "threshold_uv": -70, "refractory_ms": 300}
    answer = {"electrodes": [6], "amplitude_ua": 30, "start_ms": 20, "trigger": trigger}
    trains = [{**train, "phase_us": 100} for train in (steady, answer)]
    return Protocol.model_validate({"stimulator": "hv", "trains": trains})


@contextlib.contextmanager
def demo_board(chip: Chip) -> Iterator[str]:
    """Yields the address of a virtual board whose process ends with this one, however that ends."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve_demo, args=(chip, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        try:
            address = ours.recv()
        except EOFError:
            raise NervelinkError("the virtual board did not start. See its error above.") from None
        yield address
    finally:
        ours.close()
        process.join()


def _serve_demo(chip: Chip, parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the window stops the board in good order first
    from nervelink_sim.choice import open_engine, simulated_config
    from nervelink_sim.scene import Scene
    from nervelink_sim.signals import demo_signal, looped
    from nervelink_sim.virtual import VirtualBoard

    scene = Scene(source=looped(demo_signal(DEMO_SIGNAL_S)))
    with (
        open_engine("model", scene, simulated_config("model", chip)) as engine,
        VirtualBoard(engine) as board,
        contextlib.suppress(EOFError, OSError),
    ):
        parent.send(board.address)
        parent.recv()
