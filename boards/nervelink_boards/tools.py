"""Finds outside programs, and runs them while showing what they say."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from platformdirs import user_cache_path

from nervelink_firmware.errors import NervelinkError

#: Given a step's name, yields a function that takes each line of the step's output.
Watcher = Callable[[str], AbstractContextManager[Callable[[str], object]]]

BUILD_EXTRA = 'In the nervelink folder, run: pip install ".[build]"'
#: Of a program's output, only this many lines at the end are kept for diagnosis.
KEPT_LINES = 2000
NEWS_INTERVAL_S = 0.2


@contextmanager
def unwatched(label: str) -> Iterator[Callable[[str], object]]:
    yield lambda line: None


class Outcome(NamedTuple):
    status: int
    output: str

    @property
    def complaint(self) -> str:
        """The first error, or else the last words."""
        lines = [line.strip() for line in self.output.splitlines() if line.strip()]
        errors = [line for line in lines if re.search(r"\berror\b", line, re.IGNORECASE)]
        return (errors or lines[-1:] or [f"exit status {self.status}"])[0][:200].rstrip(".")


@dataclass(frozen=True)
class Tool:
    """A program. An environment variable may say where it is, as in Amaranth: ``NEXTPNR_ECP5``.

    Attributes
    ----------
    remedy : how to get it.
    wheel : the YoWASP package that has it. That comes before a copy on the PATH, whose version
        could be any, so that equal inputs give equal bitstreams.
    """

    name: str
    remedy: str
    version_option: str = "--version"
    wheel: str | None = None

    @property
    def variable(self) -> str:
        return self.name.upper().replace("-", "_")

    @property
    def _from_wheel(self) -> bool:
        named = os.environ.get(self.variable)
        return bool(self.wheel and not named and importlib.util.find_spec(self.wheel))

    def find(self) -> list[str] | None:
        """The start of its command line."""
        if self._from_wheel:
            call = f"{self.wheel}.run_{self.variable.lower()}(sys.argv[1:])"
            return [sys.executable, "-P", "-c", f"import sys, {self.wheel}; sys.exit({call})"]
        path = shutil.which(os.environ.get(self.variable) or self.name)
        return [str(Path(path).absolute())] if path else None

    def environment(self) -> dict[str, str]:
        """Variables that it needs, unless the user has set them."""
        return {}

    @property
    def absence(self) -> str:
        """Why it cannot be run, and what to do."""
        if named := os.environ.get(self.variable):
            return f"{self.variable} is {named!r}, which is no program. Correct it, or unset it."
        return f"{self.name} was not found. {self.remedy}"

    def require(self) -> list[str]:
        if not (command := self.find()):
            raise NervelinkError(self.absence)
        return command

    def prepare(self, folder: Path, news: Callable[[str], object] = lambda line: None) -> list[str]:
        """The start of its command line, once several processes may safely run it.

        YoWASP compiles a program at first use, and writes the result over its cache file. A process
        that runs from that file meanwhile dies of SIGBUS, so only one at a time may compile.
        """
        command = self.require()
        if self._from_wheel:
            cache = os.environ.get("YOWASP_CACHE_DIR") or user_cache_path("YoWASP", appauthor=False)
            # A cache that cannot be locked is read-only, and so cannot be overwritten either.
            with suppress(OSError), FileLock(Path(cache) / f"{self.name}.lock"):
                run([*command, self.version_option], folder, news=news)
        return command

    def version(self, folder: Path) -> str:
        if self.wheel and self._from_wheel:
            return f"{version(self.wheel)} (YoWASP)"
        lines = run([*self.require(), self.version_option], folder).output.strip().splitlines()
        return lines[0].strip() if lines else "unknown"


def run(
    command: Sequence[str],
    folder: Path,
    *,
    news: Callable[[str], object] = lambda line: None,
    log: Path | None = None,
    feed: str = "",
    environment: Mapping[str, str] | None = None,
) -> Outcome:
    """Run a program in ``folder``, with ``feed`` as its input. An interrupt ends it."""
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**(environment or {}), **os.environ},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise NervelinkError(f"cannot run {command[0]}: {error.strerror}. Reinstall it.") from None
    assert process.stdin and process.stdout

    kept: deque[str] = deque(maxlen=KEPT_LINES)
    told_s = 0.0
    with process, (log or Path(os.devnull)).open("a", 1, "utf-8") as file:
        try:
            with suppress(BrokenPipeError), process.stdin:
                process.stdin.write(feed)
            for line in process.stdout:
                file.write(line)
                kept.append(line)
                if line.strip() and time.monotonic() - told_s > NEWS_INTERVAL_S:
                    told_s = time.monotonic()
                    news(line.strip())
        except BaseException:
            process.kill()
            raise
    return Outcome(process.returncode, "".join(kept))
