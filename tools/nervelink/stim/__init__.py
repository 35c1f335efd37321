"""Stimulation protocols, and running them. ``docs/stimulation.md`` is their manual."""

from .plan import Plan, check_protocol
from .protocol import Protocol, Ramp, Train, Trigger, load_protocol
from .stimulator import StimulationWarning, Stimulator, StimulatorStatus

__all__ = [
    "Plan",
    "Protocol",
    "Ramp",
    "StimulationWarning",
    "Stimulator",
    "StimulatorStatus",
    "Train",
    "Trigger",
    "check_protocol",
    "load_protocol",
]
