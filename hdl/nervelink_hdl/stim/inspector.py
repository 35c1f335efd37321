"""The judge, by its first name."""

from .judge import Judge, judging_ticks
from .pulse import WIDTHS, Stimulators


class Inspector(Judge):
    """A :class:`Judge` of the two Cagliari stimulators' pulses."""

    TICKS = judging_ticks(WIDTHS)

    def __init__(self, chips: Stimulators) -> None:
        super().__init__(chips.widths, chips.rules, selector="low_voltage")
