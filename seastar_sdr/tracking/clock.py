"""Time, in a form that tests can replace."""

import threading
import time


class Clock:
    def now_s(self) -> float:
        return time.time()

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        """Returns whether `stop` is set."""
        return stop.wait(max(seconds, 0))
