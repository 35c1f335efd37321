"""What is proved from the board's inputs to the chips' pins. A clock is a clock here.

Each chip's serial port is modelled from its three wires. The chips get the guard's words, each a
fixed time late, and no others that matter. So what ``properties.py`` says of the words holds for
the chips' registers.
"""

from amaranth import Cat, Const, EnableInserter, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from nervelink_firmware.clocks import CLOCKS_PER_FRAME
from nervelink_firmware.gateware.acquisition import chip_reader
from nervelink_firmware.gateware.lease import Lease
from nervelink_firmware.gateware.run import RunControl
from nervelink_firmware.gateware.safeguard import Safeguard
from nervelink_firmware.stimulation import HV_LANDING_TICKS, LV_LANDING_TICKS, TICK_CLOCKS
from tests.proofs.properties import Watch, earlier, stopwatch
from tests.proofs.sby import implies

#: The most that each reason to disarm takes. The watchdog's come on top of its milliseconds.
ORDER_CLOCKS, SWITCH_CLOCKS, TRIP_CLOCKS, WATCHDOG_CLOCKS = 42, 6, 5, 6
HV_LANDING_CLOCKS = HV_LANDING_TICKS * TICK_CLOCKS
#: The clock of a frame in which the guard has its last tick, and that in which a word lands.
SENDING_CLOCK = CLOCKS_PER_FRAME - 2
LANDING_CLOCK = (SENDING_CLOCK + LV_LANDING_TICKS * TICK_CLOCKS) % CLOCKS_PER_FRAME


class SerialPort:
    """A chip's side of its wires. ``ends`` is the clock in which it takes a frame's last bit."""

    def __init__(self, m, name, pins, framing):
        self.framing = framing
        self.count = Signal(range(framing.frame_bits), name=f"{name}_count")
        self.bits = Signal(framing.frame_bits, name=f"{name}_bits")
        self.last_sck = Signal(init=framing.idle_sck, name=f"{name}_sck")
        self.samples = pins.cs & (pins.sck == framing.sampling_sck) & (pins.sck != self.last_sck)
        self.ends = self.samples & (self.count == framing.frame_bits - 1)
        frame = Cat(self.bits[1:], pins.mosi)
        m.d.sync += self.last_sck.eq(pins.sck)
        with m.If(self.samples):
            m.d.sync += [self.bits.eq(frame), self.count.eq(self.count + 1)]
        with m.If(self.ends | ~pins.cs):
            m.d.sync += self.count.eq(0)

        order = slice(None, None, -1 if framing.msb_first else 1)
        self.read = frame[0] == framing.read_level
        self.address = frame[1 : 1 + framing.address_bits][order]
        self.data = frame[1 + framing.address_bits :][order]
        self.steady = ~self.samples | (pins.mosi == earlier(m, pins.mosi))

    def carries(self, word):
        same = (self.read == word.read) & (self.address == word.address)
        return self.ends & same & (self.data == word.data)

    def follows(self, master, bit_clocks, word, age):
        """The master has been sending ``word`` for ``age`` clocks, and the chip has kept up."""
        width, half = self.framing.frame_bits, bit_clocks // 2
        frame, sent = self.framing.encode(word), width - 1 - master.bits_left
        yield master.i.ready == ~master.busy | (age == width * bit_clocks - 1)
        yield master.busy | ((self.count == 0) & (master.pins.sck == self.framing.idle_sck))
        taken = sent + (master.clock > half)
        for fact in (
            master.pins.cs & (master.bits_left < width),
            age == sent * bit_clocks + master.clock,
            master.sending == frame >> sent.as_unsigned()[:5],
            (master.pins.sck == self.framing.sampling_sck) == (master.clock >= half),
            self.samples == (master.clock == half),
            self.count == Mux(taken == width, 0, taken),
            *((taken != n) | (self.bits[width - n :] == frame[:n]) for n in range(1, width)),
        ):
            yield implies(master.busy, fact)


class PinHarness(wiring.Component):
    """The safeguard, the recording chip's reader, the frame clock and the lease, joined as in the
    core. The solver drives every other input, and may pick any watchdog up to ``watchdog_ms``."""

    def __init__(self, config, check, *, ms_clocks, watchdog_ms):
        self._config, self._check = config, check
        self._ms_clocks, self._watchdog_ms = ms_clocks, watchdog_ms
        self.safeguard, self.reader = Safeguard(config), chip_reader(config.chip.recording)
        self.run, self.lease = RunControl(), Lease(ms_clocks=ms_clocks)
        self.guard, self.arming = guard, arming = self.safeguard.guard, self.safeguard.arming
        self.joins = [
            (self.reader.tick, self.run.timing.tick),
            (self.reader.stream, self.run.timing.streaming),
            (self.reader.hold, self.safeguard.busy),
            (self.run.probing, self.reader.probing),
            (self.run.found, self.reader.found),
            (self.run.stimulating, self.safeguard.enable),
            (self.run.lease_ended, self.lease.expired),
            (arming.owned, self.lease.port.owned),
            (arming.quiet_ms, self.lease.quiet_ms),
        ]
        driven = [
            *(sink for sink, _ in self.joins),
            *(getattr(guard, name) for name in ("switch", "arm", "stop", "trip", "clear")),
            *(guard.answer, arming.tick, arming.trip),
        ]
        parts = {"guard": guard, "arming": arming, "safeguard": self.safeguard}
        parts |= {"reader": self.reader, "run": self.run, "lease": self.lease}
        self._free = {
            "_".join((name, *map(str, path))): port
            for name, part in parts.items()
            for path, member, port in part.signature.flatten(part)
            if member.flow == In
            and not isinstance(port, Const)
            and not any(port is each for each in driven)
            and path[0] not in ("timing", "urgent")
            and (name, path[0]) not in (("arming", "guard"), ("safeguard", "low_voltage"))
        }
        super().__init__({name: In(port.shape()) for name, port in self._free.items()})

    def elaborate(self, platform):
        m = Module()
        for name in ("safeguard", "reader", "run", "lease"):
            m.submodules[name] = getattr(self, name)
        wiring.connect(m, self.run.timing, self.safeguard.timing)
        wiring.connect(m, self.safeguard.low_voltage, self.reader.urgent)
        m.d.comb += [sink.eq(source) for sink, source in self.joins]
        m.d.comb += [port.eq(getattr(self, name)) for name, port in self._free.items()]
        self.watch = Watch(self.guard, self._config.stimulators, 0)
        m.submodules.watch = EnableInserter(self.arming.tick)(self.watch)
        self.assumptions = [
            self.arming.watchdog_ms <= self._watchdog_ms,
            # This is proved of the guard's words, for any inputs.
            self.watch.properties()["words leave time for each other"],
        ]

        self.properties, self.invariants, self.covers = {}, [], {}
        self._clocks()
        self._high_voltage(m)
        self._low_voltage(m)
        self._orders(m)
        self._switch_and_trip(m)
        self._watchdog(m)
        self._check(m, self)
        return m

    def _claim(self, name, fact, *covers):
        self.properties[name], self.covers[name] = fact, covers

    def _clocks(self):
        clock, timer = self.run.timing.clock, self.guard.timer
        tick = ((clock + 1) >> 2) % (CLOCKS_PER_FRAME // TICK_CLOCKS)
        self.invariants += [
            clock < CLOCKS_PER_FRAME,
            self.safeguard.turn == (clock + 2)[:2],
            (timer.tick == tick) & (self.watch.tick == tick),
            timer.frame_ends == self.watch.frame_ends,
        ]

    def _high_voltage(self, m):
        guard, master, tick = self.guard, self.safeguard.master, self.arming.tick
        framing, most = self._config.chip.stimulator.spi.framing, HV_LANDING_CLOCKS + 2
        chip, sends = SerialPort(m, "hv", self.safeguard.pins, framing), tick & guard.hv.valid
        word, since = Signal(framing.access), stopwatch(m, "hv_since", sends, most, most)
        with m.If(sends):
            m.d.sync += [word[name].eq(guard.hv.payload[name]) for name, _ in framing.access]
        lands = since == HV_LANDING_CLOCKS - 1
        self._claim(
            "the high-voltage chip gets the guard's words on time, and no others",
            Mux(lands, chip.carries(word), ~chip.ends) & chip.steady,
            *(lands & sends, lands & word.read, lands & ~word.read & word.data.any()),
        )

        # A word that follows at once finds the last clock of the one before still on the wires.
        last, last_age = Signal.like(word), Signal(range(HV_LANDING_CLOCKS))
        m.d.sync += [last.eq(word), last_age.eq(since)]
        quiet = Mux(since >> 2 < HV_LANDING_TICKS, since >> 2, HV_LANDING_TICKS - 1)
        self.invariants += [
            since <= most,
            (since == most) | (since[:2] == (self.safeguard.turn - 1)[:2]),
            self.watch.quiet_ticks == quiet,
            guard.high_voltage.wire_ticks_left + quiet == HV_LANDING_TICKS - 1,
            master.i.valid == (since == 0),
            implies(since == 0, master.i.ready & (master.i.payload == word)),
            implies(since != 0, master.busy == (since <= HV_LANDING_CLOCKS)),
            *chip.follows(master, TICK_CLOCKS, last, last_age),
        ]
        self._hv_on_its_way = (since < HV_LANDING_CLOCKS) & ~word.read

    def _low_voltage(self, m):
        guard, master, clock = self.guard, self.reader.master, self.run.timing.clock
        recording, urgent = self._config.chip.recording, self.reader.urgent
        framing = recording.spi.framing
        chip = SerialPort(m, "lv", self.reader.pins, framing)
        # The guard's last two frames: whether it sent a word, the word, and whether it was idle.
        sent, idle = Signal(2), Signal(2, init=3)
        new, old = Signal(framing.access), Signal(framing.access)
        with m.If(clock == SENDING_CLOCK):
            m.d.sync += [sent.eq(Cat(guard.lv.valid, sent)), idle.eq(Cat(~guard.busy, idle))]
            m.d.sync += [old.eq(new), new.eq(guard.lv.payload)]

        def harmless(word, idle):
            current = ~word.read & word.address.matches(*recording.current_registers)
            return ~current | (idle & (word.data == 0))

        lands = (clock == LANDING_CLOCK) & sent[1]
        self._claim(
            "the recording chip gets the guard's words on time, whatever else wants its wires",
            implies(lands, chip.carries(old)) & chip.steady,
            lands & old.data.any() & self.reader.changed.any() & self.reader.probe,
        )
        self._claim(
            "its current registers get nothing else, but zeros while the guard is idle",
            implies(chip.ends & ~lands, (clock == LANDING_CLOCK) & harmless(chip, idle[1])),
            chip.ends & ~lands & ~harmless(chip, 0),
            chip.ends & ~chip.read & chip.data.any() & ~lands,
        )
        on_its_way = sent[0] | (sent[1] & ((clock > SENDING_CLOCK) | (clock <= LANDING_CLOCK)))
        falls = earlier(m, self.safeguard.enable) & ~self.safeguard.enable
        self._claim(
            "the enable pin falls only when every word has landed",
            implies(falls, ~on_its_way & ~self._hv_on_its_way),
            *(falls & guard.pulse.low_voltage, falls & ~guard.pulse.low_voltage),
        )

        word, age = Signal(framing.access), stopwatch(m, "lv_age", clock == LANDING_CLOCK, 63)
        with m.If(clock == LANDING_CLOCK):
            m.d.sync += word.eq(master.i.payload)
        late = (clock > SENDING_CLOCK) | (clock <= LANDING_CLOCK)
        self.invariants += [
            guard.low_voltage.in_flight == sent,
            urgent.valid == sent[0] & late & (clock != LANDING_CLOCK),
            implies(urgent.valid, urgent.payload == new),
            implies(master.busy, age == Mux(clock > 2, clock - 3, clock + CLOCKS_PER_FRAME - 3)),
            implies(
                Mux(late, sent[1], sent[0]), master.busy & (word.as_value() == Mux(late, old, new))
            ),
            implies(
                master.busy & ~Mux(late, sent[1], sent[0]),
                harmless(word, Mux(late, idle[1], idle[0])),
            ),
            *chip.follows(master, 2, word, age),
        ]

    def _orders(self, m):
        arming, guard, clock = self.arming, self.guard, self.run.timing.clock
        orders, waiting, granted = arming.orders, arming.waiting, arming.granted
        to_go = Mux(clock < 2, 3 - clock, CLOCKS_PER_FRAME + 3 - clock)

        def stands(name, orders_it, undone_by, outcome):
            """``outcome`` follows such an order, until a later one undoes it."""
            standing = Signal(name=name)
            m.d.sync += standing.eq(orders_it(orders) | (standing & ~orders[undone_by]))
            clocks = stopwatch(m, f"{name}_clocks", ~standing, ORDER_CLOCKS)
            done = Mux(orders_it(granted), clocks < ORDER_CLOCKS - 1, ~granted[undone_by] & outcome)
            done |= outcome & (orders_it(granted) | ~granted[undone_by])
            settled = ~waiting[undone_by] & done
            coming = orders_it(waiting) & (
                (clocks + to_go < ORDER_CLOCKS) | (outcome & orders_it(granted)) | done
            )
            self.invariants += [clocks <= ORDER_CLOCKS, implies(standing, settled | coming)]
            return standing & (clocks >= ORDER_CLOCKS - 1)

        stopped = stands("stopped", lambda o: o.halt | o.hold | o.reconfigure, "arm", ~guard.armed)
        held = stands("held", lambda o: o.hold, "clear", guard.fault.any() & ~guard.armed)
        self._claim(
            "a stop disarms, and only a later order arms",
            implies(stopped, ~guard.armed),
            *(stopped & guard.flowing, orders.halt & waiting.arm),
        )
        self._claim(
            "a stop that is held keeps it disarmed until a later order clears it",
            implies(held, guard.fault.any() & ~guard.armed),
            *(held & granted.arm, held & orders.clear),
        )

    def _switch_and_trip(self, m):
        armed = self.guard.armed
        opened = stopwatch(m, "opened", self.arming.arm_switch, SWITCH_CLOCKS)
        self._claim(
            "the open switch disarms",
            implies(opened == SWITCH_CLOCKS, ~armed),
            (opened != 0) & armed,
            (opened == SWITCH_CLOCKS) & self.arming.granted.arm,
        )
        tripped = Signal()
        m.d.sync += tripped.eq((tripped | self.safeguard.trip.any()) & armed)
        clocks = stopwatch(m, "tripped", ~(tripped & armed), TRIP_CLOCKS)
        self._claim("a fault disarms, however brief", clocks != TRIP_CLOCKS, tripped & armed)
        self.invariants += [opened <= SWITCH_CLOCKS, clocks <= TRIP_CLOCKS]

    def _watchdog(self, m):
        lease, port, ms_clocks = self.lease, self.lease.port, self._ms_clocks
        limit = self._watchdog_ms * ms_clocks
        silent = stopwatch(m, "silent", port.grant | port.renew, limit + WATCHDOG_CLOCKS)
        over = silent == limit + WATCHDOG_CLOCKS
        self._claim(
            "a silent owner is disarmed",
            implies(over, ~self.guard.armed),
            (silent == limit) & self.guard.armed,
            over & port.owned & self.arming.granted.arm,
        )
        counted = lease.quiet_ms * ms_clocks + (ms_clocks - 2 - lease.clocks_left)
        self.invariants += [
            silent <= limit + WATCHDOG_CLOCKS,
            (lease.clocks_left >= -1) & (lease.clocks_left <= ms_clocks - 2),
            implies(port.owned, counted >= silent),
            # The lease ends before its count can wrap.
            implies(
                port.owned & lease.quiet_ms.all(),
                (lease.clocks_left == ms_clocks - 2) | lease.expired,
            ),
        ]
