"""Frames written as hexadecimal text, in bytes or words, however an editor saved them."""

import codecs
import io
import re
from contextlib import suppress
from itertools import groupby
from typing import Any

_READ_BYTES = 1 << 18
_LEAST_DIGITS = 12
_NUMBER = re.compile(r"(?:0x)?([0-9a-f]+)h?", re.IGNORECASE)
_SEPARATORS = str.maketrans(dict.fromkeys(',;"\t\xa0\ufeff\x1a', " ") | {"\r": "\n"})


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head[:2]:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"


def _line_bytes(line: str) -> bytes:
    """A time or an address may come first. Any other line is a heading or a comment."""
    with suppress(ValueError):
        return bytes.fromhex(line)
    found = [_NUMBER.fullmatch(token) for token in line.split()]
    runs = ([each[1] for each in run if each] for _, run in groupby(found, bool))
    digits = max(runs, key=len, default=[])
    if 2 * sum(map(len, digits)) < len(line) / 3 or sum(map(len, digits)) < _LEAST_DIGITS:
        return b""
    # Ten-bit words take three digits, and perhaps fewer where they are small.
    width = 4 if max(map(len, digits), default=0) in (3, 4) else 2
    return bytes.fromhex(
        "".join(each.zfill(max(width, len(each) + len(each) % 2)) for each in digits)
    )


def is_hex_text(head: bytes) -> bool:
    if not head:
        return False
    text = head.decode(_encoding(head), "ignore").translate(_SEPARATORS)
    is_text = 8 * len(text) > len(head) and text.replace("\n", "").isprintable()
    return is_text and 8 * sum(len(_line_bytes(line)) for line in text.split("\n")) > len(text)


class HexText(io.RawIOBase):
    def __init__(self, file: Any) -> None:
        self._file, self._text, self._ready = file, "", b""
        self._decoder = codecs.getincrementaldecoder(_encoding(file.read(4)))("ignore")
        file.seek(0)

    def readinto(self, buffer: Any) -> int:
        is_at_end = False
        while not (self._ready or is_at_end):
            is_at_end = not (raw := self._file.read(_READ_BYTES))
            text = self._text + self._decoder.decode(raw).translate(_SEPARATORS)
            # One endless line is cut between numbers, or else after a whole byte.
            cut = (
                len(text)
                if is_at_end
                else text.rfind("\n") + 1 or text.rfind(" ", 0, -99) + 1 or len(text) & ~1
            )
            self._text = text[cut:]
            self._ready = b"".join(map(_line_bytes, text[:cut].split("\n")))
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count
