"""Joins the simulated gateware to the analogue models, and to the host's datagrams."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from nervelink_firmware.clocks import CLOCKS_PER_FRAME, FRAMES_PER_MS
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.protocol import PORT
from nervelink_hdl.bench.sine import TICKS_PER_LEVEL

from ..engine import HOST, Engine, Peer
from ..models.amplifiers import UNDRIVEN, BenchDrive
from ..models.stimulators import Drive, status_words
from ..playback import Playback
from ..scene import Scene, SensorFault
from . import compiler, ethernet
from .bench import LONGEST_DELAY
from .harness import Controls, ConverterSettings, Harness, Inputs, SensorSettings, Watched

BLOCK_FRAMES = 2000
#: The core's clock in which a frame begins on the pins, and so on the recording's clock.
FIRST_BIT_CLOCK = 3


class RtlEngine(Engine):
    """Every datagram goes through the MII pins, and every bit through the SPI pins.

    Attributes
    ----------
    address : where :meth:`send` addresses its datagrams.
    """

    def __init__(
        self,
        config: CoreConfig,
        scene: Scene,
        *,
        vcd: Path | None = None,
        on_compile: Callable[[], object] | None = None,
    ) -> None:
        super().__init__(config, scene)
        self.address = Peer(str(config.ip), PORT)
        library = compiler.library(
            config,
            trace=vcd is not None,
            on_compile=on_compile,
            framing=scene.framing,
            resettable=scene.resettable,
        )
        self._resettable = scene.resettable
        self._uptime_clocks = scene.draw_uptime_clocks()
        self._playback: Playback | None = None
        self._harness = Harness(library, self._controls(), vcd)
        self._runs = self._origin_frame = 0
        self.step_frames, self._bet_frames = 200, BLOCK_FRAMES
        self._drive, self._statuses = Drive(), status_words(config.chip.stimulator)

    def send(self, datagram: bytes, peer: Peer = HOST) -> None:
        self.send_ethernet(ethernet.udp_frame(datagram, peer, self.config.mac, self.address))

    def advance(self, frames: int) -> list[tuple[bytes, Peer]]:
        return [
            found
            for frame in self.advance_ethernet(frames)
            if (found := ethernet.udp_payload(frame))
        ]

    def send_ethernet(self, frame: bytes) -> None:
        """Queue any Ethernet frame, given without preamble or FCS, for the receive pins."""
        self._harness.send(ethernet.to_line(frame))

    def advance_ethernet(self, frames: int) -> list[bytes]:
        """As :meth:`advance`, but returns every Ethernet frame, without preamble or FCS."""
        until = self.frames + frames
        while self.frames < until:
            self.frames += self._run(min(until - self.frames, BLOCK_FRAMES))
        # Each step has its price in Python, but a command should not wait long for its reply.
        self.step_frames = 800 if self._harness.watched.streaming else 200
        return [ethernet.from_line(line) for line in self._harness.collect()]

    def close(self) -> None:
        self._harness.close()

    @property
    def marker(self) -> bool:
        """The level of the pulse marker's pin."""
        return bool(self._harness.watched.marker)

    @property
    def watched(self) -> Watched:
        """The chips' registers and the DACs' outputs, as their pins have set them."""
        return self._harness.watched

    def _run(self, frames: int) -> int:
        watched = self._harness.watched
        if not watched.streaming:
            self._playback = None
            return self._step(None, frames)
        if self._playback is None:
            probed = self.config.has_test_board
            self._playback = Playback(self.scene, self.config.chip, self._runs, probed=probed)
        self._playback.stimulators.set(self._playback.stimulators.frame, self._drive)

        # The inputs are worked out ahead, on the bet that nothing changes. If something does, the
        # gateware stops there, and the analogue side is taken only as far as it got.
        registers, playing = dict(enumerate(watched.registers)), bool(watched.recording)
        bench, frames = self._bench_drive(), min(frames, self._bet_frames)
        ahead = self._playback.copy()
        analogue = ahead.run(frames, registers, playing=playing, bench=bench)
        levels = np.zeros((frames, 2), np.uint16)
        levels[:, 0] = self._statuses[ahead.booster_states]
        if playing:
            levels[:, 1] = self.scene.input_levels(self.frames - self._origin_frame, frames)
        else:
            levels[:, 1] = self.scene.input_levels(-1, 1)
        done = self._step(Inputs(analogue, levels, ahead.test_point_v), frames)
        if done == frames:
            self._playback = ahead
        else:
            self._playback.run(done, registers, playing=playing, bench=bench)
        # While the sine moves, a longer bet than to its next level would always be lost.
        moved = self._bench_drive() != bench
        self._bet_frames = TICKS_PER_LEVEL if moved else min(2 * self._bet_frames, BLOCK_FRAMES)
        return done

    def _bench_drive(self) -> BenchDrive:
        """What the test board's parts have been told at their pins."""
        if not self.config.has_test_board:
            return UNDRIVEN
        facts, watched = self.config.chip.test_board, self._harness.watched
        _, low, high = (watched.references[output] for output in facts.reference_outputs)
        step_v = facts.sine_step_v(attenuated=watched.attenuate == facts.attenuate_level)
        level = watched.sine[0] - watched.sine[1]
        return BenchDrive(level * step_v, facts.reference_ratio(low, high))

    def _step(self, inputs: Inputs | None, frames: int) -> int:
        watched = self._harness.watched
        was_recording, hv_before = watched.recording, list(watched.hv_registers)
        if self.scene.in_reset:
            if not self._resettable:
                raise NervelinkError(
                    "this gateware has no reset. Make the scene with resettable=True."
                )
            self._uptime_clocks = self.scene.draw_uptime_clocks()
        done = self._harness.run(self._controls(), inputs, frames)
        self._runs += was_recording and not watched.recording
        if watched.recording and not was_recording:
            self._origin_frame = self.frames + done

        chips = (dict(enumerate(each)) for each in (watched.hv_registers, watched.registers))
        self._drive = Drive.of(self.config.chip, *chips)
        if self.scene.series_switch and not watched.stim_enable:
            self._drive = Drive(targets_v=self._drive.targets_v)
        # A write to the recording chip takes effect as a frame ends; one to the other, whenever.
        clock = (self.frames + done - self._origin_frame) * CLOCKS_PER_FRAME
        if list(watched.hv_registers) != hv_before:
            clock -= (FIRST_BIT_CLOCK - watched.hv_changed_clock) % CLOCKS_PER_FRAME
        self._currents.note(clock, self._drive)
        return done

    def _controls(self) -> Controls:
        scene, facts, sensor = self.scene, self.config.chip.test_board, self.scene.sensor
        return Controls(
            replay=bool(self._playback and self._playback.replays),
            miso_delay=min(scene.miso_delay_taps, LONGEST_DELAY),
            miso_state=scene.chip_miso,
            arm_switch=scene.arm_switch,
            hv_connected=scene.stimulator_connected,
            hv_powered=scene.stimulator_powered,
            chip_connected=scene.chip_connected,
            in_reset=scene.in_reset,
            uptime=self._uptime_clocks,
            converter=ConverterSettings(facts.adc_step_v, facts.adc_zero, facts.adc_latency),
            sensor=SensorSettings(
                plugged=sensor.fault is not SensorFault.MISSING,
                shorted=sensor.fault is SensorFault.SHORTED,
                garbled=sensor.fault is SensorFault.GARBLED,
                wake_frames=round(sensor.wake_ms * FRAMES_PER_MS),
                readings=sensor.readings,
                busy_frames=tuple(round(ms * FRAMES_PER_MS) for ms in sensor.busy_ms),
            ),
        )
