"""Lets a command tidy up, however it is asked to end."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

#: After Ctrl-C, further ones are ignored for this long, so that they cannot spoil the tidying up.
GRACE_S = 2.0


@contextlib.contextmanager
def interrupts_as_exceptions() -> Iterator[None]:
    """Treat a request to terminate as Ctrl-C, and heed both even in a background job."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    # A closed terminal counts too, unless nohup has asked for it to be ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        numbers.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    heeded_s = -math.inf

    def interrupt(number: int, frame: object) -> None:
        nonlocal heeded_s
        if time.monotonic() - heeded_s > GRACE_S:
            heeded_s = time.monotonic()
            raise KeyboardInterrupt

    before = [signal.signal(number, interrupt) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
