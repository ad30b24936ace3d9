"""Time, in a form that tests can replace."""

import threading
import time

# On Windows, Ctrl-C does not interrupt a wait, so a long one is made of short ones.
_LONGEST_WAIT_S = 0.5


class Clock:
    def now_s(self) -> float:
        return time.time()

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        """Wait this long, or until `stop` is set. Returns whether it is set."""
        until_s = time.monotonic() + seconds
        while (left_s := until_s - time.monotonic()) > 0:
            if stop.wait(min(left_s, _LONGEST_WAIT_S)):
                break
        return stop.is_set()
