"""Self-contained pages. All text is escaped."""

import base64
import io
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from PIL import Image

_JPEG_QUALITY = 82


@cache
def _templates() -> Environment:
    return Environment(loader=PackageLoader("seastar_sdr.products.html"), autoescape=True)


def compile_templates() -> None:
    for name in _templates().list_templates(extensions=["html", "svg"]):
        _templates().get_template(name)


def render(template: str, **values: Any) -> bytes:
    # A file name can hold bytes that are not text.
    return _templates().get_template(template).render(**values).encode(errors="replace")


def data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def image_url(image: Image.Image) -> str:
    """As JPEG, unless it is transparent."""
    buffer = io.BytesIO()
    if image.mode == "RGBA":
        # A palette makes a drawing small, and quick to compress.
        image.quantize(method=Image.Quantize.FASTOCTREE).save(buffer, "PNG", compress_level=2)
        return data_url("png", buffer.getvalue())
    image.save(buffer, "JPEG", quality=_JPEG_QUALITY)
    return data_url("jpeg", buffer.getvalue())


def thumbnail(path: Path, longest_px: int) -> bytes:
    buffer = io.BytesIO()
    # Image's own `with` would keep the large picture in memory, where `close` frees it.
    with closing(Image.open(path)) as picture:
        small = picture.reduce(max(max(picture.size) // longest_px, 1))
    small.thumbnail((longest_px, longest_px))
    small.convert("RGB").save(buffer, "JPEG", quality=_JPEG_QUALITY)
    return buffer.getvalue()
