"""The whole design, without pins or clock generators."""

from amaranth import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from nervelink_hdl.net import PhySignature
from nervelink_hdl.spi.framing import Pins

from ..config import CoreConfig
from ..protocol import Stream
from ..registers import RunState
from .acquisition import Acquisition
from .bench_board import BenchBoard
from .commands import Commands
from .lease import Lease
from .link_budget import LinkBudget
from .network import Network
from .pins import PanelPins, TestBoardPins
from .register_file import RegisterFile
from .run import RunControl, Timing
from .sender import Sender
from .stimulation import Stimulation
from .stop import StopSpotter
from .streams import Streams


class Core(wiring.Component):
    """What every board runs and the ``rtl`` engine simulates, in one 80 MHz domain::

        chip ◄═► acquisition ──────┬──► streams ─► sender ─► network ◄═► PHY
                      ▲            ▼       ▲          ▲         │
        stimulator ◄══╧═══════ stimulation ┘        lease       │
                                   ▲                  ▲         │
        run, registers ◄────── commands ◄─────────────┴─────────┘

    Members
    -------
    chip, stimulator : the two chips' SPI.
    panel : the arm switch, digital inputs, pulse marker, enable and heartbeat.
    test_board : idle unless the build has that feature.
    phy : to a PHY adapter.
    timing : the frame clock and the state of the run, for lamps and simulations.
    chip_found, armed : for lamps.
    uptime : for simulations: see :class:`Lease`.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                "chip": Out(Pins),
                "stimulator": Out(Pins),
                "panel": Out(PanelPins),
                "test_board": Out(TestBoardPins),
                "phy": Out(PhySignature),
                "timing": Out(Timing),
                "chip_found": Out(1),
                "armed": Out(1),
                "uptime": In(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config = self.config
        m.submodules.registers = registers = RegisterFile(
            config.registers, raised=["decimation", "packet_samples", "stim_stops_seen"]
        )
        m.submodules.network = network = Network(config, registers)
        m.submodules.commands = commands = Commands()
        m.submodules.spotter = StopSpotter()
        m.submodules.lease = lease = Lease()
        m.submodules.run = run = RunControl()
        m.submodules.acquisition = acquisition = Acquisition(config, registers)
        m.submodules.stimulation = stimulation = Stimulation(config, registers)
        reports = [acquisition.writes, acquisition.loads, *stimulation.reports, run.stopped]
        if config.has_test_board:
            m.submodules.test_board = BenchBoard(config.chip.test_board, registers)
            reports.insert(-1, m.submodules.test_board.climate)
        m.submodules.streams = streams = Streams(
            event_sources=len(reports), test_board=config.has_test_board
        )
        m.submodules.sender = sender = Sender()
        connect(m, run.timing, acquisition.timing, stimulation.timing, flipped(self.timing))

        # The way of the data.
        connect(m, flipped(self.chip), acquisition.pins)
        connect(m, acquisition.samples, streams.samples)
        connect(m, acquisition.bits, streams.bits)
        for history, port in zip(streams.histories, sender.histories, strict=True):
            connect(m, history, port)
        connect(m, sender.o, network.data)
        connect(m, flipped(self.phy), network.phy)

        # The way of the commands.
        connect(m, network.commands, commands.i)
        connect(m, commands.o, network.replies)
        connect(m, commands.bus, registers.bus)
        connect(m, commands.lease, lease.port)
        connect(m, commands.run, run.port)
        connect(m, commands.resend, sender.resend)

        # The way of the pulses.
        connect(m, acquisition.samples, stimulation.samples)
        connect(m, flipped(self.stimulator), stimulation.pins)
        connect(m, flipped(self.panel), stimulation.panel)
        connect(m, stimulation.low_voltage, acquisition.urgent)

        # The way of the events.
        for source, port in zip(reports, streams.events, strict=True):
            connect(m, source, port)

        self._join_ownership(m)
        self._join_run(m)
        self._join_streams(m)
        self._join_stimulation(m)
        self._join_stopping(m)
        self._add_link_budget(m)
        if config.has_test_board:
            self._join_test_board(m)
        return m

    def _join_ownership(self, m: Module) -> None:
        blocks = m.submodules
        registers, lease = blocks.registers, blocks.lease
        m.d.comb += [
            lease.lease_ms.eq(registers.lease_ms),
            lease.uptime.eq(self.uptime),
            lease.heard.eq(blocks.network.queued),
            registers.restore.eq(lease.port.grant),
            registers.claims.eq(lease.port.claims),
            registers.owned.eq(lease.port.owned),
            blocks.sender.peer.eq(lease.peer),
            blocks.sender.lease.eq(lease.port.token),
        ]
        # The wait lets the last owner's last reply leave from the address that it knows.
        m.d.sync += blocks.network.adopt_ip.eq(~lease.port.owned & (lease.quiet_ms == 1))
        for counter, strobe in (
            (registers.bad_datagrams, blocks.commands.bad_datagram),
            (registers.leases, lease.port.grant),
            (registers.stim_stops, blocks.commands.halted),
        ):
            with m.If(strobe):
                m.d.sync += counter.eq(counter + 1)

    def _join_run(self, m: Module) -> None:
        blocks = m.submodules
        registers, run, acquisition = blocks.registers, blocks.run, blocks.acquisition
        m.d.comb += [
            run.first_time.eq(Cat(registers.first_time_low, registers.first_time_high)),
            run.last_time.eq(Cat(registers.last_time_low, registers.last_time_high)),
            run.warmup_frames.eq(registers.warmup_frames),
            run.probing.eq(acquisition.probing),
            run.found.eq(acquisition.found),
            run.lease_ended.eq(blocks.lease.expired),
            run.chip_lost.eq(acquisition.lost),
            run.stimulating.eq(registers.stim_enable),
            run.settled.eq(blocks.streams.events_idle & blocks.stimulation.settled),
            acquisition.probe.eq(run.probe),
            blocks.commands.busy.eq(run.busy | acquisition.busy | blocks.stimulation.pending),
            registers.run_state.eq(run.state),
            self.chip_found.eq(registers.chip_found),
        ]

    def _join_streams(self, m: Module) -> None:
        blocks = m.submodules
        registers, run, acquisition = blocks.registers, blocks.run, blocks.acquisition
        streams, sender = blocks.streams, blocks.sender
        m.d.comb += [
            streams.wanted.eq(run.streams | run.port.active << Stream.EVENTS),
            streams.restart.eq(run.restart),
            streams.origin.eq(registers.first_row),
            streams.now.eq(run.timing.time),
            streams.recording.eq(run.timing.recording),
            streams.filter_time.eq(acquisition.time),
            streams.kept.eq(acquisition.kept),
            streams.bits_recorded.eq(acquisition.bits_recorded),
            sender.restart.eq(run.restart),
            sender.origin.eq(registers.first_row),
            sender.flush.eq(run.state == RunState.IDLE),
            sender.packet_samples.eq(registers.packet_samples),
            sender.run.eq(run.number),
            sender.decimation.eq(acquisition.decimation),
        ]

    def _join_stimulation(self, m: Module) -> None:
        blocks = m.submodules
        stimulation, acquisition = blocks.stimulation, blocks.acquisition
        m.d.comb += [
            stimulation.chip_mute.eq(acquisition.mute),
            stimulation.owned.eq(blocks.lease.port.owned),
            stimulation.quiet_ms.eq(blocks.lease.quiet_ms),
            stimulation.kept.eq(acquisition.kept),
            stimulation.filter_time.eq(acquisition.time),
            acquisition.stimulating.eq(stimulation.busy),
            acquisition.artefact.eq(stimulation.flowing),
            self.armed.eq(blocks.registers.stim_armed),
        ]

    def _join_stopping(self, m: Module) -> None:
        blocks = m.submodules
        registers, commands, spotter = blocks.registers, blocks.commands, blocks.spotter
        stimulation, lease = blocks.stimulation, blocks.lease.port
        m.d.comb += [
            spotter.glimpse.eq(blocks.network.glimpse),
            spotter.owned.eq(lease.owned),
            spotter.token.eq(lease.token),
            commands.queued.eq(blocks.network.queued),
            commands.interrupted.eq(spotter.halt),
            commands.enabled.eq(registers.stim_enable),
            stimulation.halt.eq(commands.halt | spotter.halt),
            stimulation.hold.eq(commands.hold | spotter.hold),
            stimulation.reconfigure.eq(commands.reconfigure),
            stimulation.overtaken.eq(commands.overtaken),
            registers.least.stim_stops_seen.eq(registers.stim_stops),
        ]

    def _add_link_budget(self, m: Module) -> None:
        m.submodules.budget = budget = LinkBudget()
        registers, run = m.submodules.registers, m.submodules.run
        m.d.comb += [
            budget.streams.eq(Mux(run.port.active, run.streams, 0)),
            budget.decimation.eq(registers.decimation),
            budget.active_decimation.eq(m.submodules.acquisition.decimation),
            budget.packet_samples.eq(registers.packet_samples),
            run.exceeds_link.eq(budget.exceeded),
            registers.least.decimation.eq(budget.least_decimation),
            registers.least.packet_samples.eq(budget.least_packet_samples),
        ]

    def _join_test_board(self, m: Module) -> None:
        blocks = m.submodules
        bench, run = blocks.test_board, blocks.run
        connect(m, flipped(self.test_board), bench.pins)
        connect(m, run.timing, bench.timing)
        connect(m, bench.words, blocks.streams.test_point)
        m.d.comb += [
            bench.capturing.eq(run.port.active & run.streams[Stream.TEST_POINT]),
            blocks.stimulation.unsafe_climate.eq(bench.unsafe),
        ]
