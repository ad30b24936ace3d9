"""Time, in a form that tests can replace."""

import threading
import time


class Clock:
    def now_s(self) -> float:
        return time.time()

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        """Returns whether `stop` is set."""
        until_s = time.monotonic() + seconds
        # In short waits, since on Windows a long one does not heed Ctrl-C.
        while (left_s := until_s - time.monotonic()) > 0 and not stop.wait(min(left_s, 0.5)):
            pass
        return stop.is_set()
