"""Facts that the gateware's cores declare, and that a host needs. It imports them from here."""

from nervelink_hdl.bench.sht25 import SensorState
from nervelink_hdl.bench.sine import TICKS_PER_LEVEL
from nervelink_hdl.dsp.design import WordLengths
from nervelink_hdl.dsp.sample import FLAG_BITS, FLAG_MEANINGS, FRACTION_BITS, VALUE_BITS, Flag
from nervelink_hdl.spi.master import TAPS
from nervelink_hdl.spi.reader import MIN_WINDOW, Mismatch
from nervelink_hdl.stim.pulse import ELECTRODES, LEVEL_BITS, SHORT_BITS
from nervelink_hdl.stim.sequencer import WAIT_BITS
from nervelink_hdl.stim.train import INPUTS, TRAINS, Source

__all__ = [
    "ELECTRODES",
    "FLAG_BITS",
    "FLAG_MEANINGS",
    "FRACTION_BITS",
    "INPUTS",
    "LEVEL_BITS",
    "MIN_WINDOW",
    "SHORT_BITS",
    "TAPS",
    "TICKS_PER_LEVEL",
    "TRAINS",
    "VALUE_BITS",
    "WAIT_BITS",
    "Flag",
    "Mismatch",
    "SensorState",
    "Source",
    "WordLengths",
]
