"""Plays a scene into the chips' analogue models."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.chips import Chip

from .models.amplifiers import UNDRIVEN, AmplifiersModel, BenchDrive
from .models.probe import ProbeModel
from .models.stimulators import StimulatorsModel, add_artefact
from .scene import BitFile, Scene


class Playback:
    """The modulators' inputs through one run. Both engines get theirs from here.

    The source stands at its first frame while the filter warms up, and plays from the first frame
    that is recorded. Each run of a board has noise of its own.

    Attributes
    ----------
    stimulators : their model, which counts frames from the first of the warm-up.
    booster_states : what it gave for the last frames that were run.
    test_point_v : the same for the chip's test point, if the run is ``probed``.
    """

    def __init__(self, scene: Scene, chip: Chip, run: int, *, probed: bool = False) -> None:
        self._source, self._chip, self._dead = scene.source, chip, list(scene.dead_channels)
        seed = (scene.seed, run)
        self._amplifiers = AmplifiersModel(chip.recording, seed=seed, ideal=scene.ideal)
        self.stimulators = StimulatorsModel(chip, scene.load_kohm)
        self.booster_states = np.empty(0, np.uint8)
        self._probe = ProbeModel(chip.recording) if probed else None
        self.test_point_v: NDArray[np.float64] | None = None
        self._position = 0
        #: The signs of the inputs are the bits themselves.
        self.replays = isinstance(scene.source, BitFile)

    def copy(self) -> "Playback":
        """One that goes on from here without disturbing this one."""
        twin = copy.copy(self)
        twin._amplifiers, twin.stimulators = self._amplifiers.copy(), self.stimulators.copy()
        twin._probe = self._probe and self._probe.copy()
        return twin

    def replay(self, frames: int, *, playing: bool) -> NDArray[np.uint8]:
        """If it ``replays`` and is not ``probed``: the signs of what :meth:`run` would give."""
        dead = sum(1 << channel for channel in set(self._dead))
        return self._advance(frames, playing)[0].astype(np.uint8) | np.uint8(dead)

    def run(
        self,
        frames: int,
        registers: Mapping[int, int],
        *,
        playing: bool,
        bench: BenchDrive = UNDRIVEN,
    ) -> NDArray[np.int32]:
        block, delivered_ua = self._advance(frames, playing)
        if self.replays:
            bits = np.unpackbits(block.astype(np.uint8)[:, None], axis=1, bitorder="little")
            inputs = bits.astype(np.int32) - 1
        else:
            pins_uv = np.asarray(block, np.float32)
            if delivered_ua is not None:
                pins_uv = add_artefact(self._chip, pins_uv, delivered_ua)
            inputs = self._amplifiers.run(pins_uv, registers, bench)
        if self._dead:
            inputs[:, self._dead] = 0
        if self._probe:
            stages_uv = self._amplifiers.stages_uv
            self.test_point_v = self._probe.run(registers, inputs, stages_uv, bench.reference_ratio)
        return inputs

    def _advance(
        self, frames: int, playing: bool
    ) -> tuple[NDArray[Any], NDArray[np.float32] | None]:
        """The source's next frames, and the stimulators' currents in them."""
        if playing:
            block = self._source.read(self._position, frames)
            self._position += frames
        else:
            block = self._source.read(0, 1).repeat(frames, axis=0)
        delivered_ua, self.booster_states = self.stimulators.run(frames)
        return block, delivered_ua
