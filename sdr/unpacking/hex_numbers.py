"""Lines of hexadecimal bytes, words or unbroken digits, perhaps after a time or a frame's number."""

import re
import string
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from sdr.unpacking.hex_listing import counts_up

_NUMBER = re.compile(r"(?:0x)?([0-9a-f]+)h?", re.IGNORECASE)
# The last alternative is od's text column.
_COMMENT = re.compile(r"#.*|//.*|\s>.*<\s*$")
_TIME_OR_LABEL = re.compile(r"[:=|]|\d[./-]\d")
# A date, a time and a name before the data take no more words than this.
_MOST_LABEL_WORDS = 8
_BRACKETS = str.maketrans(dict.fromkeys("[]{}()'", " "))
# With fewer digits among other words, a line is a heading.
_LEAST_DIGITS = 12
# A longer number is unbroken digits, not a 32-bit word.
_LONGEST_WORD_DIGITS = 8
# A TIP frame, the shortest. A line that holds less is part of a frame, so it may have no remark.
_FRAME_DIGITS = 208

# The limits below are rules of thumb, which tell data from prose that happens to hold numbers.
# Separators, prefixes and labels take room too, but digits are at least this share of the text,
# and of any one line of data.
_LEAST_DIGIT_SHARE_OF_TEXT = 1 / 8
_MOST_CHARACTERS_PER_DIGIT = 6
# A long word with over this share of digits is data, with a stray character in it.
_SPOILT_DIGIT_SHARE = 0.9
# It takes more short lines than this to show a file with one number to a line.
_LEAST_SINGLE_NUMBER_LINES = 100
# Numbers are padded if one width has over this share of the digits. If they are not padded, they
# are words rather than bytes if three and four-digit ones have over the second share.
_PADDED_SHARE = 0.99
_WORD_SHARE = 0.01

_Tokens = list[str | None]
"""For each word of a line: its digits if it is a number, and otherwise None."""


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


def _tokens(line: str) -> _Tokens:
    return [found[1] if found else None for found in map(_NUMBER.fullmatch, _words(line))]


def _count_digits(tokens: Iterable[str | None]) -> int:
    return sum(len(token) for token in tokens if token)


def _is_spoilt_number(word: str) -> bool:
    """Unbroken digits with a stray character among them."""
    if len(word) < 2 * _LEAST_DIGITS or _NUMBER.fullmatch(word):
        return False
    digits = sum(character in string.hexdigits for character in word)
    return digits > _SPOILT_DIGIT_SHARE * len(word)


def _data_rows(lines: Sequence[str]) -> list[_Tokens]:
    """The lines that look like data rather than headings."""
    all_rows = [_tokens(line) for line in lines]
    rows = [row for row in all_rows if _count_digits(row) >= _LEAST_DIGITS]
    if not rows and len(lines) > _LEAST_SINGLE_NUMBER_LINES:
        return [row for row in all_rows if len(row) == 1]
    return rows


def _data_numbers(rows: Sequence[_Tokens]) -> list[str]:
    """Without the first word of a longer row, which may be a label or a counter."""
    numbers: list[str] = []
    for row in rows:
        tokens = row[1:] if len(row) > 1 else row
        numbers.extend(token for token in tokens if token)
    return numbers


def _has_counter(rows: Sequence[_Tokens]) -> bool:
    firsts = [row[0] for row in rows if len(row) > 1]
    progression = counts_up(firsts)
    if progression is None:
        return False
    # Data can rise steadily too, but then its first number is no wider than a byte.
    is_wider_than_a_byte = len(firsts[-1] or "") > 2
    return progression.step == 1 or is_wider_than_a_byte


def find_style(lines: Sequence[str]) -> Style | None:
    """None if the lines are not hexadecimal data."""
    rows = _data_rows(lines)
    numbers = _data_numbers(rows)
    all_digits = _count_digits(numbers)
    characters = sum(len(line) for line in lines)
    if not numbers or all_digits < _LEAST_DIGIT_SHARE_OF_TEXT * characters:
        return None
    digits_by_width: Counter[int] = Counter()
    for number in numbers:
        digits_by_width[len(number)] += len(number)
    usual_width, usual_digits = digits_by_width.most_common(1)[0]
    has_counter = _has_counter(rows)
    if usual_width > _LONGEST_WORD_DIGITS:
        return Style(digits=None, is_padded=True, has_counter=has_counter)
    other_words = sum(row[1:].count(None) for row in rows)
    if other_words > len(numbers):
        return None
    if usual_digits > _PADDED_SHARE * all_digits:
        return Style(digits=usual_width, is_padded=True, has_counter=has_counter)
    has_words = digits_by_width[3] + digits_by_width[4] > _WORD_SHARE * all_digits
    return Style(digits=4 if has_words else 2, is_padded=False, has_counter=has_counter)


def _bare_line_pattern(style: Style) -> re.Pattern[str]:
    """A line that has nothing but numbers of full width."""
    if not style.digits:
        return re.compile(" *[0-9a-fA-F]+ *")
    number = f"[0-9a-fA-F]{{{style.digits}}}"
    return re.compile(f" *{number}(?: +{number})* *")


def _count_label_words(words: Sequence[str]) -> int:
    """A date or a time may come first, in several parts, some of which look like data."""
    count = 0
    for index, word in enumerate(words[:_MOST_LABEL_WORDS]):
        if _TIME_OR_LABEL.search(word):
            count = index + 1
    return count


def _only_run(words: Sequence[str], tokens: _Tokens, fits: Sequence[bool]) -> list[str]:
    """The one unbroken run of numbers after any label. Raises ValueError if there is not just one."""
    indices = range(_count_label_words(words), len(tokens))
    runs = [list(run) for is_data, run in groupby(indices, lambda index: fits[index]) if is_data]
    if len(runs) == 1:
        run = runs[0]
        numbers = [tokens[index] or "" for index in run]
        has_remark = run[-1] < len(tokens) - 1
        if not has_remark or _count_digits(numbers) >= _FRAME_DIGITS:
            return numbers
    raise ValueError("has something else among its hexadecimal numbers")


class NumberReader:
    def __init__(self, style: Style) -> None:
        self._style = style
        self._bare_line = _bare_line_pattern(style)
        # Ten-bit words take three digits, and are given two bytes.
        self._full_digits = style.digits + style.digits % 2 if style.digits else 0
        self._numbers_in_bare_line = 0

    def _fits(self, number: str | None, is_alone: bool) -> bool:
        """Whether a word is a number in the file's style."""
        style = self._style
        if number is None:
            return False
        if style.digits is None:
            return is_alone or len(number) >= _LEAST_DIGITS
        return len(number) == style.digits if style.is_padded else len(number) <= style.digits

    def _numbers(self, line: str) -> list[str]:
        """The one run of numbers in the line. There are none in a heading or a comment."""
        if not self._style.has_counter and self._bare_line.fullmatch(line):
            numbers = line.split()
            self._numbers_in_bare_line = len(numbers)
            return numbers
        if line.strip() == "*":
            raise ValueError("stands for repeated lines, and no address says how many")
        words = _words(line)
        if any(_is_spoilt_number(word) for word in words):
            raise ValueError("has something else among its hexadecimal digits")
        tokens = _tokens(line)
        if self._style.has_counter:
            words = words[1:]
            tokens = tokens[1:]
        fits = [self._fits(token, is_alone=len(tokens) == 1) for token in tokens]
        numbers = [token for token, fit in zip(tokens, fits, strict=True) if token and fit]
        if all(fits):
            return numbers
        digits = _count_digits(numbers)
        if digits < _LEAST_DIGITS:
            # The last line of data may be short, but then only its label is not a number.
            is_short_data = all(fits[1:]) and line.lstrip()[0].isdigit()
            return numbers if is_short_data else []
        if digits < len(line) / _MOST_CHARACTERS_PER_DIGIT:
            return []
        if len(words) == self._numbers_in_bare_line:
            # A label would make the line longer than the one before.
            raise ValueError("has something else in place of a hexadecimal number")
        return _only_run(words, tokens, fits)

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
