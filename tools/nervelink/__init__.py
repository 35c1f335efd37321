"""The host side of nervelink: connect to a board, record, and open what was recorded."""

from nervelink_firmware.chips import Chip, load_chip
from nervelink_firmware.cores import Flag
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import Limits

from . import measure
from .client.bench_board import BenchBoard
from .client.channel import ConnectionLost
from .client.climate import Climate
from .client.device import Device, connect
from .client.discovery import discover
from .client.recorder import Recorder
from .client.run import Run
from .data import Block, Event
from .export import export_recording
from .plot import plot_recording
from .recording import Recording, open_recording
from .settings import Identity, Settings
from .simulation import Watcher, decimate, simulate
from .stim import (
    Plan,
    Protocol,
    Ramp,
    StimulationWarning,
    Stimulator,
    StimulatorStatus,
    Train,
    Trigger,
    check_protocol,
    load_protocol,
)

__all__ = [
    "BenchBoard",
    "Block",
    "Chip",
    "Climate",
    "ConnectionLost",
    "Device",
    "Event",
    "Flag",
    "Identity",
    "Limits",
    "NervelinkError",
    "Plan",
    "Protocol",
    "Ramp",
    "Recorder",
    "Recording",
    "Run",
    "Settings",
    "StimulationWarning",
    "Stimulator",
    "StimulatorStatus",
    "Train",
    "Trigger",
    "Watcher",
    "check_protocol",
    "connect",
    "decimate",
    "discover",
    "export_recording",
    "load_chip",
    "load_protocol",
    "measure",
    "open_recording",
    "plot_recording",
    "simulate",
]
