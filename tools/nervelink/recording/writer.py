"""Writes a recording so that it opens whenever the writing stops."""

import contextlib
import json
import os
import threading
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from io import FileIO
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from nervelink_firmware.chips import Chip
from nervelink_firmware.cores import FRACTION_BITS
from nervelink_firmware.errors import NervelinkError

from ..data import Block, event_json
from ..drafts import check_new_folder
from ..settings import Identity, Settings
from . import layout

#: Set aside at the start, so that even a full disk has room to say why the recording ended.
ENDING_BYTES = 2048


def ending_of(error: BaseException) -> str:
    return "interrupted" if isinstance(error, KeyboardInterrupt) else str(error) or repr(error)


class RecordingWriter:
    """Appends blocks, with no buffer of its own for a crash to lose.

    Events are written before flags, and flags before samples. So every sample that is in the file
    has its flags there too, and the event that sets its gain.

    Attributes
    ----------
    samples : how many it holds.
    ending : why the recording ends, to be stored when it is closed.
    """

    def __init__(
        self,
        folder: Path,
        *,
        settings: Settings,
        identity: Identity,
        chip: Chip,
        source: Mapping[str, Any] | None = None,
        raw_bits: bool = False,
    ) -> None:
        check_new_folder(folder)
        self.folder, self.rate_hz, self.samples = folder, settings.rate_hz, 0
        self._closing = threading.Lock()
        self._files: dict[str, FileIO] = {}
        self.ending: str | None = None
        description = {
            "format": layout.FORMAT,
            "version": layout.VERSION,
            "software": f"nervelink {version('nervelink')}",
            "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "rate_hz": settings.rate_hz,
            "channels": len(settings.electrodes),
            "fraction_bits": FRACTION_BITS,
            "reference_v": chip.recording.modulator.reference_v,
            "settings": asdict(settings),
            "gateware": asdict(identity),
            "source": dict(source or {}),
            "chip": chip.model_dump(mode="json"),
        }
        text = _as_json(description)
        self._new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
        self._sizes = dict.fromkeys([layout.EVENTS, layout.FLAGS, layout.SAMPLES], 0)
        self._sizes |= {layout.BITS: 0} if raw_bits else {}
        self._made: list[Path] = []
        try:
            with self._reporting():
                folder.mkdir(parents=True, exist_ok=True)
                for name in self._sizes:
                    self._files[name] = self._create(name)
                self._create(_draft(layout.DESCRIPTION)).close()
                self._publish(layout.DESCRIPTION, text)
                with self._create(_draft(layout.ENDING)) as reserve:
                    _write_all(reserve, b" " * ENDING_BYTES)
        except BaseException:
            self.discard()
            raise

    def append(self, block: Block) -> None:
        lines = "".join(event_json(event) + "\n" for event in block.events)
        contents = {
            layout.EVENTS: lines.encode(),
            layout.FLAGS: block.flags.tobytes(),
            layout.SAMPLES: block.samples.astype(layout.SAMPLE_TYPE).tobytes(),
            layout.BITS: block.bits.tobytes(),
        }
        with self._reporting():
            for name, file in self._files.items():
                _write_all(file, contents[name])
        for name in self._sizes:
            self._sizes[name] += len(contents[name])
        self.samples += len(block)

    def sync(self) -> None:
        """Wait until all so far is on the disk itself. Another thread may append meanwhile."""
        with self._closing, self._reporting():
            for file in self._files.values():
                os.fsync(file.fileno())

    def close(self) -> None:
        with self._closing, self._reporting(), contextlib.ExitStack() as stack:
            files, self._files = self._files, {}
            if not files:
                return
            for file in files.values():
                stack.enter_context(file)
            # In the reverse order, take back any block that was only partly written.
            for name, file in reversed(files.items()):
                if file.tell() != self._sizes[name]:
                    file.truncate(self._sizes[name])
                os.fsync(file.fileno())
            if self.ending is None:
                (self.folder / _draft(layout.ENDING)).unlink()
            else:
                ending = {"reason": self.ending, "samples": self.samples}
                self._publish(layout.ENDING, _as_json(ending))

    def discard(self) -> None:
        """Remove a recording that never began, and only what was made for it."""
        while self._files:
            self._files.popitem()[1].close()
        with contextlib.suppress(OSError):
            for path in self._made:
                path.unlink(missing_ok=True)
            for path in self._new_folders:
                path.rmdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.close()
            return
        self.ending = ending_of(error)
        with contextlib.suppress(NervelinkError):  # the first error is the one to tell
            self.close()

    def _create(self, name: str) -> FileIO:
        file = FileIO(self.folder / name, "x")
        self._made.append(self.folder / name)
        return file

    def _publish(self, name: str, content: bytes) -> None:
        """Make a file appear whole or not at all, from the draft that holds its place."""
        draft = self.folder / _draft(name)
        with FileIO(draft, "r+") as file:
            _write_all(file, content)
            file.truncate()
            os.fsync(file.fileno())
        self._made.append(draft.replace(self.folder / name))

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept = f" The first {self.samples / self.rate_hz:g} s are kept." if self.samples else ""
            raise NervelinkError(
                f"cannot write to {self.folder}: {error.strerror}.{kept} "
                "Free some space, or choose another folder."
            ) from None


def _draft(name: str) -> str:
    return f"{name}.part"


def _as_json(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, indent=2).encode() + b"\n"


def _write_all(file: FileIO, content: bytes) -> None:
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]
