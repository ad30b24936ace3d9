"""What a witness is asked, and what it can answer."""

from enum import StrEnum
from typing import NamedTuple


class Shift(NamedTuple):
    """A hypothesis of what is wrong. With both at zero, the pass was where and when it is stated."""

    clock_s: float = 0.0
    """To add to every time."""
    orbit_s: float = 0.0
    """How far the satellite is ahead of its elements. This leaves the Earth's rotation as it was."""


AS_STATED = Shift()


class Testimony(StrEnum):
    CONFIRMS = "confirms"
    """It would have noticed an error of a quarter of a minute."""
    AGREES = "agrees"
    """It rules out only gross errors."""
    SILENT = "silent"
    CONTRADICTS = "contradicts"
