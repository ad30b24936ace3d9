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
from typing import Any, NamedTuple

from sdr.source import SourceError, Warn
from sdr.unpacking.decompression import cut_short
from sdr.unpacking.hex_listing import ListingReader, find_listing
from sdr.unpacking.hex_numbers import NumberReader, find_style

Reader = ListingReader | NumberReader

# So much of the start settles the form.
HEAD_BYTES = 1 << 14
_READ_BYTES = 1 << 18
# A two-byte sync may well turn up once by chance.
_CHANCE_SYNC_BYTES = 2
# Text that is not sound UTF-8 must have over this share of ASCII.
_LEAST_ASCII_SHARE = 0.8
# Separators, a no-break space and DOS's end-of-file mark become spaces. A byte order mark goes.
_AS_SPACES = str.maketrans(dict.fromkeys(',;"\t\xa0\x1a', " ") | {"\ufeff": ""})
_CONTROL_CHARACTER = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\x7f]")


class _Line(NamedTuple):
    number: int
    text: str
    is_unfinished: bool = False
    """Whether the file ends within it."""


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
    is_mostly_ascii = len(text.encode("ascii", "ignore")) > _LEAST_ASCII_SHARE * len(text)
    is_utf8 = _encoding(head) == "utf-8" and "\ufffd" not in text
    if _CONTROL_CHARACTER.search(text):
        return None
    return text if is_mostly_ascii or is_utf8 else None


def _sync_bytes_in(reader: Reader, lines: Sequence[str], syncs: Sequence[bytes]) -> int:
    """How many of the bytes, read in this way, belong to sync words."""
    data = bytearray()
    with suppress(ValueError):
        pieces = chain.from_iterable(reader.read(line) for line in lines)
        # Limited, since one squeezed line can stand for very many.
        for piece in islice(pieces, HEAD_BYTES):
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
        usual_bytes = _sync_bytes_in(form.new_reader(), lines, syncs)
        swapped_bytes = _sync_bytes_in(swapped.new_reader(), lines, syncs)
        # The usual order stands unless the other shows over twice as many.
        if swapped_bytes > 2 * usual_bytes + _CHANCE_SYNC_BYTES:
            form = swapped
    return form.new_reader()


def is_hex_text(head: bytes) -> bool:
    return _reader_for(head) is not None


def _place_to_cut(text: str) -> int:
    """Between numbers, or else after a whole byte."""
    if " " in text:
        return text.rindex(" ") + 1
    return len(text) - len(text) % 2


def _lines(file: Any, head: bytes) -> Iterator[_Line]:
    """A very long line comes in parts, which share its number."""
    decoder = _new_decoder(head)
    rest = ""
    number = 1
    while raw := file.read(_READ_BYTES):
        text = rest + decoder.decode(raw).translate(_AS_SPACES)
        *whole_lines, rest = text.split("\n")
        for line in whole_lines:
            yield _Line(number, line)
            number += 1
        if len(rest) > _READ_BYTES:
            cut = _place_to_cut(rest)
            yield _Line(number, rest[:cut])
            rest = rest[cut:]
    yield _Line(number, rest, is_unfinished=True)


def _decode(file: Any, path: Path, warn: Warn, syncs: Sequence[bytes]) -> Iterator[bytes]:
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
        self._pieces = _decode(file, path, warn, syncs)
        self._ready = bytearray()

    def readinto(self, buffer: Any) -> int:
        while len(self._ready) < len(buffer):
            piece = next(self._pieces, None)
            if piece is None:
                break
            self._ready += piece
        count = min(len(buffer), len(self._ready))
        buffer[:count] = self._ready[:count]
        del self._ready[:count]
        return count
