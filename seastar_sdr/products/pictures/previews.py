"""Small copies of the pictures, kept as they are painted so that the report's page need not read them."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.pictures.colours import Scale

# Each divides a batch of rows.
_REDUCTIONS = (1, 2, 4, 8, 16, 32)


def as_image(picture: Picture) -> Image.Image:
    return Image.fromarray(picture[..., 0] if picture.shape[2] == 1 else picture)


def turned(picture: Picture) -> Picture:
    """By half a turn. Reversing whole pixels as single items is far quicker than as bytes."""
    pixels = np.ascontiguousarray(picture).view(f"V{picture.shape[2]}")
    return np.ascontiguousarray(pixels[::-1, ::-1]).view(np.uint8)


@dataclass
class Preview:
    """It lies as the raster does, and has one pixel for each `reduction` by `reduction` of those."""

    title: str
    file_name: str
    """Of the full picture."""
    picture: Picture
    reduction: int
    scale: Scale | None = None
    notice: str | None = None

    @classmethod
    def blank(
        cls, title: str, file_name: str, shape: tuple[int, ...], most_pixels: float
    ) -> "Preview":
        rows, pixels, colours = shape
        fitting = (each for each in _REDUCTIONS if rows * pixels / each**2 <= most_pixels)
        reduction = next(fitting, _REDUCTIONS[-1])
        small_shape = -(-rows // reduction), -(-pixels // reduction), colours
        return cls(title, file_name, np.zeros(small_shape, np.uint8), reduction)

    def add(self, rows: slice, strip: Picture) -> None:
        """`rows` begin where a batch does."""
        if self.reduction > 1:
            strip = np.atleast_3d(np.asarray(as_image(strip).reduce(self.reduction)))
        first = rows.start // self.reduction
        self.picture[first : first + len(strip)] = strip
