"""The table of ``registers.md``."""

from nervelink_firmware.config import CoreConfig
from nervelink_firmware.registers import Access, Register

from .markdown import table


def registers() -> str:
    in_order = sorted(CoreConfig().registers.values(), key=lambda register: register.address)
    return table(("Address", "Name", "Access", "Range", "Default", "Meaning"), map(_row, in_order))


def _row(register: Register) -> tuple[str, ...]:
    limited = register.writable and (register.lowest, register.highest) != (0, 2**32 - 1)
    has_default = register.writable and register.access is not Access.ACTION
    return (
        f"0x{register.address:02X}",
        f"`{register.name}`",
        register.access.value,
        f"{register.lowest}–{_number(register.highest)}" if limited else "",
        _number(register.default or 0) if has_default else "",
        register.meaning + _disarming(register),
    )


def _disarming(register: Register) -> str:
    return (
        "; **disarms**"
        if register.disarms
        else "; **disarms a threshold**" * register.moves_thresholds
    )


def _number(value: int) -> str:
    return f"0x{value:X}" if value >> 28 else str(value)
