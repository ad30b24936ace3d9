"""Progress of a replay: a bar on a terminal, plain lines elsewhere."""

import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Any, Self

from numba.core import event

from seastar_sdr.cli.display.messages import say
from seastar_sdr.reception.observer import Observer, SourceInfo, Status
from seastar_sdr.runtime.precompiling import Helpers, Stage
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


class _CompileProgress(event.Listener):  # type: ignore[misc]
    """The first time that numba compiles a kernel, it explains the delay and starts the helpers."""

    def __init__(
        self, note: Callable[[str], None], show: Callable[[str], None], stages: Sequence[Stage]
    ) -> None:
        self._note = note
        self._show = show
        self._stages = stages
        self._helpers: Helpers | None = None
        self._depth = 0
        self._compiled = 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._helpers is None:
            self._note(
                "Compiling kernels for this computer. This happens once, and takes a moment."
            )
            self._helpers = Helpers(self._stages, self._count)

    def _count(self) -> None:
        self._compiled += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        # What a kernel calls is compiled within it.
        if self._depth == 0:
            self._count()
            self._show(f"Compiling: {count_text(self._compiled, 'kernel')} done")

    def close(self) -> None:
        if self._helpers is not None:
            self._helpers.close()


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
        self.stages_to_compile: list[Stage] = []
        """Those whose kernels will be needed, and so can be compiled ahead."""
        self._bar: Progress | None = None
        self._total_s: float | None = None
        self._last_line_s = time.monotonic()

    def __enter__(self) -> Self:
        compiling = _CompileProgress(self.note, self._show_compiling, self.stages_to_compile)
        self._exits.enter_context(closing(compiling))
        self._exits.enter_context(event.install_listener("numba:compile", compiling))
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

    def _show_compiling(self, text: str) -> None:
        if self.stop.is_set():
            text += ". Stopping; Ctrl-C again aborts"
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], description=text)
        elif sys.stderr.isatty():
            self._show_briefly(text)
        elif self._is_line_due():
            self._say_progress(text)

    def _is_line_due(self) -> bool:
        return time.monotonic() - self._last_line_s >= _PLAIN_INTERVAL_S

    def _say_progress(self, text: str) -> None:
        self._last_line_s = time.monotonic()
        say(text)

    def _show_briefly(self, text: str) -> None:
        """Show a message that the next line overwrites."""
        with suppress(OSError):
            print(text.ljust(_MESSAGE_COLUMNS), end="\r", file=sys.stderr, flush=True)
