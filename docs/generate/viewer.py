"""``python -m docs.generate.viewer``: the demonstration, soon after Record and Start."""

import math
import os
import sys
import tempfile
from contextlib import chdir

from PIL import Image
from PySide6.QtCore import QTimer

from nervelink.cli import main
from nervelink.viewer import app

from . import DOCS

PICTURE = DOCS / "figures" / "viewer.png"
PULSES = 12


def pose() -> None:
    (window,) = (each for each in app.application().topLevelWidgets() if each.isVisible())
    window.resize(1440, 900)
    window.scope.span.less.click()
    window.record.click()

    def step() -> None:
        window.stimulation.start.click()  # it does nothing once the board is armed
        pulses = len(window.remote.track.marks.between("pulse", 0, math.inf, series=0))
        if pulses >= PULSES and window.remote.state.status.armed:
            picture = Image.fromqpixmap(window.grab())
            window.close()
            picture.convert("RGB").save(PICTURE, optimize=True)

    window.timer.timeout.connect(step)


if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    QTimer.singleShot(0, app.application(), pose)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        sys.exit(main(["view", "--demo"]))
