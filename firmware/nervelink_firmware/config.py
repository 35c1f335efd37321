"""Everything that is decided when the gateware is built."""

import zlib
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from importlib.metadata import version
from ipaddress import IPv4Address
from pathlib import Path

import nervelink_hdl
from nervelink_hdl.dsp.design import Coefficients, WordLengths, design_band_pass
from nervelink_hdl.stim.pulse import Stimulators

from .chips import Chip, load_chip
from .clocks import FRAME_HZ
from .filters import DEFAULT_BAND_HZ, band_registers
from .registers import (
    CHIP_REGISTERS,
    NAME_WORDS,
    REGISTERS,
    TEST_BOARD_REGISTERS,
    Access,
    Feature,
    Register,
)
from .stimulation import Limits, stimulators

DEFAULT_IP = IPv4Address("192.168.77.2")
#: Locally administered: 02, then "NL".
DEFAULT_MAC = 0x02_4E_4C_00_00_01


@dataclass(frozen=True, kw_only=True)
class CoreConfig:
    """The options of one build.

    Attributes
    ----------
    board : the name that the host is told; up to 16 ASCII characters.
    words, lanes : the filter's word lengths, and its folding.
    ceilings : the guard's limits, which a host can only lower.
    shell_id : a checksum of what a board puts around the core; it only enters ``build_id``.
    """

    chip: Chip = field(default_factory=load_chip)
    board: str = "core"
    ip: IPv4Address = DEFAULT_IP
    mac: int = DEFAULT_MAC
    features: Feature = Feature(0)  # noqa: RUF009  (immutable)
    words: WordLengths = field(default_factory=WordLengths)
    lanes: int = 2
    ceilings: Limits = field(default_factory=Limits)
    shell_id: int = 0

    def __post_init__(self) -> None:
        if not self.board.isascii() or len(self.board) > 4 * NAME_WORDS:
            raise ValueError(f"a board's name is up to {4 * NAME_WORDS} ASCII characters")

    @cached_property
    def build_id(self) -> int:
        """Equal for equal sources and options, so that a build can be repeated bit for bit."""
        # Gains and noise are no part of the gateware, so a chip counts by what is.
        chip = (self.chip.fingerprint, self.chip.recording.modulator.overload_run)
        climate_limits = self.chip.test_board.defaults if self.has_test_board else None
        options = [getattr(self, option.name) for option in fields(self) if option.name != "chip"]
        packages = Path(nervelink_hdl.__file__).parent, Path(__file__).parent
        sources = [checksum_of_sources(package, "**/*.py") for package in packages]
        return zlib.crc32(repr((sources, chip, climate_limits, options)).encode())

    @property
    def has_test_board(self) -> bool:
        return Feature.TEST_BOARD in self.features

    @property
    def coefficients(self) -> Coefficients:
        """The filter at reset."""
        return design_band_pass(*DEFAULT_BAND_HZ, FRAME_HZ, self.words).coefficients

    @cached_property
    def stimulators(self) -> Stimulators:
        return stimulators(self.chip, self.ceilings)

    @cached_property
    def registers(self) -> dict[str, Register]:
        """The register map, with this build's defaults and ranges."""
        words, chip = self.words, self.chip.recording
        name = self.board.encode().ljust(4 * NAME_WORDS, b"\0")
        release = bytes(int(part) for part in version("nervelink").split(".")[:3])
        defaults = {
            "build_id": self.build_id,
            "release": int.from_bytes(release, "big"),
            "features": int(self.features),
            "chip_id": self.chip.fingerprint,
            **{
                f"board{n}": int.from_bytes(name[4 * n : 4 * n + 4], "little")
                for n in range(NAME_WORDS)
            },
            "filter_words": (
                words.state_bits | words.fraction_bits << 8 | words.coefficient_bits << 16
            ),
            "mac_low": self.mac & 0xFFFFFFFF,
            "mac_high": self.mac >> 32,
            "ip": int(self.ip),
            **{f"chip{n}": chip.defaults.get(n, 0) for n in range(CHIP_REGISTERS)},
            **band_registers(DEFAULT_BAND_HZ, words),
            **self.ceilings.as_registers(),
            **self.chip.test_board.defaults,
        }
        registers = dict(REGISTERS)
        for key, register in REGISTERS.items():
            if register.default is None:
                registers[key] = register = replace(register, default=defaults[key])
            if key.startswith(("filter_c", "filter_k")):
                registers[key] = replace(register, highest=2 ** (words.coefficient_bits - 1) - 1)
        registers["filter_amplitude"] = replace(
            registers["filter_amplitude"], highest=2 ** (words.fraction_bits + 1) - 1
        )
        # The host has no way to the stimulator's currents but through the guard.
        for address in [*chip.current_registers, chip.fields.bits.address]:
            shadow = registers[f"chip{address}"]
            registers[shadow.name] = replace(shadow, access=Access.CONSTANT)
        for key in (f"chip{address}" for address in chip.signal_path_registers):
            registers[key] = replace(registers[key], moves_thresholds=True)
        if not self.has_test_board:
            for register in TEST_BOARD_REGISTERS:
                registers[register.name] = replace(register, access=Access.CONSTANT, default=0)
        return registers


@cache
def checksum_of_sources(folder: Path, *patterns: str) -> int:
    """The same in any checkout, whatever its line ends."""
    sources = (path for each in patterns for path in sorted(folder.glob(each), key=Path.as_posix))
    return zlib.crc32(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources))
