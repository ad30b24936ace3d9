"""The station's radio, which is tried again and again for as long as a pass lasts."""

from collections.abc import Callable
from functools import partial

from sdr.radios.driver import Driver
from sdr.radios.reopening import Reopening
from sdr.radios.streams import AbsentRadio
from sdr.source import SourceError
from seastar_sdr.errors import ReceiveError, describe
from seastar_sdr.options import Options
from seastar_sdr.reception.observer import Observer
from seastar_sdr.tracking.clock import Clock

OpenRadio = Callable[[str, Options], Callable[[], Driver]]
"""Finds the device named, and returns a function that opens it."""

# Between attempts to open it: time for a dongle that was reset to appear again.
_RETRY_S = 3.0


class StationRadio:
    def __init__(
        self, device: str, open_radio: OpenRadio, observer: Observer, clock: Clock
    ) -> None:
        self._device = device
        self._open_radio = open_radio
        self._observer = observer
        self._clock = clock
        self.warning: str | None = None
        """Why the first check failed, until the radio has opened for a pass."""

    def check(self, options: Options) -> None:
        """Open it once, so that a fault shows while someone is still there to see it."""
        result = self._try_to_open(options)
        if isinstance(result, str):
            self.warning = f"The radio is not ready, and will be tried at each pass. {result}"
        else:
            self._observer.note(f"The radio is ready: {result.info.name}.")
            result.close()

    def opener(self, _device: str, options: Options) -> Callable[[], Driver]:
        """An `OpenRadio` that keeps trying until the pass is over."""
        return partial(self._open_for_pass, options)

    def _try_to_open(self, options: Options) -> Driver | str:
        """The open radio, or why it would not open."""
        try:
            return self._open_radio(self._device, options)()
        except (ReceiveError, SourceError) as error:
            return str(error)
        except Exception as error:
            # Whatever went wrong this time, the next may go well.
            return describe(error)

    def _open_for_pass(self, options: Options) -> Driver:
        clock = self._clock
        pass_ends_s = clock.now_s() + (options.duration_s or 0)
        while isinstance(result := self._try_to_open(options), str):
            is_stopped = clock.wait(_RETRY_S, self._observer.stop)
            if is_stopped or clock.now_s() > pass_ends_s - _RETRY_S:
                return AbsentRadio(self._device, result)
        self.warning = None

        def reopen() -> Driver | None:
            again = self._try_to_open(options)
            return None if isinstance(again, str) else again

        def is_pass_over() -> bool:
            return clock.now_s() > pass_ends_s + _RETRY_S

        return Reopening(result, reopen, is_pass_over, self._observer.note)
