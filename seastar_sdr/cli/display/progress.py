"""Progress of a replay: a bar on a terminal, plain lines elsewhere."""

import signal
import sys
import time
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, Self

from numba.core import event

from seastar_sdr.cli.display.messages import say
from seastar_sdr.reception.observer import Observer, SourceInfo, Status
from seastar_sdr.text.quantities import clock_text, count_text, rate_text

if TYPE_CHECKING:
    from rich.progress import Progress

# Between plain lines of progress, when there is no terminal to draw a bar on.
_PLAIN_INTERVAL_S = 2.0
_BAR_COLUMNS = 20
# A passing message is padded to this width, so that it covers the one before.
_MESSAGE_COLUMNS = 64
_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the delay, the first time that numba compiles a kernel."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._has_explained = False

    def on_start(self, _: Any) -> None:
        if not self._has_explained:
            self._has_explained = True
            self._observer.note(
                "Compiling kernels for this computer. This happens once, and takes a moment."
            )

    def on_end(self, _: Any) -> None:
        pass


def status_text(status: Status) -> str:
    state = "locked" if status.in_sync else "searching"
    text = f"{state}, {count_text(status.frames, 'frame')}"
    if status.signal:
        text += f", Eb/N0 {status.ebn0_db:.1f} dB, {status.signal.carrier_hz / 1e3:+.1f} kHz"
    return text


class ReplayProgress(Observer):
    """Within its `with`, Ctrl-C ends the reception in good order; a second one aborts."""

    def __init__(self) -> None:
        super().__init__()
        self._exits = ExitStack()
        self._bar: Progress | None = None
        self._total_s: float | None = None
        self._last_line_s = time.monotonic()

    def __enter__(self) -> Self:
        self._exits.enter_context(event.install_listener("numba:compile", _CompileNotice(self)))
        for number in _STOP_SIGNALS:
            # nohup asks for a hang-up to be ignored.
            if number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN:
                continue
            previous_handler = signal.signal(number, self._interrupt)
            self._exits.callback(signal.signal, number, previous_handler)
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        if sys.stderr.isatty():
            self._show_briefly("")

    def with_page(self, address: tuple[str, int] | None) -> Observer:
        """This display. Given an address, the live page is served too, until the `with` ends."""
        if address is None:
            return self
        from seastar_sdr.web.serving import served

        return self._exits.enter_context(served(address, self))

    def _interrupt(self, number: int, _frame: object) -> None:
        if self.stop.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.stop.set()

    def note(self, message: str) -> None:
        say(message)

    def receiving(self, info: SourceInfo) -> None:
        self._total_s = info.duration_s
        length = f", {info.duration_s:.3f} s" if info.duration_s is not None else ""
        say(f"Reading {info.name}: {info.sample_format}, {rate_text(info.rate_hz)}{length}")
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            columns = (
                BarColumn(_BAR_COLUMNS),
                TaskProgressColumn(),
                TextColumn("{task.description}"),
            )
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar.add_task("searching", total=info.duration_s)
            self._bar.start()

    def status(self, status: Status) -> None:
        if self._bar is not None:
            task = self._bar.task_ids[0]
            self._bar.update(task, completed=status.elapsed_s, description=status_text(status))
        elif self._is_line_due():
            total = f" of {clock_text(self._total_s)}" if self._total_s else ""
            self._say_progress(f"{clock_text(status.elapsed_s)}{total}  {status_text(status)}")

    def received(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def making(self, product: str) -> None:
        if sys.stderr.isatty():
            self._show_briefly(f"Making products: {product}")
        elif product == "decoding" or self._is_line_due():
            self._say_progress(f"Making products: {product}")

    def _is_line_due(self) -> bool:
        return time.monotonic() - self._last_line_s >= _PLAIN_INTERVAL_S

    def _say_progress(self, text: str) -> None:
        self._last_line_s = time.monotonic()
        say(text)

    def _show_briefly(self, text: str) -> None:
        """Show a message that the next line overwrites."""
        with suppress(OSError):
            print(text.ljust(_MESSAGE_COLUMNS), end="\r", file=sys.stderr, flush=True)
