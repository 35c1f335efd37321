"""A stimulation protocol, as its user states it."""

import unicodedata
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from nervelink_firmware.chips import CHANNELS
from nervelink_firmware.cores import ELECTRODES, INPUTS, TRAINS
from nervelink_firmware.userfiles import Strict, read_toml, validate

VERSION = 1
#: A day: the longest delay, burst period or refractory time.
LONGEST_WAIT_MS = 86_400_000


def plain_name(text: Any) -> Any:
    """One spelling for what looks the same. An empty name is none."""
    return unicodedata.normalize("NFC", text.strip()) or None if isinstance(text, str) else text


Word = BeforeValidator(lambda text: text.strip().lower() if isinstance(text, str) else text)
Listed = BeforeValidator(lambda one: (one,) if isinstance(one, int | float | str) else one)


class Trigger(Strict):
    """What starts a train: a threshold on a channel, a digital input, or the host's command."""

    channel: int | None = Field(default=None, ge=0, lt=CHANNELS, description="the channel to watch")
    threshold_uv: float | None = Field(
        default=None,
        description="fires on the first sample below it if negative, above it if positive",
    )
    threshold_noise: float | None = Field(
        default=None, ge=-1000, le=1000, description="the same, in multiples of the channel's noise"
    )
    input: int | None = Field(
        default=None, ge=0, lt=INPUTS, description="the digital input to watch"
    )
    edge: Annotated[Literal["rising", "falling"], Word] = Field(
        default="rising", description="of that input; or `falling`"
    )
    command: bool = Field(
        default=False, description="true: `device.stimulator.fire()` starts the train"
    )
    refractory_ms: float = Field(
        default=0,
        ge=0,
        le=LONGEST_WAIT_MS,
        description="after a trigger, the next is ignored for this long",
    )
    blanking_ms: float = Field(
        default=0,
        ge=0,
        le=1000,
        description="no threshold fires for at least this long after any pulse",
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        thresholds = [t for t in (self.threshold_uv, self.threshold_noise) if t is not None]
        on_samples = self.channel is not None or bool(thresholds)
        if on_samples + (self.input is not None) + self.command != 1:
            raise ValueError("give just one of a channel with a threshold, an input, or command")
        if on_samples and (self.channel is None or len(thresholds) != 1):
            raise ValueError("give a channel, and either threshold_uv or threshold_noise")
        if on_samples and not thresholds[0]:
            raise ValueError("a threshold of 0 has no sign; give one above or below it")
        if self.input is None and self.edge != "rising":
            raise ValueError("edge is for a digital input; a threshold's sign sets its direction")
        if not on_samples and self.blanking_ms:
            raise ValueError("blanking_ms is for a threshold; use refractory_ms")
        return self


class Ramp(Strict):
    """A change of amplitude in the course of a train."""

    step_ua: float = Field(description="added to every amplitude at each step; may be negative")
    every: int = Field(default=1, ge=1, le=2**16, description="pulses at each amplitude")


class Train(Strict):
    """Pulses of one shape."""

    name: Annotated[Annotated[str, Field(max_length=40)] | None, BeforeValidator(plain_name)] = (
        Field(default=None, description="shown beside its number, and taken by `fire()`")
    )
    electrodes: Annotated[tuple[Annotated[int, Field(ge=0, lt=ELECTRODES)], ...], Listed] = Field(
        min_length=1, description="from 0 to 7"
    )
    amplitude_ua: Annotated[tuple[float, ...], Listed] = Field(
        min_length=1, description="the first phase's current: one value, or one for each electrode"
    )
    phase_us: float = Field(description="the first phase's length")
    rate_hz: float | None = Field(
        default=None, gt=0, description="pulses a second; needless for just one"
    )
    pulses: int = Field(default=1, ge=1, le=2**24, description="in the train, or in each burst")
    start_ms: float = Field(
        default=0, ge=0, le=LONGEST_WAIT_MS, description="from the start, or from the trigger"
    )
    first: Annotated[Literal["cathodic", "anodic"], Word] = Field(
        default="cathodic", description="the first phase's polarity; or `anodic`"
    )
    shape: Annotated[Literal["biphasic", "triphasic"], Word] = Field(
        default="biphasic", description="or `triphasic`: a third phase repeats the first"
    )
    second_phase_us: float | None = Field(
        default=None,
        description="the second phase's length, if its current is to differ from the first's",
    )
    gap_us: float | None = Field(
        default=None,
        ge=0,
        description="between phases; by default the least that the chip can make",
    )
    short_us: float = Field(
        default=0, ge=0, description="short the electrodes for this long afterwards"
    )
    mode: Annotated[Literal["monopolar", "bipolar"], Word] = Field(
        default="monopolar",
        description="or `bipolar`: the second of two electrodes returns the first's current",
    )
    bursts: int = Field(
        default=1, ge=1, le=2**16, description="how many times the pulses are given"
    )
    burst_period_ms: float | None = Field(
        default=None,
        gt=0,
        le=LONGEST_WAIT_MS,
        description="from the start of a burst to that of the next",
    )
    ramp: Ramp | None = None
    trigger: Trigger | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in self.name or ""):
            raise ValueError("a name is one line of text; leave out tabs and line breaks")
        if len(set(self.electrodes)) < len(self.electrodes):
            raise ValueError("an electrode is listed twice; list each once")
        if len(self.amplitude_ua) not in (1, len(self.electrodes)):
            raise ValueError(f"give one amplitude_ua, or {len(self.electrodes)}: one an electrode")
        if self.mode == "bipolar" and (len(self.electrodes), len(set(self.amplitude_ua))) != (2, 1):
            raise ValueError("a bipolar train needs two electrodes, and one amplitude_ua")
        if self.pulses > 1 and self.rate_hz is None:
            raise ValueError("more than one pulse needs a rate_hz; add it")
        if (self.bursts > 1) != (self.burst_period_ms is not None):
            raise ValueError("bursts above 1 and burst_period_ms go together; give both or neither")
        return self

    def label(self, number: int) -> str:
        """How messages call it. Trains count from 0."""
        return f"train {number}" + (f" ({self.name})" if self.name else "")


class LowerLimits(Strict):
    """Limits for the guard to enforce on each electrode, below the build's ceilings."""

    current_ua: float | None = Field(default=None, description="the most current")
    charge_nc: float | None = Field(default=None, description="the most charge in a phase")
    phase_us: float | None = Field(default=None, description="the longest phase")
    rate_hz: float | None = Field(default=None, description="the most pulses a second")


class Protocol(Strict):
    """Up to four trains, which run side by side on one stimulator."""

    model_config = ConfigDict(validate_by_name=True)

    version: Literal[1] = Field(default=1, description="of the file's format")
    stimulator: Annotated[Literal["hv", "lv"], Word] = Field(
        description="`hv`: the high-voltage chip; `lv`: the recording chip's own"
    )
    booster_v: float | None = Field(default=None, description="3, 5 … 17; by default the highest")
    voltage_wait_ms: float = Field(
        default=0, ge=0, le=50, description="how long a pulse may wait for the boosters to recover"
    )
    limits: LowerLimits = LowerLimits()
    trains: Annotated[
        tuple[Train, ...], BeforeValidator(lambda one: (one,) if isinstance(one, dict) else one)
    ] = Field(alias="train", min_length=1, max_length=TRAINS)

    @model_validator(mode="after")
    def _suits_its_stimulator(self) -> Self:
        if self.stimulator == "lv" and (self.booster_v is not None or self.voltage_wait_ms):
            raise ValueError("the lv stimulator has no boosters; leave out their keys")
        names = [train.name for train in self.trains if train.name]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two trains are called {twice}; give each a name of its own")
        return self


def load_protocol(path: str | PathLike[str]) -> Protocol:
    """Read a protocol from a TOML file. :func:`check_protocol` says whether a chip can make it."""
    file = Path(path)
    return validate(Protocol, read_toml(file, "protocol", newest_version=VERSION), file.name)


def with_protocol(source: Mapping[str, Any] | None, stim: Protocol | None) -> dict[str, Any]:
    """A recording's ``source``, with the protocol that ran during it."""
    stimulation = {"stimulation": stim.model_dump(mode="json", exclude_none=True)} if stim else {}
    return {**(source or {}), **stimulation}
