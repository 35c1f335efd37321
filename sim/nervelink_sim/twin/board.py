"""The twin of the core: commands, lease and registers."""

import struct
from collections.abc import Callable, Mapping

from nervelink_firmware import link, protocol
from nervelink_firmware.clocks import CLOCKS_PER_FRAME, FRAMES_PER_MS
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.events import StopReason
from nervelink_firmware.protocol import (
    COMMAND,
    HALT_OPTIONS,
    HALT_REACH,
    REPLY_HEADER,
    REQUEST,
    RUN,
    SEQUENCED,
    SPAN,
    WRAP,
    Command,
    Status,
    Stream,
)
from nervelink_firmware.registers import ADDRESSES, IDENTITY_REGISTERS, Access, RunState
from nervelink_firmware.stimulation import FRAME_TICKS, Cause, Fault
from nervelink_hdl.stim.pulse import ELECTRODES

from ..engine import HOST, Engine, Peer
from ..scene import Scene
from .bench_board import ClimateWatch
from .guard import Arming
from .probe import BIT_TAPS as BIT_TAPS
from .probe import probe
from .run import Run
from .streams import Streams
from .trains import has_threshold, train_in

#: From the start of a simulated frame until the guard sees the arm switch.
SWITCH_TICKS = 2


class ModelEngine(Engine):
    """Answers as the gateware does. Commands take no time, and there is no Ethernet below UDP."""

    step_frames = 16_000

    def __init__(self, config: CoreConfig, scene: Scene) -> None:
        super().__init__(config, scene)
        self._by_address = {register.address: register for register in config.registers.values()}
        self._outbox: list[tuple[bytes, Peer]] = []
        self._runs = 0
        self._restart()

    def _restart(self) -> None:
        config, scene = self.config, self.scene
        self._registers = {name: r.default or 0 for name, r in config.registers.items()}
        self._registers["claims"] = scene.draw_uptime_clocks()
        self._started_frame = self.frames
        self._last_halt: int | None = None
        self._rested_ticks, self._origin_tick = [0] * ELECTRODES, 0
        self._owner, self._token, self._heard_frame = HOST, 0, 0
        self._last_sequence, self._last_result = 0, (Status.OK, 0)
        self._streams = Streams(run=0, first_row=0, decimation=self._registers["decimation"])
        self._run: Run | None = None
        self._climate = ClimateWatch(scene, self._registers) if config.has_test_board else None
        self._arming = Arming(self._registers)
        self._trains: dict[int, dict[str, int]] = {}
        self._probe()

    def advance(self, frames: int) -> list[tuple[bytes, Peer]]:
        if self.scene.in_reset:
            self.frames, frames = self.frames + frames, 0
            self._restart()
        registers = self._registers
        while frames:
            self._watch()
            expiry, silent = (self._silent_frame(name) for name in ("lease_ms", "watchdog_ms"))
            until = min(expiry, silent) if self._arming.armed else expiry
            count = max(min(frames, until - self.frames), 1) if registers["owned"] else frames
            if self._climate:
                count = min(count, self._climate.frames_left)
            if self._run:
                self._run.advance(count)
            if self._climate:
                self._climate.advance(count)
            self.frames += count
            frames -= count
            if registers["owned"] and self.frames >= expiry:
                registers["owned"] = 0
                self._watch()
                self._stop(StopReason.LEASE_ENDED)
            self._send_rows()
        sent, self._outbox = self._outbox, []
        return sent

    def send(self, datagram: bytes, peer: Peer = HOST) -> None:
        if self.scene.in_reset:
            return
        if not 0 < len(datagram) <= protocol.MAX_DATAGRAM_BYTES:
            self._count("frames_ignored")
            return
        if not self._registers["frames_accepted"]:
            self._count("claims", (self.frames - self._started_frame) * CLOCKS_PER_FRAME)
        self._count("frames_accepted")
        self._watch()
        command = COMMAND.unpack(datagram)
        if (
            len(datagram) < COMMAND.size
            or command["magic"] != protocol.MAGIC
            or command["kind"] >= protocol.REPLY
        ):
            self._count("bad_datagrams")
            return
        outcome = self._carry_out(command, datagram[COMMAND.size :], peer)
        if outcome is not None:
            status, written, addresses = outcome
            header = REPLY_HEADER.pack(
                magic=protocol.MAGIC,
                version=protocol.VERSION,
                kind=command["kind"] | protocol.REPLY,
                lease=command["lease"],
                sequence=command["sequence"],
                status=status,
                written=written,
            )
            values = [self._read(address) for address in addresses]
            self._post(header + struct.pack(f"<{len(values)}I", *values), peer)

    def _carry_out(
        self, command: dict[str, int], body: bytes, peer: Peer
    ) -> tuple[Status, int, range] | None:
        """The reply's status, its count of writes, and the registers that it carries."""
        kind, argument = command["kind"], command["argument"]
        nothing = range(0)
        if command["version"] != protocol.VERSION:
            return Status.BAD_VERSION, 0, nothing
        if kind not in list(Command) or (body and kind != Command.WRITE):
            return Status.BAD_COMMAND, 0, nothing
        from_owner = self._registers["owned"] and command["lease"] == self._token
        if from_owner:
            self._heard_frame = self.frames

        match kind:
            case Command.IDENTIFY:
                return Status.OK, 0, range(IDENTITY_REGISTERS)
            case Command.READ:
                span = SPAN.decode(argument)
                addresses = range(span["address"], span["address"] + span["count"])
                if not addresses or addresses.stop > ADDRESSES:
                    return Status.BAD_COMMAND, 0, nothing
                return Status.OK, 0, addresses
            case Command.HALT:
                self._halt(command, bool(from_owner))
                return Status.OK, 0, nothing
            case Command.CLAIM:
                return Status.OK if from_owner else self._claim(command, peer), 0, nothing
        if not from_owner:
            return Status.NOT_OWNER, 0, nothing
        if kind in SEQUENCED:
            return *self._once(command, body), nothing
        if kind == Command.RESEND:
            request = REQUEST.decode(argument)
            if request["stream"] >= len(Stream):
                return Status.BAD_COMMAND, 0, nothing
            stream, first = Stream(request["stream"]), command["sequence"]
            packet = self._streams.packet_again(self._token, stream, first, request["rows"])
            self._post(packet, self._owner)
            return None
        return Status.OK, 0, nothing

    def _halt(self, command: dict[str, int], from_owner: bool) -> None:
        def halt() -> None:
            self._arming.disarm(Cause.COMMANDED)
            foreign = self._registers["owned"] and not from_owner
            if foreign or HALT_OPTIONS.decode(command["argument"])["hold"]:
                self._arming.latch(Fault.STOPPED)

        self._order(halt)
        self._count("stim_stops")
        if from_owner and not self._overtaken(command["sequence"]):
            self._last_halt = command["sequence"]

    def _overtaken(self, sequence: int) -> bool:
        return self._last_halt is not None and 0 < (self._last_halt - sequence) % WRAP < HALT_REACH

    def _claim(self, command: dict[str, int], peer: Peer) -> Status:
        registers = self._registers
        if registers["owned"]:
            return Status.OWNED
        if not command["lease"]:
            return Status.BAD_COMMAND
        if command["argument"] != registers["claims"]:
            return Status.STALE
        self._owner, self._token, self._heard_frame = peer, command["lease"], self.frames
        self._last_sequence, self._last_result = command["sequence"], (Status.OK, 0)
        registers["owned"] = 1
        self._trains.clear()
        self._last_halt = None
        self._count("claims")
        self._count("leases")
        for name, register in self.config.registers.items():
            if register.access is Access.SETTING:
                registers[name] = register.default or 0
        self._probe()
        return Status.OK

    def _once(self, command: dict[str, int], body: bytes) -> tuple[Status, int]:
        ahead_by = (command["sequence"] - self._last_sequence) % WRAP
        if ahead_by >= WRAP // 2:
            return Status.STALE, 0
        if ahead_by:
            self._last_sequence, self._last_result = command["sequence"], (Status.OK, 0)
            if command["kind"] == Command.WRITE:
                self._last_result = self._write_all(body)
            elif command["kind"] == Command.START:
                self._last_result = self._start(**RUN.decode(command["argument"])), 0
            else:
                self._stop(StopReason.COMMANDED)
                self._send_rows()
                self._registers["owned"] = int(command["kind"] != Command.RELEASE)
        return self._last_result

    def _write_all(self, body: bytes) -> tuple[Status, int]:
        pairs = list(struct.iter_unpack("<II", body[: len(body) - len(body) % 8]))
        for written, (address, value) in enumerate(pairs):
            register = self._by_address.get(address)
            if not (
                register and register.writable and register.lowest <= value <= register.highest
            ):
                return Status.REFUSED, written
            if self._run and not self._fits(self._run.wanted, {register.name: value}):
                return Status.REFUSED, written
            if register.name == "stim_stops_seen" and value < self._registers["stim_stops"]:
                return Status.REFUSED, written
            if register.moves_thresholds and any(map(has_threshold, self._trains.values())):
                self._disarm(Cause.RECONFIGURED)
            elif register.disarms:
                self._disarm(register.disarms)
            self._registers[register.name] = value
            self._act_on(register.name)
            self._watch_climate()
        return Status.BAD_COMMAND if len(body) % 8 else Status.OK, len(pairs)

    def _fits(self, streams: int, change: Mapping[str, int]) -> bool:
        """The link could carry these streams after ``change``."""
        registers = {**self._registers, **change}
        decimation = registers["decimation"]
        if "packet_samples" in change:
            decimation = min(decimation, self._streams.decimation)
        return link.fits(streams, decimation=decimation, packet_samples=registers["packet_samples"])

    def _act_on(self, name: str) -> None:
        if name.startswith(("stim_", "train_")):
            self._act_on_stimulation(name, self._registers[name])
        elif self._run is None:
            if name == "probe":
                self._probe()
        elif name == "filter_load":
            self._run.load_filter()
        elif name.startswith("chip"):
            self._run.stale.add(int(name.removeprefix("chip")))

    def _act_on_stimulation(self, name: str, value: int) -> None:
        if name == "train_store":
            self._trains[value] = train_in(self._registers)
        elif not value or self._overtaken(self._last_sequence):
            return
        elif name == "stim_arm":
            self._order(self._arming.arm)
        elif name == "stim_clear":
            self._order(self._clear)
        elif name == "stim_command" and self._run:
            self._run.stimulation.command(value)

    def _clear(self) -> None:
        self._arming.clear()
        if self._climate and self._climate.judge():
            self._arming.latch(Fault.CLIMATE)

    def _silent_frame(self, limit: str) -> int:
        return self._heard_frame + self._registers[limit] * FRAMES_PER_MS

    def _watch(self) -> None:
        """The reasons to disarm that come without a command."""
        self._watch_climate()
        self._registers["stim_switch"] = int(self.scene.arm_switch)
        if not self.scene.arm_switch:
            self._disarm(Cause.SWITCH, SWITCH_TICKS)
        elif not self._registers["owned"] or self.frames >= self._silent_frame("watchdog_ms"):
            self._disarm(Cause.HOST_SILENT)

    def _watch_climate(self) -> None:
        def trip() -> None:
            self._arming.latch(Fault.CLIMATE)
            self._arming.disarm(Cause.FAULT)

        if self._climate and self._climate.judge() and not self._registers["stim_fault"]:
            self._order(trip)

    def _disarm(self, cause: Cause, late_ticks: int = 0) -> None:
        if self._arming.armed:
            self._order(lambda: self._arming.disarm(cause), late_ticks)

    def _order(self, change: Callable[[], object], late_ticks: int = 0) -> None:
        if self._run and self._run.ended is None:
            self._run.stimulation.order(change, late_ticks)
        else:
            change()

    def _read(self, address: int) -> int:
        register = self._by_address.get(address)
        if register is None or register.access is Access.ACTION:
            return 0
        if register.name == "run_state" and self._run:
            return RunState.WARMING if self._run.warming else RunState.RECORDING
        if register.name == "stim_active" and self._run:
            return self._run.stimulation.active
        if register.name == "stim_recovering" and self._run:
            return self._run.stimulation.recovering
        if register.name == "stim_enable":
            return self._run.stimulation.enabled if self._run else self._arming.armed
        return self._registers[register.name]

    def _probe(self) -> None:
        self._registers.update(probe(self.config.chip.recording, self.scene, self._registers))

    def _start(self, streams: int, run: int) -> Status:
        registers = self._registers
        if self._run:
            return Status.RUNNING
        self._probe()
        if streams & (1 << len(Stream)) - 1 & ~(1 << Stream.EVENTS) and not registers["chip_found"]:
            return Status.NO_CHIP
        if not self._fits(streams, {}):
            return Status.TOO_FAST
        self._streams = Streams(
            run=run, first_row=registers["first_row"], decimation=registers["decimation"]
        )
        earlier_tick = self._origin_tick
        self._origin_tick = (self.frames + registers["warmup_frames"]) * FRAME_TICKS
        self._rested_ticks = [
            tick + earlier_tick - self._origin_tick for tick in self._rested_ticks
        ]
        self._run = Run(
            self.config,
            self.scene,
            registers,
            self._streams,
            wanted=streams,
            number=self._runs,
            chip_found=bool(registers["chip_found"]),
            trains=self._trains,
            currents=self._currents,
            rested_ticks=self._rested_ticks,
        )
        return Status.OK

    def _stop(self, reason: StopReason) -> None:
        if self._run:
            self._run.stop(reason)

    def _send_rows(self) -> None:
        if self._run and self._run.ended is not None:
            if self._run.ended is StopReason.CHIP_LOST:
                self._registers["chip_found"] = 0
            self._runs += self._run.recorded
            self._run = None
        samples = self._registers["packet_samples"]
        for packet in self._streams.new_packets(self._token, samples, flush=self._run is None):
            self._post(packet, self._owner)

    def _post(self, datagram: bytes, peer: Peer) -> None:
        self._outbox.append((datagram, peer))
        self._count("frames_sent")

    def _count(self, name: str, more: int = 1) -> None:
        self._registers[name] = (self._registers[name] + more) & self.config.registers[name].highest
