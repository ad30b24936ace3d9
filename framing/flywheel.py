"""The flywheel: the usual frame synchroniser, with search, verify, lock and coast.

Search   Look through one window of the input for candidates, or else move on to the next.
Verify   Accept a candidate only if the sync words after it bear it out.
Lock     Look for the next sync word only where it is due, a frame later.
Coast    If that one is damaged, keep the spacing for as long as later sync words support it.

We depart from the textbook in two ways. The input is recorded or buffered, so verifying and
coasting look ahead instead of counting hits and misses, and the frames used to verify are not
lost. And before coasting we look for a slip, a sync word near its due place, which keeps the lock
when a recorder has dropped some samples or bytes.

This module has the order of the decisions. A `SyncDetector` supplies the evidence for each:
`flywheel_deframer` from soft bits, and `files.aligned_sync` from the bytes of a frame file.
"""

from collections.abc import Iterable
from enum import Enum, auto
from typing import Protocol

from framing.frame import FrameStart


class SyncDetector(Protocol):
    """Positions and lengths are all in the detector's own unit, bits or bytes."""

    period: int
    """From the start of one frame to the start of the next."""
    search_window: int
    """How many positions one call of `candidates` covers."""
    restart_offset: int
    """How far into the last frame the search starts again, once the lock is lost."""

    def candidates(self, first: int) -> Iterable[FrameStart]:
        """Where frames may start in the window that begins here, in the order to try them."""

    def verify(self, candidate: FrameStart, earliest: int) -> FrameStart | None:
        """The frame to lock to, which may lie back as far as `earliest`; None for a false alarm."""

    def find_due(self, current: FrameStart) -> FrameStart | None:
        """The next frame, if its sync word is where it is due."""

    def find_slipped(self, current: FrameStart) -> FrameStart | None:
        """The next frame, if its sync word is clearly somewhere else nearby."""

    def can_coast(self, current: FrameStart) -> bool:
        """Whether the frames go on at the same spacing, although the next sync word is damaged."""


class LockOutcome(Enum):
    """What became of the lock at the end of a frame."""

    CONFIRMED = auto()
    SLIPPED = auto()
    COASTED = auto()
    LOST = auto()


class Flywheel:
    """Call `search` until there is a lock, then `advance` once for each frame."""

    def __init__(self, detector: SyncDetector) -> None:
        self._detector = detector
        self.lock: FrameStart | None = None
        """The start of the current frame, or None while searching."""
        self.position = 0
        """The start of the current frame, or of the next window to search."""
        self._search_began_at = 0

    def lock_to(self, start: FrameStart) -> None:
        self.lock = start
        self.position = start.position

    def search(self) -> None:
        """Search one window, and lock to the first candidate that is verified."""
        for candidate in self._detector.candidates(self.position):
            verified = self._detector.verify(candidate, self._search_began_at)
            if verified is not None:
                self.lock_to(verified)
                return
        self.position += self._detector.search_window

    def advance(self) -> LockOutcome:
        """Move the lock on to the next frame, or go back to searching."""
        current = self.lock
        assert current is not None, "advance() needs a lock"

        due = self._detector.find_due(current)
        if due is not None:
            self.lock_to(due)
            return LockOutcome.CONFIRMED

        slipped = self._detector.find_slipped(current)
        if slipped is not None:
            self.lock_to(slipped)
            return LockOutcome.SLIPPED

        if self._detector.can_coast(current):
            self.lock_to(FrameStart(current.position + self._detector.period, current.polarity))
            return LockOutcome.COASTED

        self.lock = None
        self.position = current.position + self._detector.restart_offset
        self._search_began_at = self.position
        return LockOutcome.LOST
