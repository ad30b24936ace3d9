"""Listings as xxd, od and hexdump print them: an address, groups of digits, and perhaps text.

The step between addresses says how many bytes a line holds, and so where its text column begins.
Every address is checked against the bytes that came before it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

_ADDRESS = re.compile(r"\s*(?:0x)?([0-9a-f]{4,16})(:|\s|$)", re.IGNORECASE)
_FIRST_WORD = re.compile(r"\s*[^\s:]+[\s:]")
# Fewer could be words of a heading that happen to be hexadecimal.
_LEAST_LINE_BYTES = 6
# By the digits in a group: the bytes that it holds, and its base. od prints octal by default.
_GROUPS = {2: (1, 16), 4: (2, 16), 8: (4, 16), 16: (8, 16), 32: (16, 16), 3: (1, 8), 6: (2, 8)}
_HEX_DIGITS = re.compile("[0-9a-fA-F ]*")
# Spaces and the marks around a text column, as in "  |text|".
_TEXT_MARGIN = 6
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
        if not _HEX_DIGITS.fullmatch(digits) or any(
            len(group) != self.group_digits for group in groups[:-1]
        ):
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


def counts_up(addresses: Sequence[str | None]) -> tuple[int, int] | None:
    """The base and the step, if neighbours mostly differ by one step."""
    best_count, best = 0, None
    for base in (16, 8, 10):
        steps = _address_steps(addresses, base)
        for step, count in steps.most_common(1):
            if step > 0 and count > best_count and count >= max(2, 0.6 * steps.total()):
                best_count, best = count, (base, step)
    return best


def _letters_matched(listing: Listing, rows: Sequence[str]) -> int:
    """How many of the text column's letters and digits stand where these bytes would put them."""
    matched = 0
    for row in rows:
        try:
            data = listing.data(row)
        except ValueError:
            continue
        text = row[listing.data_columns :]
        words = re.findall(rb"[A-Za-z0-9]+", data)
        matched += bool(words) and [word.decode() for word in words] == re.findall(r"\w+", text)
    return matched


def _layout(row: str, base: int, step: int, has_colon: bool) -> Listing | None:
    groups = list(re.finditer(r"\S+", row))
    digits = len(groups[0][0]) if groups else 0
    if digits not in _GROUPS:
        return None
    group_bytes, group_base = _GROUPS[digits]
    count = -(-step // group_bytes)
    if count > len(groups) or (has_colon and group_base == 8):
        return None
    end = groups[count - 1].end()
    if len(row[end:].strip()) > step + _TEXT_MARGIN:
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
    counting = counts_up([each[1] if each else None for each in matches])
    if counting is None:
        return None
    addressed = [each for each in matches if each]
    rows = [each.string[each.end() :] for each in addressed]
    layouts = Counter(_layout(row, *counting, addressed[0][2] == ":") for row in rows[:20])
    listing = layouts.most_common(1)[0][0]
    if listing is None:
        return None
    swapped = replace(listing, is_little_endian=not listing.is_little_endian)
    return max(listing, swapped, key=lambda each: _letters_matched(each, rows[:200]))


class ListingReader:
    """Holds each line back until the next address has confirmed its length."""

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._held, self._held_address = b"", 0
        self._is_squeezed = False
        self._squeezed_bytes = 0

    def read(self, line: str) -> Iterator[bytes]:
        """Raises ValueError with what is wrong with the line."""
        if line.strip() == "*":
            self._is_squeezed = True
        elif found := _ADDRESS.match(line):
            try:
                address = int(found[1], self._listing.address_base)
            except ValueError:
                raise ValueError("has an address that is not like those before it") from None
            data = self._listing.data(line[found.end() :])
            yield from self._release(address, is_end=not data)
            self._held, self._held_address, self._is_squeezed = data, address, False
        elif self._holds_data(line):
            raise ValueError("has an address that is not like those before it")

    def _holds_data(self, line: str) -> bool:
        """If not, a line with no address is a heading or a comment."""
        if found := _FIRST_WORD.match(line):
            with suppress(ValueError):
                return len(self._listing.data(line[found.end() :])) >= _LEAST_LINE_BYTES
        return False

    def _release(self, address: int, is_end: bool) -> Iterator[bytes]:
        held, due_bytes = self._held, address - self._held_address
        group_bytes = _GROUPS[self._listing.group_digits][0]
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
