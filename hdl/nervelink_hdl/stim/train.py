"""A train, as the host stores it in the sequencer."""

from enum import IntEnum

from amaranth import signed
from amaranth.lib import data

from ..dsp.sample import VALUE_BITS
from .pulse import ELECTRODES, LENGTH_BITS, LEVEL_BITS, SHORT_BITS

TRAINS = 4
INPUTS = 4
#: A wait has 32 bits, and these many more at the end of the record: 30 hours in all.
HIGH_BITS = 9
LONG_WAITS = ("refractory", "start", "pause")


class Source(IntEnum):
    """What starts a train."""

    NONE = 0
    ARMING = 1
    COMMAND = 2
    BELOW = 3
    ABOVE = 4
    RISING = 5
    FALLING = 6


#: Each field's name, width and meaning, from bit 0 up.
TRAIN_FIELDS = (
    ("source", 3, ", ".join(f"{source.value} {source.name.lower()}" for source in Source)),
    ("channel", 3, "the channel or digital input that triggers"),
    ("threshold", VALUE_BITS, "a sample value, signed"),
    ("refractory_ticks", 32, "from one trigger until the next may come"),
    ("start_ticks", 32, "from the trigger to the first pulse"),
    ("period_ticks", 32, "from pulse to pulse, less one"),
    ("pause_ticks", 32, "from a burst's last pulse to the next one's first, less one"),
    ("pulses", 24, "in a burst, less one"),
    ("electrodes", ELECTRODES, "bit n for electrode n"),
    ("bursts", 16, "how many, less one"),
    ("ramp_pulses", 16, "pulses at each step of the ramp, less one"),
    ("first", ELECTRODES * LEVEL_BITS, "each electrode's level in the first and third phases"),
    ("second", ELECTRODES * LEVEL_BITS, "each electrode's level in the second phase"),
    ("first_step", LEVEL_BITS, "what a step of the ramp adds to `first`, modulo 32"),
    ("second_step", LEVEL_BITS, "what it adds to `second`"),
    ("anodic_first", 1, "the first phase is anodic"),
    ("triphasic", 1, "a third phase repeats the first"),
    ("bipolar", 1, "the lowest electrode has that polarity, and the others return its current"),
    ("first_beats", LENGTH_BITS, "the first phase's length"),
    ("second_beats", LENGTH_BITS, "the second's"),
    ("gap_beats", LENGTH_BITS, "between phases"),
    ("short_beats", SHORT_BITS, "how long the electrodes are shorted afterwards"),
    *((f"{name}_high", HIGH_BITS, f"bits 32 and up of `{name}_ticks`") for name in LONG_WAITS),
)

Train = data.StructLayout(
    {name: signed(bits) if name == "threshold" else bits for name, bits, _ in TRAIN_FIELDS}
)
