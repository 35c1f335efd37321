"""The engines by name. Checking a choice loads neither, so a refusal is quick."""

from pathlib import Path

from nervelink_firmware.errors import NervelinkError

ENGINES = ("rtl", "model")


def check_engine(name: str, *, vcd: Path | None = None) -> None:
    if name not in ENGINES:
        raise NervelinkError(f"there is no engine called {name!r}. Choose {' or '.join(ENGINES)}.")
    if vcd is not None and name != "rtl":
        raise NervelinkError(f"the {name} engine has no waveforms. Use --engine rtl with --vcd.")
