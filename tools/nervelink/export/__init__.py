"""Writes recordings in the formats of other tools. ``docs/export.md`` describes each."""

import importlib
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from nervelink_firmware.errors import NervelinkError

from ..drafts import check_new_folder, drafting
from ..recording import Recording
from ..recording.selection import Selection
from .details import Details, load_details
from .survey import surveying

__all__ = ["FORMATS", "Details", "Exported", "export_recording", "load_details"]


@dataclass(frozen=True)
class Format:
    """What can be known of a format without importing its writer.

    Attributes
    ----------
    module : has ``write(survey, *paths)``, which returns remarks for the user.
    value_bytes : about what one channel's sample takes.
    max_values : of all channels together.
    events_beside : it has no place for events, so they go in a second file.
    """

    module: str
    value_bytes: int
    max_values: int | None = None
    events_beside: bool = False


FORMATS = {
    "nwb": Format("nwb", 4),
    "openephys": Format("openephys", 4),
    "mat": Format("matlab", 5, max_values=(2**31 - 256) // 4),
    "csv": Format("text", 12, events_beside=True),
    "wav": Format("sound", 4, events_beside=True),
}
OPEN_EPHYS_NODE = "Record Node 101"


@dataclass(frozen=True)
class Exported:
    """What was written, and what its user should know: the scale, and any loss."""

    paths: tuple[Path, ...]
    remarks: tuple[str, ...]


def export_recording(
    recording: Recording | str | PathLike[str],
    path: str | PathLike[str],
    *,
    to: str | None = None,
    details: Details | str | PathLike[str] | None = None,
    start_s: float = 0.0,
    seconds: float | None = None,
    on_progress: Callable[[float], object] | None = None,
) -> Exported:
    """Write a recording, or ``seconds`` of it, in flat memory. Times stay on its own clock.

    ``to`` is one of :data:`FORMATS`, by default the suffix of ``path``. ``details`` tells NWB of
    the subject and the experiment. ``on_progress`` is given the fraction done. Nothing is ever
    overwritten, and nothing is left behind by a failure.
    """
    path = Path(path)
    to = _format_name(to, path)
    form = FORMATS[to]
    options = {}
    if details is not None:
        if to != "nwb":
            raise NervelinkError(f"{to} has no place for details. Leave them out, or use nwb.")
        options["details"] = details if isinstance(details, Details) else load_details(details)
    selection = Selection(recording, start_s, seconds, on_progress=on_progress, passes=2)
    values = len(selection) * selection.channels
    if form.max_values and values > form.max_values:
        raise NervelinkError(
            f"{to} holds up to {int(form.max_values / values * selection.duration_s)} s of this "
            f"recording, not {selection.duration_s:g} s. Export it in parts, or use nwb."
        )
    paths = targets = (path, Path(f"{path}.events.csv")) if form.events_beside else (path,)
    if to == "openephys":
        check_new_folder(path)
        targets = (path / OPEN_EPHYS_NODE,)

    with drafting(*targets) as drafts:
        _check_room(drafts[0].parent, path, values * form.value_bytes)
        writer = importlib.import_module(f".{form.module}", __name__)
        with surveying(selection, drafts[0].parent) as survey:
            remarks = [*writer.write(survey, *drafts, **options), *survey.remarks()]
    return Exported(paths, tuple(remarks))


def _format_name(to: str | None, path: Path) -> str:
    name = (path.suffix[1:] if to is None else to).lower()
    if name not in FORMATS:
        cause = f"the name {path} implies no format" if to is None else f"there is no format {to!r}"
        raise NervelinkError(f"{cause}. Choose from {', '.join(FORMATS)}.")
    return name


def _check_room(folder: Path, path: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size:
        raise NervelinkError(
            f"{path} needs about {size / 1e6:.0f} MB, and {free / 1e6:.0f} MB are free. "
            "Free some space, or choose another disk."
        )
