"""Lines on standard error."""

import sys
from contextlib import suppress


def printable(text: str) -> str:
    """Replace control codes and undecodable bytes, which a file's name can hold, with "?"."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def say(message: str) -> None:
    # A closed terminal must not cost the pass.
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)
