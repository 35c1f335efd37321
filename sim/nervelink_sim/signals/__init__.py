"""The signals that a simulation plays into the electrodes, in microvolts at the frame rate.

``base`` is the interface. ``synthetic`` makes tones and the demonstration, and ``resample`` plays
samples of any rate. Files are read by ``nervelink.simulation.files``.
"""

from nervelink_firmware import moved

from .base import MAX_PINS, Signal, looped
from .synthetic import Tone, demo_signal, tone_signal

_FILES = "nervelink.simulation.files"
_READERS = ("cells", "columns", "header", "layout", "npy", "stamps", "table", "text", "wav")
moved.modules(__name__, {"files": _FILES, **{n: f"nervelink.files.{n}" for n in _READERS}})
__getattr__ = moved.names(__name__, _FILES, "array_signal", "open_signal")

__all__ = [
    "MAX_PINS",
    "Signal",
    "Tone",
    "array_signal",
    "demo_signal",
    "looped",
    "open_signal",
    "tone_signal",
]
