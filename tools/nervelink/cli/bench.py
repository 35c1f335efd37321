"""What the commands that test a chip have in common."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from nervelink_firmware.chips import load_chip
from nervelink_firmware.errors import NervelinkError

from ..client.device import Device, connect
from ..drafts import check_new_folder, check_writable
from ..measure.rig import Progress, check_disarmed
from .devices import owned_device
from .interrupts import interrupts_as_exceptions
from .output import progress


@contextlib.contextmanager
def device_under_test(
    address: str, chip: Path | None, output: Path | None = None
) -> Iterator[Device]:
    """Take the board, with its default settings, once nothing stands in the way of the result."""
    if output is not None:
        check_new_folder(output)
        check_writable(output)
    with connect(address, chip=load_chip(chip), own=False) as watched:
        check_disarmed(watched)
    with interrupts_as_exceptions(), owned_device(address, chip, remembered=False) as device:
        try:
            yield device
        finally:
            if device.test_board.present:
                with contextlib.suppress(NervelinkError):  # the next owner's claim does it too
                    device.registers["sine_amplitude"] = 0
                    device.test_board.route(test_input="none", point="none")


@contextlib.contextmanager
def steps(label: str) -> Iterator[Progress]:
    with progress(label, None) as update:
        yield lambda note: update(0, note)
