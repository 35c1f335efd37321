"""The twin of the reader's probe."""

from collections.abc import Mapping

from nervelink_firmware.chips import RecordingChip
from nervelink_hdl.spi.master import TAPS
from nervelink_hdl.spi.reader import MIN_WINDOW, Mismatch

from ..scene import Miso, Scene

#: Sampling points in one bit of SCK.
BIT_TAPS = 4


def probe(chip: RecordingChip, scene: Scene, registers: Mapping[str, int]) -> dict[str, int]:
    """The status registers that it leaves."""
    described, first = chip.spi.framing, scene.miso_delay_taps
    real = scene.framing or described
    working, mismatch = range(first, min(first + BIT_TAPS, TAPS)), Mismatch.NONE
    if scene.chip_miso is not Miso.WORKING:
        working = range(0)
    elif real.read_level != described.read_level:
        working, mismatch = range(0), Mismatch.READ_LEVEL
    elif real.sampling_sck != described.sampling_sck or not working:
        working, mismatch = range(0), Mismatch.MODE

    if registers["spi_manual"]:
        tap = registers["spi_manual_tap"]
        found = tap in working
    else:
        tap = working[len(working) // 2] if working else 0
        found = len(working) >= MIN_WINDOW
    if found and real.msb_first != described.msb_first:
        found, mismatch = False, Mismatch.BIT_ORDER
    return {
        "spi_window": len(working),
        "spi_tap": tap,
        "spi_mismatch": int(mismatch),
        "chip_found": int(found),
    }
