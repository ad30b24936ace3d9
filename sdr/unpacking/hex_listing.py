"""Listings as xxd, od and hexdump print them: an address, groups of digits, and perhaps text.

The step between addresses says how many bytes a line holds, and so where its text column begins.
Every address is checked against the bytes that came before it.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple


class _Group(NamedTuple):
    size_bytes: int
    base: int


class Progression(NamedTuple):
    """How addresses count up."""

    base: int
    step: int


_ADDRESS = re.compile(r"\s*(?:0x)?(?P<digits>[0-9a-f]{4,16})(?P<end>:|\s|$)", re.IGNORECASE)
_FIRST_WORD = re.compile(r"\s*[^\s:]+[\s:]")
# Fewer could be words of a heading that happen to be hexadecimal.
_LEAST_LINE_BYTES = 6
# By the number of digits in a group. od prints octal by default.
_GROUPS = {
    2: _Group(size_bytes=1, base=16),
    4: _Group(size_bytes=2, base=16),
    8: _Group(size_bytes=4, base=16),
    16: _Group(size_bytes=8, base=16),
    32: _Group(size_bytes=16, base=16),
    3: _Group(size_bytes=1, base=8),
    6: _Group(size_bytes=2, base=8),
}
# Addresses count up if this many of their steps, and this share of them, are the same.
_LEAST_EQUAL_STEPS = 2
_LEAST_EQUAL_STEP_SHARE = 0.6
# So many rows vote on the layout, and on the byte order.
_LAYOUT_ROWS = 20
_BYTE_ORDER_ROWS = 200
_HEX_DIGITS = re.compile("[0-9a-fA-F ]*")
# Spaces and the marks around a text column, as in "  |text|".
_TEXT_MARGIN_COLUMNS = 6
# A line of * can stand for any length, but frames seldom repeat a line for long.
_MOST_SQUEEZED_BYTES = 256 << 20


@dataclass(frozen=True)
class Listing:
    address_base: int
    line_bytes: int
    group_digits: int
    data_columns: int
    """From the end of the address to the end of the last group."""
    is_little_endian: bool

    def new_reader(self) -> "ListingReader":
        return ListingReader(self)

    def data(self, after_address: str) -> bytes:
        digits = after_address[: self.data_columns]
        groups = digits.split()
        group_bytes, base = _GROUPS[self.group_digits]
        # Only xxd shortens a group, the last of all.
        are_groups_whole = all(len(group) == self.group_digits for group in groups[:-1])
        if not (are_groups_whole and _HEX_DIGITS.fullmatch(digits)):
            raise ValueError("is not laid out like the lines before it")
        try:
            if base == 8:
                order: Literal["little", "big"] = "little" if self.is_little_endian else "big"
                return b"".join(int(group, 8).to_bytes(group_bytes, order) for group in groups)
            if self.is_little_endian and group_bytes > 1:
                return b"".join(bytes.fromhex(group)[::-1] for group in groups)
            return bytes.fromhex(digits)
        except (ValueError, OverflowError):
            raise ValueError("has a number that is not like those before it") from None


def _address_steps(addresses: Sequence[str | None], base: int) -> Counter[int]:
    try:
        return Counter(int(b, base) - int(a, base) for a, b in pairwise(addresses) if a and b)
    except ValueError:
        return Counter()


def counts_up(addresses: Sequence[str | None]) -> Progression | None:
    """The base and the step, if neighbours mostly differ by one step."""
    best = None
    best_count = 0
    for base in (16, 8, 10):
        steps = _address_steps(addresses, base)
        if not steps:
            continue
        step, count = steps.most_common(1)[0]
        is_steady = count >= max(_LEAST_EQUAL_STEPS, _LEAST_EQUAL_STEP_SHARE * steps.total())
        if step > 0 and is_steady and count > best_count:
            best = Progression(base, step)
            best_count = count
    return best


def _letters_matched(listing: Listing, rows: Sequence[str]) -> int:
    """The rows whose text column has the same runs of letters and digits as their bytes."""
    matched = 0
    for row in rows:
        try:
            data = listing.data(row)
        except ValueError:
            continue
        text = row[listing.data_columns :]
        words = [word.decode() for word in re.findall(rb"[A-Za-z0-9]+", data)]
        if words and words == re.findall(r"\w+", text):
            matched += 1
    return matched


def _layout(row: str, addresses: Progression, has_colon: bool) -> Listing | None:
    """What one row, without its address, suggests. Only xxd puts a colon after the address."""
    base, step = addresses
    groups = list(re.finditer(r"\S+", row))
    digits = len(groups[0][0]) if groups else 0
    if digits not in _GROUPS:
        return None
    group_bytes, group_base = _GROUPS[digits]
    count = math.ceil(step / group_bytes)
    if count > len(groups) or (has_colon and group_base == 8):
        return None
    end = groups[count - 1].end()
    if len(row[end:].strip()) > step + _TEXT_MARGIN_COLUMNS:
        return None
    # od and hexdump print words as a little-endian computer holds them. xxd keeps the file's order.
    listing = Listing(base, step, digits, end, is_little_endian=not has_colon)
    try:
        return listing if len(listing.data(row)) == step else None
    except ValueError:
        return None


def find_listing(lines: Sequence[str]) -> Listing | None:
    # od may print each line again in another form, with no address. Only * breaks the count.
    lines = [line for line in lines if _ADDRESS.match(line) or line.strip() == "*"]
    matches = [_ADDRESS.match(line) for line in lines]
    progression = counts_up([each["digits"] if each else None for each in matches])
    if progression is None:
        return None
    addressed = [each for each in matches if each]
    has_colon = addressed[0]["end"] == ":"
    rows = [each.string[each.end() :] for each in addressed]
    layouts = Counter(_layout(row, progression, has_colon) for row in rows[:_LAYOUT_ROWS])
    listing, _ = layouts.most_common(1)[0]
    if listing is None:
        return None
    swapped = replace(listing, is_little_endian=not listing.is_little_endian)
    return max(listing, swapped, key=lambda each: _letters_matched(each, rows[:_BYTE_ORDER_ROWS]))


class ListingReader:
    """Holds each line back until the next address has confirmed its length."""

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._held = b""
        self._held_address = 0
        self._is_squeezed = False
        self._squeezed_bytes = 0

    def read(self, line: str) -> Iterator[bytes]:
        """Raises ValueError with what is wrong with the line."""
        if line.strip() == "*":
            self._is_squeezed = True
        elif found := _ADDRESS.match(line):
            try:
                address = int(found["digits"], self._listing.address_base)
            except ValueError:
                raise ValueError("has an address that is not like those before it") from None
            data = self._listing.data(line[found.end() :])
            yield from self._release(address, is_end=not data)
            self._held = data
            self._held_address = address
            self._is_squeezed = False
        elif self._holds_data(line):
            raise ValueError("has an address that is not like those before it")

    def _holds_data(self, line: str) -> bool:
        """If not, a line with no address is a heading or a comment."""
        if found := _FIRST_WORD.match(line):
            with suppress(ValueError):
                return len(self._listing.data(line[found.end() :])) >= _LEAST_LINE_BYTES
        return False

    def _release(self, address: int, is_end: bool) -> Iterator[bytes]:
        """The bytes that lie between the held line's address and this one."""
        held = self._held
        due_bytes = address - self._held_address
        group_bytes = _GROUPS[self._listing.group_digits].size_bytes
        if not held or due_bytes == len(held) or address == 0:
            # At 0, another listing begins.
            yield held
        elif is_end and len(held) - group_bytes < due_bytes < len(held):
            # od and hexdump fill the last word with zeros.
            yield held[:due_bytes]
        elif self._is_squeezed and due_bytes > 0 and due_bytes % len(held) == 0:
            self._squeezed_bytes += due_bytes
            if self._squeezed_bytes > _MOST_SQUEEZED_BYTES:
                raise ValueError(f"ends over {_MOST_SQUEEZED_BYTES >> 20} MiB of repeated lines")
            for _ in range(due_bytes // len(held)):
                yield held
        else:
            raise ValueError("has an address that does not follow from the line before")

    def flush(self) -> bytes:
        return self._held
