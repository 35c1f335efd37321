"""NumPy arrays, in NPY files or in memory. Nothing is ever unpickled."""

import math
import os
from collections.abc import Iterator
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from .table import CHUNK_ROWS, EVERY_COLUMN, Block, Choice, Table, UnusableError, check_shape

MAGIC = b"\x93NUMPY"


def read_npy(file: BinaryIO, choice: Choice = EVERY_COLUMN) -> Table:
    try:
        major, _ = npy_format.read_magic(file)
        if major == 1:
            shape, by_column, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, by_column, dtype = npy_format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TokenError, TypeError) as error:
        raise UnusableError(
            "its NPY header is cut off or damaged. Save it again with numpy.save."
        ) from error
    rows, columns = _rows_and_columns(shape, dtype)
    start, pins = file.tell(), choice.pick(columns)
    present, promised = file.seek(0, os.SEEK_END) - start, math.prod(shape) * dtype.itemsize
    if present < promised:
        raise UnusableError(
            f"it is cut off: the header promises {promised} bytes of samples, and {present} are "
            "there. Copy or save it again."
        )

    def items(first: int, count: int) -> Block:
        file.seek(start + first * dtype.itemsize)
        return np.frombuffer(file.read(count * dtype.itemsize), dtype).astype(np.float64)

    def chunks() -> Iterator[Block]:
        for row in range(0, rows, CHUNK_ROWS):
            count = min(CHUNK_ROWS, rows - row)
            if by_column:
                yield np.column_stack([items(n * rows + row, count) for n in pins])
            else:
                yield items(row * columns, count * columns).reshape(count, columns)[:, pins]

    notes = []
    if present > promised:
        notes.append(f"{present - promised} bytes after the first array are not played.")
    if columns > rows:
        notes.append(f"The array is {rows} × {columns} and may be transposed; rows are time.")
    elif len(pins) > 1 and rows > 2 and (np.diff(next(chunks())[:, 0]) > 0).all():
        notes.append("The first column rises like time, but it is played into pin 0 as a signal.")
    return Table(rows, len(pins), chunks(), notes=notes)


def read_array(array: NDArray[Any], choice: Choice = EVERY_COLUMN) -> Table:
    rows, columns = _rows_and_columns(array.shape, array.dtype)
    array, pins = array.reshape(rows, columns), choice.pick(columns)
    chunks = (array[n : n + CHUNK_ROWS, pins] for n in range(0, rows, CHUNK_ROWS))
    return Table(rows, len(pins), (chunk.astype(np.float64) for chunk in chunks))


def _rows_and_columns(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, int]:
    if dtype.kind not in "iuf":
        raise UnusableError(
            f"it holds {dtype} items, not real numbers. Save a plain integer or float array."
        )
    if len(shape) not in (1, 2) or min(shape) < 0:
        raise UnusableError(f"its shape is {shape}. Save a 1-D array, or a 2-D one of time × pins.")
    rows, columns = (*shape, 1)[:2]
    check_shape(rows, columns)
    return rows, columns
