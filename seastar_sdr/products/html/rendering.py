"""Self-contained pages. All text is escaped."""

import base64
import io
from contextlib import closing
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from PIL import Image


def render(template: str, **values: Any) -> bytes:
    environment = Environment(loader=PackageLoader("seastar_sdr.products.html"), autoescape=True)
    # A file name can hold bytes that are not text.
    return environment.get_template(template).render(**values).encode(errors="replace")


def data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def thumbnail(path: Path, longest_px: int) -> bytes:
    buffer = io.BytesIO()
    # Image's own `with` would keep the large picture in memory, where `close` frees it.
    with closing(Image.open(path)) as picture:
        small = picture.reduce(max(max(picture.size) // longest_px, 1))
    small.thumbnail((longest_px, longest_px))
    small.convert("RGB").save(buffer, "JPEG", quality=85)
    return buffer.getvalue()
