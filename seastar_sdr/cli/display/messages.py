"""Lines on standard error."""

import sys
from contextlib import suppress


def printable(text: str) -> str:
    """File names can hold terminal control codes, and bytes that are not text."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def say(message: str) -> None:
    # A closed terminal must not cost the pass.
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)
