"""Lines of hexadecimal bytes, words or unbroken digits, perhaps after a time or a frame's number."""

import re
import string
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from sdr.unpacking.hex_listing import counts_up

_NUMBER = re.compile(r"(?:0x)?([0-9a-f]+)h?", re.IGNORECASE)
# The last is od's text column.
_COMMENT = re.compile(r"#.*|//.*|\s>.*<\s*$")
_TIME_OR_LABEL = re.compile(r"[:=|]|\d[./-]\d")
_MOST_LABEL_WORDS = 8
_BRACKETS = str.maketrans(dict.fromkeys("[]{}()'", " "))
# With fewer digits among other words, a line is a heading.
_LEAST_DIGITS = 12
_LONGEST_WORD_DIGITS = 8
# A TIP frame, the shortest. A line that holds less is part of a frame, so it may have no remark.
_FRAME_DIGITS = 208


@dataclass(frozen=True)
class Style:
    digits: int | None
    """In each number, at the most. None for unbroken digits."""
    is_padded: bool
    """Whether small numbers have leading zeros."""
    has_counter: bool
    """Whether the first number of each line only counts lines or words."""
    is_little_endian: bool = False

    def new_reader(self) -> "NumberReader":
        return NumberReader(self)


def _words(line: str) -> list[str]:
    return _COMMENT.sub("", line).translate(_BRACKETS).split()


def _tokens(line: str) -> list[str | None]:
    """The digits of each word that is a number, and None for each other word."""
    return [found[1] if found else None for found in map(_NUMBER.fullmatch, _words(line))]


def _is_spoilt_number(word: str) -> bool:
    """Unbroken digits with a stray character among them."""
    if len(word) < 2 * _LEAST_DIGITS or _NUMBER.fullmatch(word):
        return False
    return sum(character in string.hexdigits for character in word) > 0.9 * len(word)


def find_style(lines: Sequence[str]) -> Style | None:
    rows = [row for row in map(_tokens, lines) if sum(map(len, filter(None, row))) >= _LEAST_DIGITS]
    if len(lines) > 100 and not rows:
        # A number to a line.
        rows = [row for row in map(_tokens, lines) if len(row) == 1]
    numbers = [number for row in rows for number in row[len(row) > 1 :] if number]
    digits_by_width: Counter[int] = Counter()
    for number in numbers:
        digits_by_width[len(number)] += len(number)
    # Separators, prefixes and labels take room too, but not seven eighths of it.
    if not numbers or 8 * digits_by_width.total() < sum(map(len, lines)):
        return None
    usual = digits_by_width.most_common(1)[0][0]
    other_words = sum(row[1:].count(None) for row in rows)
    if usual <= _LONGEST_WORD_DIGITS and other_words > len(numbers):
        return None
    firsts = [row[0] for row in rows if len(row) > 1]
    counting = counts_up(firsts)
    # Data can rise steadily too, but then its first number is no wider than a byte.
    has_counter = counting is not None and (counting[1] == 1 or len(firsts[-1] or "") > 2)
    if usual > _LONGEST_WORD_DIGITS:
        return Style(None, True, has_counter)
    if digits_by_width[usual] > 0.99 * digits_by_width.total():
        return Style(usual, True, has_counter)
    has_words = digits_by_width[3] + digits_by_width[4] > 0.01 * digits_by_width.total()
    return Style(4 if has_words else 2, False, has_counter)


class NumberReader:
    def __init__(self, style: Style) -> None:
        self._style = style
        width = f"{{{style.digits}}}" if style.digits else "+"
        more = f"(?: +[0-9a-fA-F]{width})*" if style.digits else ""
        self._bare_line = re.compile(f" *[0-9a-fA-F]{width}{more} *")
        # Ten-bit words take three digits, and are given two bytes.
        self._full_digits = style.digits + style.digits % 2 if style.digits else 0
        self._numbers_in_bare_line = 0

    def _fits(self, number: str | None, is_alone: bool) -> bool:
        style = self._style
        if number is None:
            return False
        if style.digits is None:
            return is_alone or len(number) >= _LEAST_DIGITS
        return len(number) == style.digits if style.is_padded else len(number) <= style.digits

    def _numbers(self, line: str) -> list[str]:
        """The one run of numbers in the line. There are none in a heading or a comment."""
        if not self._style.has_counter and self._bare_line.fullmatch(line):
            self._numbers_in_bare_line = len(line.split())
            return line.split()
        if line.strip() == "*":
            raise ValueError("stands for repeated lines, and no address says how many")
        if any(map(_is_spoilt_number, _words(line))):
            raise ValueError("has something else among its hexadecimal digits")
        tokens = _tokens(line)[self._style.has_counter :]
        fits = [self._fits(token, len(tokens) == 1) for token in tokens]
        numbers = [token for token, fit in zip(tokens, fits, strict=True) if token and fit]
        digits = sum(map(len, numbers))
        if all(fits):
            return numbers
        if digits < _LEAST_DIGITS:
            # The last line of data may be short, but then only its label is not a number.
            return numbers if all(fits[1:]) and line.split()[0][0].isdigit() else []
        if digits < len(line) / 6:
            return []
        words = _words(line)[self._style.has_counter :]
        if len(words) == self._numbers_in_bare_line:
            # A label would make the line longer than the one before.
            raise ValueError("has something else in place of a hexadecimal number")
        # A date or a time may come first, in several parts, some of which look like data.
        label_words = 0
        for n, word in enumerate(words[:_MOST_LABEL_WORDS]):
            if _TIME_OR_LABEL.search(word):
                label_words = n + 1
        runs = groupby(range(label_words, len(tokens)), lambda n: fits[n])
        data = [list(run) for is_data, run in runs if is_data]
        if len(data) == 1:
            numbers = [tokens[n] or "" for n in data[0]]
            has_remark = data[0][-1] < len(tokens) - 1
            if not has_remark or sum(map(len, numbers)) >= _FRAME_DIGITS:
                return numbers
        raise ValueError("has something else among its hexadecimal numbers")

    def read(self, line: str) -> Iterator[bytes]:
        """Raises ValueError with what is wrong with the line."""
        numbers = [number.zfill(self._full_digits) for number in self._numbers(line)]
        digits = "".join(numbers)
        if len(digits) % 2:
            raise ValueError("has an odd number of digits")
        if self._style.is_little_endian and self._style.digits:
            yield b"".join(bytes.fromhex(number)[::-1] for number in numbers)
        else:
            yield bytes.fromhex(digits)

    def flush(self) -> bytes:
        return b""
