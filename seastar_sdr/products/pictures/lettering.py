"""Words on pictures: the font, and the bars that hold a title, a notice or a legend."""

from importlib.resources import files

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.pictures.colours import Scale, to_picture

BACKGROUND_RGB = (16, 22, 31)
NOTICE_RGB = (255, 200, 87)

_MARGIN_PX = 20
# A bar's height, in heights of its font.
_BAR_EMS = 2
_SMALLEST_FONT_PX = 7

# The legend's height, and where its parts begin.
_LEGEND_ROWS = 96
_RAMP_TOP_ROW = 10
_RAMP_ROWS = 24
_TICKS_TOP_ROW = 40
_LABEL_TOP_ROW = 66
_LEGEND_FONT_PX = 24


def font(size_px: float) -> ImageFont.FreeTypeFont:
    """Pillow's own font has no accents."""
    path = files("font_source_sans_pro") / "files" / "SourceSansPro-Semibold.ttf"
    return ImageFont.truetype(str(path), size_px, layout_engine=ImageFont.Layout.BASIC)


def _fitting_font(text: str, size_px: float, width_px: int) -> ImageFont.FreeTypeFont:
    room_share = (width_px - 2 * _MARGIN_PX) / font(size_px).getlength(text)
    return font(max(size_px * min(room_share, 1), _SMALLEST_FONT_PX))


def text_bar(
    text: str, width_px: int, font_px: int, colour: tuple[int, int, int] = (255, 255, 255)
) -> Picture:
    bar = Image.new("RGB", (width_px, _BAR_EMS * font_px), BACKGROUND_RGB)
    fitting = _fitting_font(text, font_px, width_px)
    ImageDraw.Draw(bar).text((_MARGIN_PX, bar.height / 2), text, colour, fitting, anchor="lm")
    return np.asarray(bar)


def legend_bar(scale: Scale, width_px: int) -> Picture:
    bar = Image.new("RGB", (width_px, _LEGEND_ROWS), BACKGROUND_RGB)
    left_px, ramp_px = width_px // 8, width_px * 3 // 4
    ramp = to_picture([table[None, :-1] for table in scale.tables])
    bar.paste(Image.fromarray(ramp).resize((ramp_px, _RAMP_ROWS)), (left_px, _RAMP_TOP_ROW))

    pen = ImageDraw.Draw(bar)
    fitting = _fitting_font(scale.label, _LEGEND_FONT_PX, width_px)
    for tick, share in zip(scale.ticks, scale.share(np.array(scale.ticks)), strict=True):
        place = left_px + ramp_px * share, _TICKS_TOP_ROW
        pen.text(place, f"{tick:g}", "white", fitting, anchor="mt")
    pen.text((width_px / 2, _LABEL_TOP_ROW), scale.label, "white", fitting, anchor="mt")
    return np.asarray(bar)
