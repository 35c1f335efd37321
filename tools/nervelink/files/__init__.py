"""Reads the files in which labs keep their signals. ``docs/signals.md`` lists the formats.

``opening`` picks a reader, and every reader gives a :class:`Table`.
"""

from .opening import opened
from .table import Choice, Table, UnusableError

__all__ = ["Choice", "Table", "UnusableError", "opened"]
