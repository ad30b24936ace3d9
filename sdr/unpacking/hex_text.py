"""Frames written as hexadecimal text, however an editor saved it: read exactly, or refused.

The start of the text settles its form, a listing with addresses (`hex_listing`) or plain numbers
(`hex_numbers`). Every later line is held to that form.
"""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from sdr.source import SourceError, Warn
from sdr.unpacking.decompression import cut_short
from sdr.unpacking.hex_listing import ListingReader, find_listing
from sdr.unpacking.hex_numbers import NumberReader, find_style

Reader = ListingReader | NumberReader

HEAD_BYTES = 1 << 14
_READ_BYTES = 1 << 18
# A two-byte sync may well turn up once by chance.
_CHANCE_SYNC_BYTES = 2
_AS_SPACES = str.maketrans(dict.fromkeys(',;"\t\xa0\x1a', " ") | {"\ufeff": ""})
_CONTROL_CHARACTER = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\x7f]")


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head[:2]:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"


def _new_decoder(head: bytes) -> io.IncrementalNewlineDecoder:
    characters = codecs.getincrementaldecoder(_encoding(head))("replace")
    return io.IncrementalNewlineDecoder(characters, translate=True)


def as_text(head: bytes) -> str | None:
    """None unless it has no control characters, and is mostly ASCII or else sound UTF-8."""
    text = _new_decoder(head).decode(head)
    is_mostly_ascii = len(text.encode("ascii", "ignore")) > 0.8 * len(text)
    is_utf8 = _encoding(head) == "utf-8" and "\ufffd" not in text
    return text if (is_mostly_ascii or is_utf8) and not _CONTROL_CHARACTER.search(text) else None


def _sync_bytes_in(reader: Reader, lines: Sequence[str], syncs: Sequence[bytes]) -> int:
    data = bytearray()
    with suppress(ValueError):
        for piece in islice(chain.from_iterable(map(reader.read, lines)), HEAD_BYTES):
            data += piece
    return sum(len(sync) * data.count(sync) for sync in syncs)


def _reader_for(head: bytes, syncs: Sequence[bytes] = ()) -> Reader | None:
    lines = (as_text(head) or "").translate(_AS_SPACES).split("\n")
    form = find_listing(lines) or find_style(lines)
    if form is None:
        return None
    if syncs:
        # Words may have been printed in either byte order, and only a text column says which.
        swapped = replace(form, is_little_endian=not form.is_little_endian)
        usual_bytes, swapped_bytes = (
            _sync_bytes_in(each.new_reader(), lines, syncs) for each in (form, swapped)
        )
        if swapped_bytes > 2 * usual_bytes + _CHANCE_SYNC_BYTES:
            form = swapped
    return form.new_reader()


def is_hex_text(head: bytes) -> bool:
    return _reader_for(head) is not None


def _lines(file: Any, head: bytes) -> Iterator[tuple[int, str, bool]]:
    """Each line's number, its text, and whether the file ends within it. Long ones come in parts."""
    decoder, rest, number = _new_decoder(head), "", 1
    while raw := file.read(_READ_BYTES):
        *whole, rest = (rest + decoder.decode(raw).translate(_AS_SPACES)).split("\n")
        for line in whole:
            yield number, line, False
            number += 1
        if len(rest) > _READ_BYTES:
            # Between numbers, or else after a whole byte.
            cut = rest.rfind(" ") + 1 or len(rest) - len(rest) % 2
            yield number, rest[:cut], False
            rest = rest[cut:]
    yield number, rest, True


def _spelled_out(file: Any, path: Path, warn: Warn, syncs: Sequence[bytes]) -> Iterator[bytes]:
    head = file.read(HEAD_BYTES)
    file.seek(0)
    reader = _reader_for(head, syncs)
    assert reader is not None
    for number, line, is_unfinished in _lines(file, head):
        try:
            yield from reader.read(line)
        except ValueError as error:
            if not is_unfinished:
                raise SourceError(
                    f"{path.name} cannot be read exactly: line {number:,} {error}. "
                    "Mend it, or give the binary file."
                ) from error
            warn(cut_short(path))
    yield reader.flush()


class HexText(io.RawIOBase):
    """The bytes that the text spells out. `is_hex_text` must hold for the start of `file`."""

    def __init__(self, file: Any, path: Path, warn: Warn, syncs: Sequence[bytes]) -> None:
        self._pieces, self._ready = _spelled_out(file, path, warn, syncs), bytearray()

    def readinto(self, buffer: Any) -> int:
        while len(self._ready) < len(buffer) and (piece := next(self._pieces, None)) is not None:
            self._ready += piece
        count = min(len(buffer), len(self._ready))
        buffer[:count] = self._ready[:count]
        del self._ready[:count]
        return count
