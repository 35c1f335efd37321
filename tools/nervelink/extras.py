"""The optional parts of an installation."""

import importlib.util

from nervelink_firmware.errors import NervelinkError


def missing_extra(extra: str, module: str) -> NervelinkError:
    return NervelinkError(
        f"this needs {module}, from the extra `{extra}`. "
        f'In the nervelink folder, run: pip install ".[{extra}]"'
    )


def need_extra(extra: str, *modules: str) -> None:
    """Refuse, and name the extra, unless its ``modules`` are installed."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise missing_extra(extra, module)
