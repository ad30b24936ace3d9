"""Our files, as other people's libraries read them."""

import zlib
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image

from seastar_sdr.products.encoding import geotiff, png


@pytest.mark.parametrize("shape", [(1, 1, 1), (70, 33, 1), (70, 900, 3)])
def test_a_png_made_of_strips_is_exact_and_has_a_true_checksum(shape):
    picture = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    strips = [
        png.compress(picture[a:b]) for a, b in pairwise(sorted({0, 1, shape[0] // 2, shape[0]}))
    ]
    with png.PngFile(Path("a.png"), shape, "3.8 µm, Ḩ") as file:
        for strip in strips:
            file.add(strip)
    with Image.open("a.png") as image:
        np.testing.assert_array_equal(np.atleast_3d(image), picture)
        assert image.info["Description"] == "3.8 µm, Ḩ"
    chunks = Path("a.png").read_bytes().split(b"IDAT")
    stream = b"".join(own[: int.from_bytes(before[-4:])] for before, own in pairwise(chunks))
    assert len(zlib.decompress(stream)) == picture.size + shape[0]


@pytest.mark.parametrize("bands", [1, 3])
def test_gdal_reads_the_bands_their_names_and_their_place(bands):
    values = np.random.default_rng(0).random((bands, 300, 520), np.float32)
    values[:, 7] = np.nan
    strips = (band[top : top + 256] for band in values for top in (0, 256))
    tiles = [tile for strip in strips for tile in geotiff.compress_tiles(strip)]
    placing = geotiff.Placing(-17.5, 179.25, -1000, 2000, 1100)
    labels = [geotiff.BandLabel(f"<{n}> µ", "K") for n in range(bands)]
    geotiff.write_bands(Path("a.tif"), tiles, (300, 520), placing, "É", labels, {"note": "a & b"})
    with rasterio.open("a.tif") as file:
        np.testing.assert_array_equal(file.read(), values)
        assert file.descriptions[-1] == f"<{bands - 1}> µ" and file.units[0] == "K"
        assert np.isnan(file.nodata) and file.tags()["note"] == "a & b"
        assert tuple(file.transform)[:6] == (1100, 0, -1000, 0, -1100, 2000)
        crs = file.crs.to_dict()
        assert (crs["proj"], crs["lat_0"], crs["lon_0"]) == ("laea", -17.5, 179.25)
