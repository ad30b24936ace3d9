"""Read a text file however an editor saved it."""

import codecs
from pathlib import Path

from seastar_sdr.errors import ReceiveError


def decode_text(raw: bytes) -> str:
    """With plain line ends and plain spaces."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return (
        text.replace("\r\n", "\n")
        .replace("\r", "\n")
        .replace("\xa0", " ")
        .replace("\ufeff", "")
        .rstrip("\x1a")
    )


def read_text(path: Path, max_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise ReceiveError(
            f"Cannot read {path}: {error.strerror}. Check the name and the folder."
        ) from error
    if len(raw) > max_bytes:
        raise ReceiveError(
            f"{path} is over {max_bytes >> 20} MiB, far too large. Is it the right file?"
        )
    return decode_text(raw)
