"""A board's stimulators."""

import numbers
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from nervelink_firmware.chips import Chip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.protocol import HALT_OPTIONS, Command
from nervelink_firmware.stimulation import CUE_FRAMES, Cause, Fault, Limits

from ..client.channel import Channel
from ..client.registers import STOPPED_MEANWHILE, Registers, checked
from ..data import Block, Event, noise_floor, uv_per_count
from ..settings import Settings
from .plan import Plan, check_protocol
from .protocol import Protocol, plain_name

#: How much is listened to for a channel's noise.
NOISE_S = 0.1
#: For a fault, and for a stop that is held.
REMEDIES = tuple(
    f"{first} run `nervelink stim clear`" for first in ("Put it right, and", "Once it is safe,")
)


class StimulationWarning(UserWarning):
    """The output will saturate, or a change of settings has disarmed the board. The first comes
    before arming, so turning it into an error prevents the stimulation."""


@dataclass(frozen=True, kw_only=True)
class StimulatorStatus:
    """The guard's state.

    Attributes
    ----------
    active : a pulse is under way, or a train that has started has more to come.
    fault : what is latched, in words.
    held : that is a stop, and no failure.
    disarmed_by : why it was last disarmed, in words; None if it is armed, or never was.
    """

    armed: bool
    switch_closed: bool
    active: bool
    fault: str | None
    disarmed_by: str | None
    held: bool = False

    @classmethod
    def of(cls, registers: Mapping[str, int]) -> "StimulatorStatus":
        armed, fault, cause = (registers[f"stim_{name}"] for name in ("armed", "fault", "cause"))
        return cls(
            armed=bool(armed),
            switch_closed=bool(registers["stim_switch"]),
            active=bool(registers["stim_active"]),
            fault=Fault.meaning_of(fault) if fault else None,
            disarmed_by=Cause.meaning_of(cause) if cause and not armed else None,
            held=fault == Fault.STOPPED,
        )

    @property
    def remedy(self) -> str:
        """What to do about ``fault``."""
        return REMEDIES[self.held]


def why_it_ended(event: Event) -> str | None:
    """If the event is a fault or a disarming: its cause, and then the remedy."""
    if event.kind == "fault" and (fault := Fault.__members__.get(event.cause.upper())):
        return f"{fault.meaning}. {REMEDIES[fault is Fault.STOPPED]}"
    if event.kind == "disarmed" and (cause := Cause[event.cause.upper()]) is not Cause.RUN_ENDED:
        return f"{cause.meaning}. Start it again when you are ready"
    return None


def halt(channel: Channel, registers: Registers, *, hold: bool = False) -> None:
    """Nothing is asked first, since only a HALT jumps the board's queue."""
    checked(channel, channel.request(Command.HALT, HALT_OPTIONS.encode(hold=int(hold))))
    if hold and not registers["stim_revision"]:
        raise NervelinkError(
            "the board is disarmed, but its gateware cannot hold a stop. Open its arm switch, or "
            "build and flash it again."
        )


class Stimulator:
    """``device.stimulator``. Pulses flow only during a run, and the end of a run disarms.

    Attributes
    ----------
    plan : the protocol that was last loaded.
    load_kohm : a resistor for the warnings to assume, in place of the description's electrode.
    """

    def __init__(
        self,
        channel: Channel,
        registers: Registers,
        chip: Callable[[], Chip],
        listen: Callable[[float], list[Block]],
    ) -> None:
        self._channel, self._registers, self._listen = channel, registers, listen
        # Asked for each time, since the test board's references change the chip's scale.
        self._chip = chip
        self.plan: Plan | None = None
        self.load_kohm: float | None = None
        self._stops = 0

    @property
    def ceilings(self) -> Limits:
        """The limits that were built into this board's guard."""
        return Limits.of(self._registers.known)

    def status(self) -> StimulatorStatus:
        return StimulatorStatus.of(self._registers.read_all())

    def check(self, protocol: Protocol) -> Plan:
        """Refuse a protocol that this board cannot run exactly."""
        return check_protocol(protocol, self._chip(), self.ceilings, load_kohm=self.load_kohm)

    def resolve(self, protocol: Protocol) -> Protocol:
        """The protocol with every threshold in microvolts, by measuring the noise if need be.

        The noise is the median size of 0.1 s of unflagged samples over 0.6745, which spikes barely
        move.
        """
        self.check(protocol)
        if not any(train.trigger and train.trigger.threshold_noise for train in protocol.trains):
            return protocol
        blocks = self._listen(NOISE_S)
        all_uv = np.concatenate([block.microvolts() for block in blocks])
        clean = np.concatenate([block.flags for block in blocks]) == 0
        trains = []
        for train in protocol.trains:
            if (trigger := train.trigger) and trigger.threshold_noise:
                uv = all_uv[clean[:, trigger.channel], trigger.channel]
                if 2 * len(uv) < len(all_uv) or not (noise_uv := noise_floor(uv)):
                    raise NervelinkError(
                        f"channel {trigger.channel} is flagged or flat, so its noise cannot be "
                        "measured. Try again once it has settled, or give threshold_uv."
                    )
                in_uv = {"threshold_uv": trigger.threshold_noise * noise_uv}
                trigger = trigger.model_copy(update={**in_uv, "threshold_noise": None})
            trains.append(train.model_copy(update={"trigger": trigger}))
        return protocol.model_copy(update={"trains": tuple(trains)})

    def start(self, protocol: Protocol) -> Plan:
        """Load a protocol in place of any other, and arm. In a run, its trains start as soon as the
        stimulator is ready; otherwise with the next run, on that run's clock.

        It gives a :class:`StimulationWarning` first if the output will saturate.
        """
        stops = self._stops
        plan = self.check(self.resolve(protocol))
        known = self._registers.known
        gain_db = Settings.of(known, plan.chip.recording).gain_db
        writes = list(plan.writes(uv_per_count(plan.chip.recording.modulator.reference_v, gain_db)))
        for text in plan.warnings:
            warnings.warn(text, StimulationWarning, stacklevel=2)
        self._refuse_unless_ready(self.status())
        unless_stopped = self._unless_stopped()
        if self._stops != stops:
            raise NervelinkError(STOPPED_MEANWHILE)
        for values in writes:
            # Earlier gateware lacks a train's last word, which only a long wait changes.
            new = {
                name: v for name, v in values.items() if name == "train_store" or known[name] != v
            }
            self._registers.write(new)
        self.plan = plan
        least_warmup = max(known["warmup_frames"], self._rise_frames(plan) + CUE_FRAMES)
        self._registers.write({"warmup_frames": least_warmup, **unless_stopped, "stim_arm": 1})
        if not (status := self.status()).armed:
            self._refuse_unless_ready(status)
            raise NervelinkError(f"the board disarmed at once: {status.disarmed_by}. Start again.")
        return plan

    def fire(self, train: int | str = 0) -> None:
        """Start a train whose trigger is ``command``, by its number from 0 or by its name.

        One that is fired while the run warms up starts with its first sample.
        """
        trains = self.plan.protocol.trains if self.plan else ()
        told = [(n, each) for n, each in enumerate(trains) if each.trigger and each.trigger.command]
        by_number = isinstance(train, numbers.Integral) and not isinstance(train, bool)
        name = plain_name(train)
        asked = [n for n, each in told if name == (n if by_number else each.name)]
        if not asked or name is None:
            choices = " or ".join(each.label(n) for n, each in told)
            remedy = "Start a protocol in which its trigger has command = true."
            raise NervelinkError(
                f"no train {train if by_number else repr(train)} waits for a command. "
                + (f"Fire {choices}." if told else remedy)
            )
        now, bit = self._registers.read_all(), 1 << asked[0]
        self._refuse_unless_ready(StimulatorStatus.of(now))
        if not (now["stim_armed"] and now["run_state"]):
            raise NervelinkError("the board is not armed in a run. Start the protocol again.")
        if now["stim_active"] & bit:
            raise NervelinkError("that train is still running. Wait for it to end.")
        if now["stim_recovering"] & bit:
            raise NervelinkError("that train is in its refractory time. Wait for that to end.")
        self._registers["stim_command"] = bit

    def stop(self, *, hold: bool = False) -> None:
        """Disarm. A pulse that has begun is finished, in balance. Any host may.

        With ``hold``, or if another program owns the board, it stays so until :meth:`clear_fault`.
        """
        self._stops += 1
        halt(self._channel, self._registers, hold=hold)

    def clear_fault(self) -> None:
        """Clear a latched fault, or a stop that is held."""
        self._registers.read_all()
        self._registers.write({**self._unless_stopped(), "stim_clear": 1})

    def _unless_stopped(self) -> dict[str, int]:
        """Makes the board refuse the rest of a write if any stop has come since the last read."""
        known = self._registers.known
        return {"stim_stops_seen": known["stim_stops"]} if known["stim_revision"] else {}

    @property
    def watching(self) -> bool:
        """A threshold is armed."""
        trains = self.plan.protocol.trains if self.plan else ()
        return any(t.trigger and t.trigger.threshold_uv for t in trains) and self.status().armed

    def refuse_change_of_scale(self) -> None:
        """The board holds thresholds as sample values, which mean less or more at another gain."""
        if self.watching:
            raise NervelinkError(
                "a new gain would move the armed thresholds. Stop stimulation first."
            )

    def _rise_frames(self, plan: Plan) -> int:
        if plan.protocol.stimulator == "lv":
            return 0
        boosters = plan.chip.stimulator.boosters
        left = 1 - boosters.voltages_v[plan.booster_code] / boosters.open_circuit_v
        rise_s = -1.2 * boosters.time_constant_ms / 1000 * float(np.log(left))
        return min(round(rise_s * FRAME_HZ), 100_000)

    @staticmethod
    def _refuse_unless_ready(status: StimulatorStatus) -> None:
        if status.fault:
            raise NervelinkError(
                f"{'' if status.held else 'a fault is latched: '}{status.fault}. {status.remedy} "
                "or, from Python, `device.stimulator.clear_fault()`."
            )
        if not status.switch_closed:
            raise NervelinkError("the board's arm switch is open. Close it to stimulate.")
