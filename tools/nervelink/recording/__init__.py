"""Recordings: folders of append-only files. ``docs/recordings.md`` describes the format."""

from ..drafts import check_new_folder
from .reader import Recording, open_recording
from .writer import RecordingWriter

__all__ = ["Recording", "RecordingWriter", "check_new_folder", "open_recording"]
