"""Picks arrays and events out of what a run gave."""

import numpy as np


def joined(blocks, name="samples"):
    return np.concatenate([getattr(block, name) for block in blocks])


def of_kind(events, kind):
    return [event for event in events if event.kind == kind]


def events_in(blocks, kind):
    return of_kind([event for block in blocks for event in block.events], kind)
