"""How commands talk: results on standard output, progress and remarks on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Mapping

#: Between lines of progress, where there is no terminal to redraw.
PLAIN_PROGRESS_S = 10.0


def remark(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def show(rows: Mapping[str, object]) -> None:
    """Names and values, in two columns."""
    width = max(map(len, rows), default=0)
    print("\n".join(f"{name:<{width}}  {value}" for name, value in rows.items()), flush=True)


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float, str], None]]:
    """Yields ``update(done, note)``. Without a ``total`` there is no end to show."""
    if not sys.stderr.isatty():
        shown_s = time.monotonic()

        def update(done: float, note: str) -> None:
            nonlocal shown_s
            if time.monotonic() - shown_s >= PLAIN_PROGRESS_S:
                shown_s = time.monotonic()
                remark(f"{label}: {f'{done / total:.0%} ' if total else ''}{note}")

        yield update
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[note]}", markup=False),
        bars.TimeRemainingColumn() if total else bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(label, total=total, note="")
        yield lambda done, note: display.update(task, completed=done, note=note)
