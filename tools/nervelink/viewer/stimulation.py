"""The protocol that is loaded, in words, and the buttons that set it going."""

from functools import partial
from itertools import zip_longest
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFileDialog

from nervelink_firmware.cores import TRAINS

from .. import Chip, Limits, NervelinkError, Protocol, Train, Trigger, check_protocol, load_protocol
from . import theme, units
from .messages import ClearFault, Fire, Start, State
from .sidebar import Section

STIMULATORS = {"hv": "High-voltage stimulator", "lv": "Low-voltage stimulator"}


class Stimulation(Section):
    """``ordered`` carries an order; ``loaded`` why a file was refused, or nothing."""

    ordered = Signal(object)
    loaded = Signal(str)

    def __init__(self, chip: Chip, ceilings: Limits) -> None:
        super().__init__("STIMULATION")
        self._chip, self._ceilings = chip, ceilings
        self.name, self.summary = theme.label(wrap=True), theme.label(role="muted", wrap=True)
        self.warning = theme.label(role="warning", wrap=True)
        self.start = theme.button("Arm and start", "Current will flow", self._start)
        self.start.setObjectName("start")
        self.load = theme.button("Load…", "Choose a protocol file", self._ask_for_file)
        self.clear = theme.button(
            "Clear the fault", "Once it has been put right", lambda: self.ordered.emit(ClearFault())
        )
        self.fire = [
            theme.button("", "", partial(self.ordered.emit, Fire(n))) for n in range(TRAINS)
        ]
        buttons = theme.row(self.start, self.load)
        buttons.setStretch(0, 1)
        self.column.addLayout(buttons)
        for widget in (self.clear, *self.fire, self.name, self.warning, self.summary):
            self.column.addWidget(widget)
        self._unload()

    def set_protocol(self, protocol: Protocol, name: str) -> None:
        """Raises if this board cannot run it."""
        plan = check_protocol(protocol, self._chip, self._ceilings)
        self._protocol: Protocol | None = protocol
        self.name.setText(name)
        trains = [
            f"{train.label(n)}: {describe(train)}." for n, train in enumerate(protocol.trains)
        ]
        lines = [STIMULATORS[protocol.stimulator], *map(units.sentence, trains + plan.adjustments)]
        self.summary.setText("\n".join(lines))
        self.warning.setText("\n".join(map(units.sentence, plan.warnings)))
        self.warning.setVisible(bool(plan.warnings))
        for n, (button, train) in enumerate(zip_longest(self.fire, protocol.trains)):
            button.setVisible(bool(train and train.trigger and train.trigger.command))
            # Qt would take an ampersand for a shortcut.
            button.setText(f"Fire {train.label(n) if train else ''}".replace("&", "&&"))

    def follow(self, state: State | None, *, safe: bool) -> None:
        """``state`` is None unless it is known. ``safe`` means that no current can be flowing."""
        self.load.setEnabled(safe)
        self.start.setEnabled(bool(state and safe and self._protocol and not state.status.fault))
        self.clear.setVisible(bool(state and state.status.fault))
        self.clear.setText("Release the stop" if state and state.status.held else "Clear the fault")
        for button in self.fire:
            button.setEnabled(bool(state and state.status.armed))

    def _unload(self) -> None:
        self._protocol = None
        self.name.setText("No protocol is loaded.")
        self.summary.clear()
        for widget in (self.clear, *self.fire, self.warning):
            widget.hide()

    def _start(self) -> None:
        if self._protocol:
            self.ordered.emit(Start(self._protocol))

    def _ask_for_file(self) -> None:
        kinds = "Protocols (*.toml);;All files (*)"
        chosen, _ = QFileDialog.getOpenFileName(self, "Load a protocol", "", kinds)
        if not chosen:
            return
        # Whoever starts next means the new protocol, never the one before it.
        self._unload()
        try:
            self.set_protocol(load_protocol(chosen), Path(chosen).name)
            self.loaded.emit("")
        except NervelinkError as error:
            self.loaded.emit(str(error))


def describe(train: Train) -> str:
    """All that decides how much current flows, where and when."""
    amplitudes = "/".join(f"{ua:g}" for ua in train.amplitude_ua)
    electrodes = "electrode" + "s" * (len(train.electrodes) > 1)
    parts = [
        f"{amplitudes} µA for {train.phase_us:g} µs on {electrodes} "
        + "/".join(map(str, train.electrodes))
    ]
    usual = {name: Train.model_fields[name].default for name in ("first", "shape", "mode")}
    parts += [
        getattr(train, name) + " first" * (name == "first")
        for name, default in usual.items()
        if getattr(train, name) != default
    ]
    rate = f" at {train.rate_hz:g} Hz" if train.pulses > 1 else ""
    parts.append(units.count(train.pulses, "pulse") + rate)
    if train.bursts > 1:
        parts.append(f"{train.bursts:,} times, every {train.burst_period_ms:g} ms")
    if ramp := train.ramp:
        parts.append(f"{ramp.step_ua:+g} µA after every {units.count(ramp.every, 'pulse')}")
    if train.trigger:
        parts.append(_cue(train.trigger))
    if train.start_ms:
        parts.append(f"after {train.start_ms:g} ms")
    return ", ".join(parts)


def _cue(trigger: Trigger) -> str:
    if trigger.command:
        return "when fired"
    if trigger.input is not None:
        return f"on a {trigger.edge} edge of input {trigger.input}"
    if trigger.threshold_uv is not None:
        level = f"{trigger.threshold_uv:+g} µV"
    else:
        level = f"{trigger.threshold_noise:+g} × its noise"
    return f"when ch {trigger.channel} passes {level.replace('-', '−')}"
