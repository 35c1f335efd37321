"""One-line faults, each with the test or proof that must catch it."""

from pathlib import Path
from typing import NamedTuple

STIM, SPI = "hdl/nervelink_hdl/stim/", "hdl/nervelink_hdl/spi/"
GATEWARE, HOST = "firmware/nervelink_firmware/gateware/", "tools/nervelink/"

SAFETY, STOPPING, TRAINS, MISHAPS, ANY = (
    f"tests/system/stimulation/test_{name}.py::test_"
    for name in ("safety", "stopping", "trains", "mishaps", "any_commands")
)
WORD_PROOF = "tests/proofs/test_guard.py::test_the_properties_hold_by_induction"
PIN_PROOF = "tests/proofs/test_pins.py::test_the_properties_hold_by_induction[short]"


class Fault(NamedTuple):
    """``only`` picks some of the test's cases, as pytest's ``-k`` does."""

    file: str
    right: str
    wrong: str
    test: str
    only: str = ""

    def applied(self, root: Path) -> str:
        source = (root / self.file).read_text(encoding="utf-8")
        assert source.count(self.right) == 1, f"{self.file} has changed; break it another way"
        return source.replace(self.right, self.wrong)


def words(file, right, wrong):
    return Fault(STIM + file, right, wrong, WORD_PROOF, "[7-")


def pins(file, right, wrong):
    return Fault(file, right, wrong, PIN_PROOF)


FAULTS = {
    "the RATE refusal is removed": words(
        "timer.py", "judge.objections, self.too_soon", "judge.objections, 0"
    ),
    "the host's rate limit is ignored": words(
        "timer.py", "Mux(asked > ceiling, asked, ceiling)", "ceiling"
    ),
    "an electrode's rest is five frames short": words("pacer.py", "[0] > 3 +", "[0] > 8 +"),
    "the last electrode is not judged": words("judge.py", "self._ticks - 2", "self._ticks - 3"),
    "a third phase does not count in the balance": words("judge.py", "first << 1", "first"),
    "the host's limits are ignored": words("judge.py", "(value > self.limits[name]) | ", ""),
    "disarming cuts the shorting": words(
        "timer.py", "SHORT), m.If(over & free)", "SHORT), m.If((over | ~armed) & free)"
    ),
    "a fault does not disarm": words("interlock.py", " & ~port.stop & healthy", " & ~port.stop"),
    "enable falls before the chips rest": words("interlock.py", "& ~self.at_rest", "& 0"),
    "the second phase keeps the first's levels": words(
        "encoders.py", "reloads = port.uneven &", "reloads = 0 &"
    ),
    "the reader drops a guard word while a setting is pending": pins(
        SPI + "reader.py", "m.If(self.urgent.valid)", "m.If(self.urgent.valid & (due == 0))"
    ),
    "a probe is allowed during a pulse": pins(
        SPI + "reader.py", "Mux(self.hold, 0, currents)", "currents"
    ),
    "the SPI master drops a frame's last bit": pins(
        SPI + "master.py", "eq(framing.frame_bits - 1)", "eq(framing.frame_bits - 2)"
    ),
    "a held stop does not latch": pins(
        GATEWARE + "arming.py", "Mux(granted.hold, Fault.STOPPED, trip)", "trip"
    ),
    "the watchdog barks a millisecond late": pins(
        GATEWARE + "arming.py", ">= self.watchdog_ms", "> self.watchdog_ms"
    ),
    "a fault of one clock is missed": pins(
        GATEWARE + "arming.py", 'until_tick("trip", self.trip)', "self.trip"
    ),
    "the probe sets registers before it trusts the chip": Fault(
        SPI + "reader.py",
        "(self.found & judged) | (not currents)",
        "1",
        "tests/firmware/test_probe.py",
    ),
    "the core does not tell the reader of a pulse": Fault(
        GATEWARE + "core.py",
        "stimulating.eq(stimulation.busy)",
        "stimulating.eq(0)",
        MISHAPS + "a_probe_waits_for_a_pulse_that_outlasts_its_run",
    ),
    "the core does not pass on the host's rate limit": Fault(
        GATEWARE + "stimulation.py",
        "in guard.limits.shape()",
        "in list(guard.limits.shape())[:-1]",
        TRAINS + "the_rate_limit_holds_from_one_run_to_the_next[rtl]",
    ),
    "train_store does not disarm": Fault(
        "firmware/nervelink_firmware/registers.py",
        "cause=Cause.COMMANDED",
        "cause=Cause.NONE",
        STOPPING + "any_setting_that_a_pulse_depends_on_disarms[rtl]",
    ),
    "a setting does not wait for the pulse": Fault(
        GATEWARE + "core.py",
        "enabled.eq(registers.stim_enable)",
        "enabled.eq(registers.stim_armed)",
        STOPPING + "a_setting_waits_for_the_pulse_that_is_under_way",
    ),
    "a stop waits in the queue": Fault(
        GATEWARE + "stop.py",
        "halts = glimpse.end &",
        "halts = 0 &",
        STOPPING + "a_stop_disarms_within_100_us_however_full_the_queue_is",
    ),
    "a command that a stop jumped may arm": Fault(
        GATEWARE + "stop.py",
        "jumped | older",
        "older",
        STOPPING + "a_command_that_a_stop_has_jumped_cannot_undo_it",
    ),
    "a command that comes again may arm": Fault(
        GATEWARE + "stop.py",
        "jumped | older",
        "jumped",
        STOPPING + "a_lost_command_that_comes_again_after_a_stop_does_not_arm",
        "rtl",
    ),
    "claims start alike after every restart": Fault(
        GATEWARE + "lease.py",
        "port.grant | ~heard",
        "port.grant",
        STOPPING + "a_connection_s_datagrams_are_worth_nothing_after_a_restart[rtl]",
    ),
    "the first look at an input is an edge": Fault(
        GATEWARE + "digital_inputs.py",
        "pin & looked",
        "pin",
        TRAINS + "an_input_that_was_high_before_the_run_is_no_edge",
    ),
    "trains run while the boosters rise": Fault(
        STIM + "sequencer.py",
        "~live | ~(self.low_voltage | warm) | tired2",
        "~live | tired2",
        TRAINS + "a_train_that_is_armed_in_mid_run_waits_for_the_boosters_and_loses_nothing[rtl]",
    ),
    "a wait loses its high bits": Fault(
        STIM + "sequencer.py",
        ', train[f"{name}_high"])',
        ")",
        TRAINS + "a_wait_of_hours_is_counted_in_full",
    ),
    "a pulse may start a tick after the run": Fault(
        GATEWARE + "arming.py",
        "last_start_tick(each) - CLOSING_TICK",
        "last_start_tick(each) + 1 - CLOSING_TICK",
        TRAINS + "the_last_pulse_is_the_last_that_starts_within_the_run",
    ),
    "what is read back is ignored": Fault(
        GATEWARE + "safeguard.py",
        "self.trip, read_back)",
        "self.trip, 0)",
        MISHAPS + "an_unplugged_stimulator_is_noticed_under_any_load[rtl]",
    ),
    "a wrong register is no fault": Fault(
        STIM + "encoders.py",
        "self.misread.eq(~open_wire)",
        "self.misread.eq(0)",
        "tests/firmware/test_read_back.py",
    ),
    "the twin forgets the rate limit between runs": Fault(
        "sim/nervelink_sim/twin/board.py",
        "rested_ticks=self._rested_ticks",
        "rested_ticks=None",
        ANY + "both_engines_remember_the_rate_limit_between_runs",
    ),
    "a script is not warned of saturation": Fault(
        HOST + "stim/stimulator.py",
        "for text in plan.warnings:",
        "for text in ():",
        "tests/tools/stim/test_saturation.py::test_a_script_is_warned_before_the_board_is_armed",
    ),
    "the boosters' droop is left out of the warning": Fault(
        HOST + "stim/saturation.py",
        "share / self._boosters.capacitance_nf",
        "0",
        "tests/tools/stim/test_saturation.py",
    ),
}
