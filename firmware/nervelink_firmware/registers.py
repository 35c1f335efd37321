"""The register map. Gateware, twin, host and docs are all made from this table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, IntFlag

from nervelink_hdl.bench import sht25, sine
from nervelink_hdl.dsp.design import SECTIONS
from nervelink_hdl.dsp.flagger import HOLD_BITS
from nervelink_hdl.spi.master import TAPS
from nervelink_hdl.spi.reader import Mismatch
from nervelink_hdl.stim.pulse import LimitPorts
from nervelink_hdl.stim.train import TRAINS

from .chips.bench_board import CELSIUS, HUMIDITY_PERCENT, REFERENCES
from .clocks import FRAME_HZ
from .filters import DECIMATIONS
from .protocol import MAX_READ, ROWS, Stream
from .records import Documented
from .stimulation import TRAIN_WORDS, WATCHDOG_MS, Cause


class Access(Enum):
    CONSTANT = "fixed"
    STATUS = "read"
    SETTING = "read, write"
    #: Unlike a setting, it outlives its owner.
    PERSISTENT = "read, write, kept"
    ACTION = "write"


@dataclass(frozen=True)
class Register:
    """One 32-bit register. A write outside ``lowest`` to ``highest`` is refused.

    A ``default`` of None is filled in by the build: see :meth:`CoreConfig.registers`.

    Attributes
    ----------
    disarms : a write first disarms, with this cause, and waits until the chips are at rest.
    moves_thresholds : it does so while a stored train has a threshold, which is a sample value.
    """

    address: int
    name: str
    access: Access
    meaning: str
    highest: int = 2**32 - 1
    lowest: int = 0
    default: int | None = 0
    disarms: Cause = Cause.NONE
    moves_thresholds: bool = False

    @property
    def bits(self) -> int:
        return max(self.highest.bit_length(), 1)

    @property
    def writable(self) -> bool:
        return self.access not in (Access.CONSTANT, Access.STATUS)


class Feature(IntFlag):
    """What a build has, or is."""

    EMULATED = 0x1
    SIMULATED = 0x2
    TEST_BOARD = 0x4


class RunState(Documented):
    IDLE = 0, "no run"
    PROBING = 1, "looking for the chip"
    WARMING = 2, "streaming, while the filter settles"
    RECORDING = 3, "sending data"
    ENDING = 4, "finishing the last rows"


NAME_WORDS = 4
CHIP_REGISTERS = 8
FILTER_SECTIONS = len(SECTIONS)
MIN_DECIMATION, MAX_DECIMATION = min(DECIMATIONS), max(DECIMATIONS)
MAX_SINE_HZ = 80_000
#: What one count of ``sine_step`` adds to the frequency.
SINE_STEP_HZ = FRAME_HZ / sine.TICKS_PER_LEVEL / (1 << sine.PHASE_BITS)

#: The Ethernet stack's strobes. Each has a counter, ``frames_`` and its name.
NET_COUNTERS = {
    "accepted": "UDP datagrams for this board",
    "answered": "ARP requests and pings",
    "ignored": "frames of any other traffic",
    "bad_frame": "frames with a bad FCS, a PHY error or an illegal length",
    "bad_checksum": "frames with a bad IP, UDP or ICMP checksum or length",
    "overrun": "frames dropped for want of room",
    "sent": "frames sent",
}


def wide(values: Mapping[str, int], name: str) -> int:
    """A 64-bit number, from the registers ``NAME_low`` and ``NAME_high``."""
    return values[f"{name}_low"] | values[f"{name}_high"] << 32


def halves(name: str, number: int) -> dict[str, int]:
    """The reverse of :func:`wide`, modulo 2**64."""
    return {f"{name}_low": number % 2**32, f"{name}_high": (number >> 32) % 2**32}


def chip_registers(values: Mapping[str, int]) -> dict[int, int]:
    """The board's shadow copy of the recording chip's registers, by their address in the chip."""
    return {address: values[f"chip{address}"] for address in range(CHIP_REGISTERS)}


def _codes(kind: type[IntEnum]) -> str:
    return ", ".join(f"{member.value} {member.name.lower()}" for member in kind)


def _constant(address: int, name: str, meaning: str, value: int | None = None) -> Register:
    return Register(address, name, Access.CONSTANT, meaning, default=value)


def _status(address: int, name: str, meaning: str, bits: int = 32) -> Register:
    return Register(address, name, Access.STATUS, meaning, 2**bits - 1)


def _setting(
    address: int,
    name: str,
    meaning: str,
    highest: int = 2**32 - 1,
    *,
    lowest: int = 0,
    default: int | None = 0,
) -> Register:
    return Register(address, name, Access.SETTING, meaning, highest, lowest, default)


def _action(address: int, name: str, meaning: str, highest: int = 1) -> Register:
    return Register(address, name, Access.ACTION, meaning, highest)


def _disarming(*registers: Register, cause: Cause = Cause.RECONFIGURED) -> list[Register]:
    return [replace(register, disarms=cause) for register in registers]


def _moving_thresholds(*registers: Register) -> list[Register]:
    return [replace(register, moves_thresholds=True) for register in registers]


_IDENTITY = [
    _constant(0x00, "build_id", "a checksum of the gateware's source and build options"),
    _constant(0x01, "release", "the nervelink release: major, minor and patch in bytes 2, 1, 0"),
    _constant(0x02, "features", "bit 0: emulated chips; 1: a simulation; 2: the test board"),
    _constant(0x03, "chip_id", "the fingerprint of the chip description that was built in"),
    *(
        _constant(0x04 + n, f"board{n}", f"the board's name in ASCII, bytes {4 * n} to {4 * n + 3}")
        for n in range(NAME_WORDS)
    ),
    _constant(0x08, "filter_words", "the filter's state, fraction and coefficient bits, by byte"),
    _constant(0x09, "mac_low", "the MAC address, low 32 bits"),
    _constant(0x0A, "mac_high", "the MAC address, high 16 bits"),
    Register(
        0x0B,
        "ip",
        Access.PERSISTENT,
        "the IPv4 address; a new one holds from the end of the lease until power is lost",
        default=None,
    ),
    _status(0x0C, "claims", "grows by 1 with each lease, from a value that no restart repeats"),
    _status(0x0D, "owned", "a host holds the lease", 1),
    _status(0x0E, "run_state", _codes(RunState), 3),
    _status(0x0F, "chip_found", "the recording chip answered the last probe, and has not gone", 1),
]
IDENTITY_REGISTERS = len(_IDENTITY)

_LINK = [
    *(
        _status(0x10 + n, f"frames_{name}", meaning)
        for n, (name, meaning) in enumerate(NET_COUNTERS.items())
    ),
    _status(0x17, "bad_datagrams", "datagrams that were no command, and got no reply", 16),
    _setting(0x18, "lease_ms", "the owner's longest silence", 60_000, lowest=100, default=2000),
    _setting(
        0x19,
        "packet_samples",
        "rows in a packet of samples",
        ROWS[Stream.SAMPLES].per_packet,
        lowest=1,
        default=32,
    ),
    _setting(0x1A, "first_row", "the number of each stream's first row in a run"),
    _setting(0x1B, "first_time_low", "the time of a run's first frame, low word"),
    _setting(0x1C, "first_time_high", "the time of a run's first frame, high word"),
    _setting(0x1D, "last_time_low", "the run ends after this frame, low word", default=2**32 - 1),
    _setting(0x1E, "last_time_high", "the run ends after this frame, high word", default=2**32 - 1),
]

_CHIP = [
    *(
        _setting(0x20 + n, f"chip{n}", f"the recording chip's register {n}", 0xFFFF, default=None)
        for n in range(CHIP_REGISTERS)
    ),
    _action(0x28, "probe", "between runs: rewrite the chip's registers, and look for it again"),
    _status(0x29, "spi_tap", "where MISO is sampled, in steps of 6.25 ns", 5),
    _status(0x2A, "spi_window", "how many sampling points worked in the last probe", 5),
    _setting(0x2B, "spi_manual", "from the next probe on, sample at `spi_manual_tap`", 1),
    _setting(0x2C, "spi_manual_tap", "a sampling point chosen by hand", TAPS - 1),
    _setting(
        0x2D,
        "silence_frames",
        "the chip is lost after this many frames of all zeros or all ones; 0 for never",
        0xFFFF,
        default=20_000,
    ),
    _status(0x2E, "spi_mismatch", f"why the last probe refused the chip: {_codes(Mismatch)}", 3),
    _status(0x2F, "leases", "leases granted since reset", 16),
]

_FRAMES = 2**HOLD_BITS - 1
_FILTER = _moving_thresholds(
    *(
        _setting(base + n, f"filter_{name}{n}", f"section {n}'s coefficient {name}", default=None)
        for base, name in ((0x30, "c"), (0x38, "k"))
        for n in range(FILTER_SECTIONS)
    ),
    _setting(0x40, "filter_amplitude", "what a modulator bit enters the filter as", default=None),
    _setting(
        0x41,
        "decimation",
        "frames a sample",
        MAX_DECIMATION,
        lowest=MIN_DECIMATION,
        default=MAX_DECIMATION,
    ),
    _setting(0x42, "band_low_hz", "the lower corner, as a label", 0xFFFF, default=None),
    _setting(0x43, "band_high_hz", "the upper corner, as a label", 0xFFFF, default=None),
    _action(
        0x44, "filter_load", "in a run: take registers 0x30 to 0x43 all at once, as START does"
    ),
    _setting(0x45, "glitch_frames", "how long a stolen frame flags samples", _FRAMES, default=None),
    _setting(0x46, "settle_frames", "how long any other cause does", _FRAMES, default=None),
)
_WARM_UP = _setting(
    0x47, "warmup_frames", "frames filtered before a run's first", _FRAMES, default=None
)


def _limit(address: int, name: str, meaning: str, *, default: int | None = None) -> Register:
    """Past its ceiling, a limit changes nothing. By default it is as high as can be."""
    highest = 2 ** LimitPorts[name].width - 1
    default = highest if default is None else default
    return _setting(address, f"limit_{name}", meaning, highest, default=default)


_STIMULATION = [
    _status(0x70, "stim_armed", "the guard lets pulses start", 1),
    _status(0x71, "stim_switch", "the arm switch is closed", 1),
    _status(0x72, "stim_active", "bit n: train n has pulses to come; bit 4: one is under way", 5),
    _status(0x73, "stim_fault", "the latched fault, or 0", 4),
    _status(0x74, "stim_cause", "why the guard was last disarmed", 3),
    _action(0x75, "stim_arm", "arm, if the switch is closed and no fault is latched"),
    _action(0x76, "stim_clear", "clear the latched fault"),
    _action(
        0x77, "stim_command", "bit n starts train n, if its source is a command", 2**TRAINS - 1
    ),
    *_disarming(
        _setting(0x78, "stim_low_voltage", "use the recording chip's own stimulator", 1),
        _setting(0x79, "stim_boosters", "the booster register's value while armed in a run", 0xFFF),
        _setting(0x7A, "stim_patience_ticks", "how long a pulse waits for its voltage", 2**20 - 1),
        _setting(
            0x7B, "stim_blanking_frames", "no threshold triggers this long after a pulse", 2**21 - 1
        ),
        _setting(0x7C, "stim_tap", "as `spi_tap`, for the high-voltage chip", TAPS - 1, default=10),
    ),
    _setting(
        0x7D,
        "watchdog_ms",
        "disarm after the owner has been silent this long",
        WATCHDOG_MS,
        lowest=1,
        default=WATCHDOG_MS,
    ),
    _status(0x7E, "stim_recovering", "bit n: train n is in its refractory time", TRAINS),
    _status(0x7F, "stim_enable", "the pin: armed, or the chips are not yet at rest", 1),
    *_disarming(
        _limit(0x80, "level", "the most current, in the stimulator's steps"),
        _limit(0x81, "charge", "the most charge in a phase, in steps times beats"),
        _limit(0x82, "phase_beats", "the longest phase"),
        _limit(0x83, "period_frames", "the shortest period on one electrode", default=0),
    ),
    _constant(0x84, "ceiling_current_na", "the build's ceiling on current"),
    _constant(0x85, "ceiling_charge_pc", "the build's ceiling on charge in a phase"),
    _constant(0x86, "ceiling_phase_ns", "the build's ceiling on a phase's length"),
    _constant(0x87, "ceiling_rate_millihz", "the build's ceiling on an electrode's pulse rate"),
    _constant(0x88, "stim_revision", "0 in gateware that lacks the next two, and `train12`", 1),
    _status(0x89, "stim_stops", "HALTs answered since reset", 16),
    _action(0x8A, "stim_stops_seen", "refused if below `stim_stops`, and so ends a WRITE", 0xFFFF),
    *(_setting(0x90 + n, f"train{n}", f"word {n} of a train") for n in range(TRAIN_WORDS)),
    *_disarming(
        _action(0x9F, "train_store", "make those words the train of this number", TRAINS - 1),
        cause=Cause.COMMANDED,
    ),
]

_READING = 2**sht25.READING_BITS - 1
#: In a build without the test board, each of these is a constant 0.
TEST_BOARD_REGISTERS = [
    *_moving_thresholds(
        *(
            _setting(
                0x50 + n, f"reference_{name}", f"the {name} reference's code", 0xFFFF, default=None
            )
            for n, name in enumerate(REFERENCES)
        )
    ),
    _setting(
        0x53,
        "sine_step",
        "the sine's frequency; 2**32 would be 500 kHz",
        round(MAX_SINE_HZ / SINE_STEP_HZ),
    ),
    _setting(0x54, "sine_amplitude", "the sine's peak, in steps of one DAC; 0 for none", 0xFFFF),
    _setting(0x55, "attenuate", "the sine goes through the attenuator", 1),
    _status(0x58, "sensor_state", f"the climate sensor: {_codes(sht25.SensorState)}", 2),
    _status(0x59, "sensor_failures", "attempts to read it that failed", 16),
    _status(0x5A, "temperature", f"°C = {CELSIUS.formula}", sht25.READING_BITS),
    _status(0x5B, "humidity", f"%RH = {HUMIDITY_PERCENT.formula}", sht25.READING_BITS),
    # Were a claim to reset a raised limit, it would latch a fault before the host could write.
    *(
        Register(
            0x5C + n,
            f"max_{name}",
            Access.PERSISTENT,
            f"the highest safe `{name}`; the client writes it after each claim",
            _READING,
            default=None,
        )
        for n, name in enumerate(("temperature", "humidity"))
    ),
    _status(0x5E, "climate_unsafe", "a limit is passed or the sensor is lost: no stimulation", 1),
]

REGISTERS = {
    register.name: register
    for register in [
        *_IDENTITY,
        *_LINK,
        *_CHIP,
        *_FILTER,
        _WARM_UP,
        *TEST_BOARD_REGISTERS,
        *_STIMULATION,
    ]
}
ADDRESSES = MAX_READ
