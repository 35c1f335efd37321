"""What a board is, and how it is set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address

from nervelink_firmware.chips import CHANNELS, PINS, RecordingChip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.cores import WordLengths
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.registers import NAME_WORDS, Feature, chip_registers


@dataclass(frozen=True, kw_only=True)
class Identity:
    """Which gateware a board runs.

    Attributes
    ----------
    build_id : equal for equal sources and build options.
    chip_id : the fingerprint of the chip description that was built in.
    emulated : the chips are played by the FPGA, so no sample comes from an electrode.
    simulated : there is no board at all.
    """

    board: str
    release: str
    build_id: str
    chip_id: str
    mac: str
    ip: str
    emulated: bool
    simulated: bool
    words: WordLengths

    @classmethod
    def of(cls, registers: Mapping[str, int]) -> "Identity":
        name = b"".join(registers[f"board{n}"].to_bytes(4, "little") for n in range(NAME_WORDS))
        state, fraction, coefficient, _ = registers["filter_words"].to_bytes(4, "little")
        mac = (registers["mac_high"] & 0xFFFF) << 32 | registers["mac_low"]
        return cls(
            board="".join(chr(byte) for byte in name if 32 <= byte < 127),
            release=".".join(map(str, registers["release"].to_bytes(4, "big")[1:])),
            build_id=f"{registers['build_id']:08x}",
            chip_id=f"{registers['chip_id']:08x}",
            mac=mac.to_bytes(6, "big").hex(":"),
            ip=str(IPv4Address(registers["ip"])),
            emulated=bool(registers["features"] & Feature.EMULATED),
            simulated=bool(registers["features"] & Feature.SIMULATED),
            words=WordLengths(
                state_bits=state, fraction_bits=fraction, coefficient_bits=coefficient
            ),
        )


@dataclass(frozen=True, kw_only=True)
class Found:
    """A board that answered. Of one that speaks another ``protocol``, no more is known."""

    address: str
    protocol: int
    identity: Identity | None
    owned: bool | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What decides the meaning of a sample.

    Attributes
    ----------
    gain_db : from electrode to modulator; that of ``gain_code``, or 0 with ``bypass``.
    electrodes : the pin of each channel.
    test_input : unless it is 0, the channels hear the test board, and not the electrodes.
    """

    gain_db: float
    gain_code: int
    bypass: bool
    electrodes: tuple[int, ...]
    band_hz: tuple[int, int]
    decimation: int
    test_input: int = 0

    @property
    def rate_hz(self) -> float:
        return FRAME_HZ / self.decimation

    @classmethod
    def of(cls, registers: Mapping[str, int], chip: RecordingChip) -> "Settings":
        in_chip = chip_registers(registers)
        code, bypass = chip.fields.gain.read(in_chip), bool(chip.fields.bypass.read(in_chip))
        return cls(
            gain_db=0.0 if bypass else chip.gains_db[code],
            gain_code=code,
            bypass=bypass,
            electrodes=tuple(field.read(in_chip) for field in chip.fields.electrode),
            band_hz=(registers["band_low_hz"], registers["band_high_hz"]),
            decimation=registers["decimation"],
            test_input=chip.fields.test_input.read(in_chip),
        )


def check_electrodes(electrodes: Sequence[int]) -> None:
    if len(electrodes) != CHANNELS or not all(pin in range(PINS) for pin in electrodes):
        raise NervelinkError(
            f"{list(electrodes)} is no choice of electrodes. "
            f"Give {CHANNELS} pins, each from 0 to {PINS - 1}."
        )
