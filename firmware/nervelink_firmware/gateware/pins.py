"""The core's pins, beside the chips' SPI and the PHY. A ``cs`` is the inverse of its pin."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.bench.converter import WORD_BITS
from nervelink_hdl.stim.train import INPUTS as DIGITAL_INPUTS

#: The inputs may change at any time; the core synchronises them. ``arm_switch`` is high while the
#: switch is closed, so its pin needs a pull-down. ``marker`` is high during each pulse, and
#: ``stim_enable`` from arming until the chips are at rest. ``heartbeat`` runs while the clock does.
PanelPins = wiring.Signature(
    {
        "arm_switch": In(1),
        "inputs": In(DIGITAL_INPUTS),
        "marker": Out(1),
        "stim_enable": Out(1),
        "heartbeat": Out(1),
    }
)

#: The two sine DACs share select and clock, and have a data line each. The I²C lines are open
#: drain: ``scl_low`` and ``sda_low`` pull them down. Every pin may have one flip-flop in its cell.
TestBoardPins = wiring.Signature(
    {
        "reference_cs": Out(1),
        "reference_sck": Out(1),
        "reference_mosi": Out(1),
        "sine_cs": Out(1),
        "sine_sck": Out(1),
        "sine_mosi": Out(2),
        "attenuate": Out(1),
        "adc_clock": Out(1),
        "adc_data": In(WORD_BITS),
        "scl_low": Out(1),
        "sda_low": Out(1),
        "sda": In(1),
    }
)
