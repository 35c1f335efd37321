"""The ``nervelink`` command."""

import importlib
import io
import pkgutil
import sys
import warnings
from importlib.metadata import version
from typing import Annotated

import typer

from nervelink_firmware.errors import NervelinkError

from ..stim import StimulationWarning
from . import commands
from .options import HEADINGS


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="nervelink",
        help="Simulate, build, record and stimulate with a two-way nerve interface.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    app.registered_commands.sort(key=lambda command: HEADINGS.index(command.rich_help_panel))
    return app


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status. What a user can put right takes one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # A command tells of these in its own words, before it starts.
        with warnings.catch_warnings(action="ignore", category=StimulationWarning):
            status = build_app()(arguments, prog_name="nervelink", standalone_mode=False)
    except NervelinkError as error:
        return _fail(str(error), 1)
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted.", 130)
    except Exception as error:
        # Typer keeps the class of its usage errors to itself.
        if not hasattr(error, "format_message"):
            raise
        if message := error.format_message().strip():
            command = getattr(getattr(error, "ctx", None), "command_path", "nervelink")
            return _fail(f"{message.rstrip('.')}. See `{command} --help`.", 2)
        return 2
    return status if isinstance(status, int) else 0


def _fail(message: str, status: int) -> int:
    print("error:", " ".join(message.split()), file=sys.stderr)
    return status


def _show_version(asked: bool) -> None:
    if asked:
        print("nervelink", version("nervelink"))
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the release."),
    ] = False,
) -> None:
    pass
