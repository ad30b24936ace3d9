"""Tiled GeoTIFF on a Lambert azimuthal equal-area grid, from tiles that are already compressed.

tifffile writes the container. The keys are those of OGC GeoTIFF 1.1, and the names and units of
bands are in GDAL's own tags.
"""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile
from isal import isal_zlib
from numpy.typing import NDArray

from seastar_sdr.products.encoding import DEFLATE_LEVEL

TILE_CELLS = 256

_PIXEL_SCALE_TAG, _TIE_POINT_TAG = 33550, 33922
_KEYS_TAG, _DOUBLES_TAG, _TEXTS_TAG = 34735, 34736, 34737
_GDAL_METADATA_TAG, _GDAL_NO_DATA_TAG = 42112, 42113
_USER_DEFINED = 32767
_CITATION = "Lambert azimuthal equal-area, WGS 84|"


class Placing(NamedTuple):
    centre_latitude_deg: float
    centre_longitude_deg: float
    west_m: float
    north_m: float
    cell_m: float


class BandLabel(NamedTuple):
    description: str
    units: str


def _placing_tags(placing: Placing) -> list[tuple[Any, ...]]:
    # Each key has its number, the tag that holds its value (0 for itself), a count, and the value
    # or its place in that tag.
    keys = [
        (1024, 0, 1, 1),  # The model is projected,
        (1025, 0, 1, 1),  # and a cell is an area.
        (1026, _TEXTS_TAG, len(_CITATION), 0),
        (2048, 0, 1, 4326),  # WGS 84,
        (2054, 0, 1, 9102),  # in degrees.
        (3072, 0, 1, _USER_DEFINED),
        (3074, 0, 1, _USER_DEFINED),
        (3075, 0, 1, 10),  # Lambert azimuthal equal-area,
        (3076, 0, 1, 9001),  # in metres,
        (3082, _DOUBLES_TAG, 1, 0),  # with a false easting,
        (3083, _DOUBLES_TAG, 1, 1),  # a false northing,
        (3088, _DOUBLES_TAG, 1, 2),  # and the centre's longitude
        (3089, _DOUBLES_TAG, 1, 3),  # and latitude.
    ]
    directory = [1, 1, 0, len(keys), *(number for key in keys for number in key)]
    doubles = (0, 0, placing.centre_longitude_deg, placing.centre_latitude_deg)
    return [
        (_PIXEL_SCALE_TAG, "d", 3, (placing.cell_m, placing.cell_m, 0)),
        (_TIE_POINT_TAG, "d", 6, (0, 0, 0, placing.west_m, placing.north_m, 0)),
        (_KEYS_TAG, "H", len(directory), directory),
        (_DOUBLES_TAG, "d", len(doubles), doubles),
        (_TEXTS_TAG, "s", 0, _CITATION),
    ]


def _gdal_metadata(labels: Sequence[BandLabel], notes: dict[str, str]) -> bytes:
    # GDAL unescapes each text once more than XML does.
    root = ElementTree.Element("GDALMetadata")
    for name, text in notes.items():
        ElementTree.SubElement(root, "Item", name=name).text = escape(text)
    for band, label in enumerate(labels):
        for role, text in (("description", label.description), ("unittype", label.units)):
            attributes = {"name": role.upper(), "sample": str(band), "role": role}
            ElementTree.SubElement(root, "Item", attributes).text = escape(text)
    return ElementTree.tostring(root, "unicode").encode()


def compress_tiles(strip: NDArray[Any]) -> list[bytes]:
    """One row of tiles, from floats as (row, column) or bytes as (row, column, RGBA)."""
    tiles = []
    for left in range(0, strip.shape[1], TILE_CELLS):
        part = strip[:, left : left + TILE_CELLS]
        tile = np.zeros((TILE_CELLS, TILE_CELLS, *strip.shape[2:]), strip.dtype)
        tile[: part.shape[0], : part.shape[1]] = part
        if strip.ndim == 3:
            # TIFF's horizontal predictor, which `write_picture` declares.
            rows, columns, _ = part.shape
            tile[:rows, 1:columns] -= part[:, :-1]
        tiles.append(isal_zlib.compress(tile.data, DEFLATE_LEVEL))
    return tiles


def _write(path: Path, tiles: Iterable[bytes], description: str, **layout: Any) -> None:
    tifffile.imwrite(
        path,
        iter(tiles),
        tile=(TILE_CELLS, TILE_CELLS),
        compression="adobe_deflate",
        description=description.encode(errors="replace"),
        metadata=None,
        software=False,
        **layout,
    )


def write_picture(
    path: Path, tiles: Iterable[bytes], shape: tuple[int, int], placing: Placing, description: str
) -> None:
    _write(
        path,
        tiles,
        description,
        shape=(*shape, 4),
        dtype=np.uint8,
        photometric="rgb",
        extrasamples=["unassalpha"],
        predictor="horizontal",
        extratags=_placing_tags(placing),
    )


def write_bands(
    path: Path,
    tiles: Iterable[bytes],
    shape: tuple[int, int],
    placing: Placing,
    description: str,
    labels: Sequence[BandLabel],
    notes: dict[str, str],
) -> None:
    """The tiles are of one band after another. NaN is no data."""
    gdal_tags = [
        (_GDAL_METADATA_TAG, "s", 0, _gdal_metadata(labels, notes)),
        (_GDAL_NO_DATA_TAG, "s", 0, "nan"),
    ]
    has_several = len(labels) > 1
    _write(
        path,
        tiles,
        description,
        shape=(len(labels), *shape) if has_several else shape,
        dtype=np.float32,
        photometric="minisblack",
        planarconfig="separate" if has_several else None,
        extratags=[*_placing_tags(placing), *gdal_tags],
    )
