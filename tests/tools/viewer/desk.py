"""A screen, a mouse and a keyboard. Importing this skips a module where Qt cannot load."""

import os
import time

import numpy as np
import pytest

os.environ["QT_QPA_PLATFORM"] = "offscreen"
try:
    from PySide6.QtCore import QPointF, Qt, QTimer
    from PySide6.QtGui import QKeySequence
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QLineEdit
except ImportError as error:
    pytest.skip(f"Qt cannot load here: {error}", allow_module_level=True)

from nervelink.viewer import app
from tests.support import processes

APP = app.application()
LEFT = Qt.MouseButton.LeftButton


def show(window):
    window.resize(1280, 800)
    window.timer.setInterval(60)
    window.show()
    assert QTest.qWaitForWindowActive(window)
    return window


def until(condition):
    return processes.until(condition, APP.processEvents)


def click(widget):
    assert widget.isVisible()
    QTest.mouseClick(widget, LEFT)


def press(keys):
    """To whatever has the keyboard, as the window system would."""
    combination = QKeySequence(keys)[0]
    target = APP.activePopupWidget() or APP.focusWidget()
    QTest.keyClick(target, combination.key(), combination.keyboardModifiers())


def enter(field, text):
    click(field.lineEdit())
    press("Ctrl+A")
    QTest.keyClicks(field, text)
    press("Return")


def answer_dialog(button, path):
    def answer():
        dialog = APP.activeModalWidget()
        field = dialog.findChild(QLineEdit, "fileNameEdit")
        field.setText(str(path))
        QTest.keyClick(field, Qt.Key.Key_Return)
        if dialog.isVisible():
            dialog.reject()  # so that the test fails, and does not hang

    assert button.isEnabled()
    QTimer.singleShot(0, answer)
    click(button)
    button.window().activateWindow()
    assert QTest.qWaitForWindowActive(button.window())


def start_if_idle(window):
    """A loaded machine can freeze a window, which then refuses a click, or stops stimulating."""
    if window.stimulation.start.isEnabled():
        click(window.stimulation.start)


def place(plot, x, y):
    return plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(x, y)))


def drag(plot, start, end):
    QTest.mouseMove(plot.viewport(), start)
    QTest.mousePress(plot.viewport(), LEFT, pos=start)
    for share in (0.3, 0.6, 1.0):
        time.sleep(0.02)  # pyqtgraph ignores moves that come faster
        QTest.mouseMove(plot.viewport(), start + (end - start) * share)
    QTest.mouseRelease(plot.viewport(), LEFT, pos=end)


def picture(widget):
    """Row × column × red, green and blue."""
    image = widget.grab().toImage()
    image.convertTo(image.Format.Format_RGBX8888)
    pixels = np.array(image.constBits()).reshape(image.height(), -1, 4)
    return pixels[..., :3].astype(int)


def rgb(colour):
    return list(bytes.fromhex(colour[1:]))
