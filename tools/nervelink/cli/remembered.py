"""What ``set`` and ``reg`` have chosen for a board.

A board gives every new owner its defaults, so that nothing is inherited unseen. Choices that are
to outlast one command are therefore kept on this computer, and applied again in plain sight.
"""

import json
import os
import re
from pathlib import Path
from typing import Any, Literal, Self

from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.registers import CHIP_REGISTERS, REGISTERS, Access
from nervelink_firmware.userfiles import Strict, read_toml, toml_text, validate

from ..client.device import Device

VERSION = 1
FOLDER_VARIABLE = "NERVELINK_SETTINGS"
#: Registers after this one belong to the stimulator and the test board, which drive currents.
LAST_REMEMBERED = REGISTERS["warmup_frames"].address
WHOLE_CHIP_REGISTERS = {f"chip{address}" for address in range(CHIP_REGISTERS)}


class Choices(Strict):
    """The arguments of :meth:`Device.configure`."""

    gain_db: float | None = None
    electrodes: tuple[int, ...] | None = None
    bypass: bool | None = None
    band_hz: tuple[float, float] | None = None
    decimation: int | None = None
    packet_samples: int | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self if value is not None}


class Content(Strict):
    version: Literal[1] = 1
    settings: Choices = Choices()
    registers: dict[str, int] = {}  # noqa: RUF012  (pydantic copies it)

    def __bool__(self) -> bool:
        return bool(self.settings.given or self.registers)

    def __str__(self) -> str:
        chosen = self.settings.given | self.registers
        return "; ".join(f"{name} {_plain(value)}" for name, value in chosen.items())


class Memory:
    """One board's file. A later choice replaces as much of the earlier ones as it overrides."""

    def __init__(self, device: Device) -> None:
        from platformdirs import user_config_path

        self._device, identity = device, device.identity
        # Every simulated board has the same MAC address.
        which = device.name if identity.simulated else identity.mac
        folder = Path(os.environ.get(FOLDER_VARIABLE) or user_config_path("nervelink") / "boards")
        name = re.sub(r"[^\w.]", "-", f"{identity.board}-{which}".replace("localhost", "127.0.0.1"))
        self.path = folder / f"{name}.toml"
        self.content = Content()

    def load(self) -> Self:
        if os.path.exists(self.path):  # noqa: PTH110  (Path.exists raises in a closed folder)
            tables = read_toml(self.path, "file of settings", newest_version=VERSION)
            self.content = validate(Content, tables, str(self.path))
        return self

    def restore(self) -> Self:
        """Load the choices, and give them to the board."""
        content = self.load().content
        try:
            for name in content.registers:
                self._device.registers.last(name)
                if not self.can_keep(name):
                    raise NervelinkError(f"{name} cannot be remembered.")
            self._device.configure(**content.settings.given)
            self._device.registers.write(content.registers)
        except NervelinkError as error:
            if type(error) is not NervelinkError:
                raise
            raise NervelinkError(
                f"{self.path}: {error} Or forget that file with `nervelink set --reset`."
            ) from None
        return self

    def can_keep(self, name: str) -> bool:
        register = REGISTERS.get(name)
        return register is None or (
            register.access is Access.SETTING and register.address <= LAST_REMEMBERED
        )

    def change(self, choices: Choices, registers: dict[str, int]) -> None:
        """Give the board these too, and remember them."""
        device, old = self._device, self.content
        before = self._in_force()
        device.configure(**choices.given)
        device.registers.write(registers)
        after = self._in_force()
        settings = {k: v for k, v in old.settings.given.items() if before[k] == after[k]}
        # A choice for several channels or fields stays, with the part that has just changed.
        if old.settings.electrodes:
            settings["electrodes"] = after["electrodes"]
        kept = {
            name: device.registers.last(name)
            for name, value in old.registers.items()
            if name not in registers
            and (name in WHOLE_CHIP_REGISTERS or device.registers.last(name) == value)
        }
        self.content = Content(
            settings=Choices(**settings | choices.given), registers=kept | registers
        )
        self._save()

    def _in_force(self) -> dict[str, Any]:
        settings, registers = self._device.settings, self._device.registers
        # A bypass hides the gain without changing it.
        others = {"gain_db": settings.gain_code, "packet_samples": registers.last("packet_samples")}
        return vars(settings) | others

    def _save(self) -> None:
        draft = self.path.with_suffix(".part")
        try:
            if self.content:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_text(toml_text(self.content.model_dump(mode="json")), encoding="utf-8")
                draft.replace(self.path)
            else:
                self.path.unlink(missing_ok=True)
        except OSError as error:
            raise NervelinkError(
                f"cannot keep the settings in {self.path}: {error.strerror}. "
                f"Name another folder in {FOLDER_VARIABLE}."
            ) from None


def _plain(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_plain, value))
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)
