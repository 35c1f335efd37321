"""A real LSL inlet. Only for a function that is run isolated."""

import numpy as np


def open_inlet(name):
    import pylsl

    (found,) = pylsl.resolve_byprop("name", name, timeout=60)
    inlet = pylsl.StreamInlet(found, recover=False)
    inlet.open_stream(timeout=60)
    return inlet


def pull(inlet, count):
    values, stamps = inlet.pull_chunk(timeout=60, max_samples=count)
    assert len(values) == count
    return np.array(values), np.array(stamps)
