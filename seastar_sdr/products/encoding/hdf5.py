"""Chunks of a netCDF-4 file, compressed on any thread and stored as they are.

netCDF's own library compresses with zlib, on one core. Its files are HDF5, which also takes chunks
that have been through the same two filters, shuffle and deflate, elsewhere.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import netCDF4
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from seastar_sdr.products.encoding import DEFLATE_LEVEL


class Chunk(NamedTuple):
    variable: str
    corner: tuple[int, ...]
    """The index of its first value."""
    deflated: bytes


def compress(variable: str, corner: tuple[int, ...], values: NDArray[Any], rows: int) -> Chunk:
    """`values` are (row, column). A chunk has so many `rows`, even where the variable ends sooner."""
    # The shuffle filter puts the first bytes of all values first, then their second bytes, and so on.
    by_value = np.ascontiguousarray(values)[..., None].view(np.uint8)
    shuffled = np.zeros((values.itemsize, rows, values.shape[1]), np.uint8)
    for byte, plane in enumerate(shuffled):
        plane[: len(values)] = by_value[..., byte]
    return Chunk(variable, corner, isal_zlib.compress(shuffled.data, DEFLATE_LEVEL))


def create(path: Path) -> netCDF4.Dataset:
    """Latin-1 passes each byte of the path through, even where they are not valid text."""
    return netCDF4.Dataset(os.fsencode(path).decode("latin-1"), "w", encoding="latin-1")


def store(path: Path, chunks: Iterable[Chunk]) -> None:
    """Into a closed file, whose variables were created with those filters."""
    with h5py.File(path, "r+") as file:
        variables = {name: file[name].id for name in file}
        for chunk in chunks:
            variables[chunk.variable].write_direct_chunk(chunk.corner, chunk.deflated)
