"""Makes outputs appear whole or not at all, and never in the place of something else."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from nervelink_firmware.errors import NervelinkError


@contextlib.contextmanager
def drafting(*targets: Path) -> Iterator[list[Path]]:
    """Yields a path to write for each of ``targets``, which are in one folder.

    The drafts' own folder may be used for scratch files.
    """
    try:
        with contextlib.ExitStack() as undo:
            for target in targets:
                _check_free(target)
            for folder in reversed(targets[0].parents):
                if not os.path.lexists(folder):
                    folder.mkdir()
                    undo.callback(_remove_if_empty, folder)
            with tempfile.TemporaryDirectory(".part", ".nervelink-", targets[0].parent) as scratch:
                drafts = [Path(scratch, target.name) for target in targets]
                yield drafts
                for draft, target in zip(drafts, targets, strict=True):
                    _publish(draft, target)
                    undo.callback(target.unlink)
            undo.pop_all()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise NervelinkError(
            f"cannot write {targets[0]}: {cause}. Free some space, or choose another place."
        ) from None


def nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next(place for place in (path, *path.parents) if os.path.lexists(place))


def check_new_folder(folder: Path) -> None:
    """Refuse a place where something could be overwritten."""
    try:
        if folder.is_dir():
            if any(folder.iterdir()):
                raise NervelinkError(f"{folder} is not empty. Choose a new or empty folder.")
        elif folder.exists() or folder.is_symlink():
            raise NervelinkError(f"{folder} is not a folder. Choose a new or empty folder.")
    except OSError as error:
        raise NervelinkError(f"cannot use {folder}: {error.strerror}. Choose another.") from None


def check_writable(folder: Path) -> None:
    place = nearest_existing(folder)
    if not (place.is_dir() and os.access(place, os.W_OK | os.X_OK)):
        raise NervelinkError(
            f"cannot write to {folder}: {place} is not a folder that you can write to. "
            "Choose another."
        )


def _check_free(target: Path) -> None:
    if os.path.lexists(target):
        raise NervelinkError(f"{target} already exists. Choose a new name.")


def _publish(draft: Path, target: Path) -> None:
    try:
        target.hardlink_to(draft)  # unlike a rename, it fails if the name has been taken meanwhile
    except OSError:  # or it is a folder, or the file system has no links
        _check_free(target)
        draft.rename(target)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
