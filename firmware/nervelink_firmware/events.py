"""What the board reports in its event stream."""

from nervelink_hdl.stim.pulse import Pulse
from nervelink_hdl.stim.sequencer import WAIT_BITS

from .clocks import FRAME_HZ
from .records import Documented, Record


class EventKind(Documented):
    STOPPED = 1, "The run's last event. Its time is that of the first frame not recorded."
    CHIP_WRITE = 2, "A write to the recording chip took this frame."
    FILTER = 3, "The filter starts afresh in this frame, with new settings."
    PULSE = 4, "A pulse began, and so was delivered whole."
    DROPPED = 5, "A pulse was still waiting when its train's next one was due."
    DETECTION = 6, "This frame's sample crossed a threshold, and started a train."
    INPUT = 7, "A digital input changed, or is high in the run's first frame."
    GUARD = 8, "The guard was armed or disarmed, or its fault changed."
    CLIMATE = 16, "The climate sensor's last reading: as recording begins, and then every second."


CLIMATE_LOG_FRAMES = FRAME_HZ


class StopReason(Documented):
    FINISHED = 0, "the run reached its set length"
    COMMANDED = 1, "the host stopped the run"
    LEASE_ENDED = 2, "the host fell silent, and its lease ran out"
    CHIP_LOST = 3, "the recording chip stopped answering"


#: What follows the time in an event's row.
EVENT = Record(
    ("kind", 8, "what happened"),
    ("clock", 8, "when in the frame, in system clocks; 0 for what concerns a whole frame"),
    ("details", 112, "depends on the kind"),
)

DETAILS = {
    EventKind.STOPPED: Record(("reason", 8, "why the run ended")),
    EventKind.CHIP_WRITE: Record(
        ("value", 16, "the register's new value"), ("address", 8, "the chip's register")
    ),
    EventKind.FILTER: Record(
        ("decimation", 16, "frames a sample, from the next sample on"),
        ("low_hz", 16, "the `band_low_hz` register"),
        ("high_hz", 16, "the `band_high_hz` register"),
    ),
    EventKind.PULSE: Record(
        ("levels", 40, "five bits for each electrode: the first phase's steps of current"),
        ("first_beats", 13, "the length of the first phase, and of a third"),
        ("second_beats", 13, "the length of the second"),
        ("gap_beats", 13, "the gap asked for between phases"),
        ("train", 2, "the train's number"),
        ("low_voltage", 1, "the recording chip's stimulator made it"),
        ("anodic_first", 1, "the first phase was anodic"),
        ("triphasic", 1, "there was a third phase"),
        ("bipolar", 1, "all but the lowest electrode had the opposite polarity"),
        ("voltage_ok", 1, "the last poll found both boosters at their voltage"),
        ("waited_ticks", WAIT_BITS, "how long after its time it was taken; all ones: longer still"),
    ),
    EventKind.DROPPED: Record(("trains", 4, "bit n for train n")),
    EventKind.DETECTION: Record(
        ("trains", 4, "bit n for train n"), ("channels", 12, "three bits for each train")
    ),
    EventKind.INPUT: Record(("changed", 4, "bit n for input n"), ("levels", 4, "all four, now")),
    EventKind.GUARD: Record(
        ("armed", 1, "as `stim_armed`"),
        ("cause", 3, "as `stim_cause`, but 1 for 6"),
        ("fault", 4, "as `stim_fault`, but 6 for 9, and 0 for 10"),
        ("exact_cause", 4, "as `stim_cause`; 0 while `stim_revision` is"),
        ("exact_fault", 4, "as `stim_fault`; the same"),
    ),
    EventKind.CLIMATE: Record(
        ("temperature", 16, "the `temperature` register"),
        ("humidity", 16, "the `humidity` register"),
    ),
}


#: The details of a pulse's event that are the guard's own fields of the same name.
PULSE_FIELDS = tuple(
    item.name for _, item in DETAILS[EventKind.PULSE] if item.name in Pulse.members
)
