"""The engines by name. Checking a choice loads neither, so a refusal is quick."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from nervelink_firmware.chips import Chip, load_chip
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.registers import Feature

if TYPE_CHECKING:
    from .engine import Engine
    from .scene import Scene

ENGINES = ("rtl", "model")


def check_engine(name: str, *, vcd: Path | None = None) -> None:
    if name not in ENGINES:
        raise NervelinkError(f"there is no engine called {name!r}. Choose {' or '.join(ENGINES)}.")
    if vcd is not None and name != "rtl":
        raise NervelinkError(f"the {name} engine has no waveforms. Use --engine rtl with --vcd.")


def simulated_config(engine: str, chip: Chip | None = None) -> CoreConfig:
    features = Feature.SIMULATED | Feature.TEST_BOARD
    return CoreConfig(chip=chip or load_chip(), board=engine, features=features)


def open_engine(
    name: str,
    scene: "Scene",
    config: CoreConfig | None = None,
    *,
    vcd: Path | None = None,
    on_compile: Callable[[], object] | None = None,
) -> "Engine":
    """``rtl`` or ``model``. ``on_compile`` is called if the gateware must be compiled first."""
    check_engine(name, vcd=vcd)
    config = config or simulated_config(name)
    if name == "rtl":
        from .rtl import RtlEngine

        return RtlEngine(config, scene, vcd=vcd, on_compile=on_compile)
    from .twin import ModelEngine

    return ModelEngine(config, scene)
