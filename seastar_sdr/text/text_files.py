"""Read a text file however an editor saved it."""

import codecs
from pathlib import Path

from seastar_sdr.errors import ReceiveError

_NO_BREAK_SPACE = "\xa0"
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def _likely_encoding(raw: bytes) -> str:
    # UTF-32 comes first, because its little-endian mark begins with UTF-16's.
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows by the zero byte of its first ASCII character.
    if b"\0" in raw[:2]:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return "utf-8-sig"


def decode_text(raw: bytes) -> str:
    """The text, with plain line ends and plain spaces."""
    try:
        text = raw.decode(_likely_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace(_NO_BREAK_SPACE, " ").replace(_BYTE_ORDER_MARK, "")
    return text.rstrip(_DOS_END_OF_FILE)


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
