"""The live display: a panel to aim a dish by, or plain lines when there is no terminal."""

import math
import sys
from contextlib import suppress

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from seastar_sdr.cli.display.messages import printable, say
from seastar_sdr.cli.display.progress import ReplayProgress, status_text
from seastar_sdr.reception.observer import SourceInfo, Status
from seastar_sdr.text.quantities import clock_text, rate_text

_BAR_FLOOR_DB, _BAR_CEILING_DB = -12, 18
_SPECTRUM_ROWS = 4
_SPECTRUM_SPAN_DB = 16
_MAX_WIDTH = 100


def _numbers(status: Status) -> list[tuple[str, str]]:
    found, rate = status.signal, status.bit_error_rate
    dropped = f"{status.dropped_samples:,}"
    if status.overflows:
        dropped += f" ({status.overflows} overflow{'s' * (status.overflows != 1)})"
    return [
        ("Doppler", f"{found.carrier_hz / 1e3:+.1f} kHz" if found else "-"),
        ("Frames", f"{status.frames:,}"),
        ("Bit errors", "-" if rate is None else f"{rate:.2%}"),
        ("Dropped", dropped),
    ]


class Dashboard:
    """Draws statuses. It remembers the peak and steadies the spectrum."""

    def __init__(self, info: SourceInfo, *, ascii_only: bool = False) -> None:
        self._info = info
        self._ramp, self._empty = (" ...::||#", ".") if ascii_only else (" ▁▂▃▄▅▆▇█", "░")
        self._peak_db = -math.inf
        self._spectrum_db = np.zeros(0)

    def draw(self, status: Status, width: int) -> RenderableType:
        inner = max(width - 4, 20)
        info = self._info
        tuned = f", {info.centre_hz / 1e6:g} MHz" if info.centre_hz else ""
        numbers = Text()
        for label, value in _numbers(status):
            numbers.append(f"{label} ", "dim").append(f"{value}   ", "bold")
        advice = status.advice
        rows = [
            self._heading(status, inner),
            Text(),
            *self._bar(status, inner),
            Text(),
            *self._spectrum(status, inner),
            Text(),
            numbers,
            *([Text(printable(str(status.pointing)))] if status.pointing else []),
            Text(advice or "", "bold yellow"),
        ]
        title = Text(printable(f"{info.name}{tuned}, {rate_text(info.rate_hz)}"))
        return Panel(
            Group(*rows), title=title, subtitle="Ctrl-C ends the pass and writes it", width=width
        )

    def _heading(self, status: Status, width: int) -> Text:
        state = (
            (" LOCKED ", "bold reverse green")
            if status.in_sync
            else (" SEARCHING ", "bold reverse yellow")
        )
        level = "no signal"
        if status.ebn0_db is not None:
            self._peak_db = max(self._peak_db, status.ebn0_db)
            level = f"Eb/N0 {status.ebn0_db:5.1f} dB"
        peak = f"   best {self._peak_db:.1f} dB" if self._peak_db > -math.inf else ""
        heading = Text.assemble(state, " " * (14 - len(state[0])), (level, "bold"), (peak, "dim"))
        return heading.append(clock_text(status.elapsed_s).rjust(width - len(heading)))

    def _bar(self, status: Status, width: int) -> list[Text]:
        def column(level_db: float) -> int:
            fraction = (level_db - _BAR_FLOOR_DB) / (_BAR_CEILING_DB - _BAR_FLOOR_DB)
            return round(min(max(fraction, 0), 1) * width)

        level_db = -math.inf if status.ebn0_db is None else status.ebn0_db
        frames_db, clean_db = status.marks_db
        colour = "green" if level_db >= clean_db else "yellow" if level_db >= frames_db else "red"
        filled = column(level_db)
        bar = Text.assemble(
            (self._ramp[-1] * filled, colour), (self._empty * (width - filled), "dim")
        )
        scale = " " * column(frames_db) + "^ frames" if frames_db < clean_db else ""
        scale = scale.ljust(column(0)) + "^ 0 dB"
        return [
            bar,
            bar,
            bar,
            Text(scale.ljust(column(clean_db)) + "^ clean picture", "dim", no_wrap=True),
        ]

    def _spectrum(self, status: Status, width: int) -> list[Text]:
        now_db = status.spectrum_db(width)
        steady = self._spectrum_db.size == width
        self._spectrum_db = 0.6 * self._spectrum_db + 0.4 * now_db if steady else now_db
        above_db = self._spectrum_db - np.percentile(self._spectrum_db, 10) + 1.5
        eighths = np.rint(above_db / _SPECTRUM_SPAN_DB * _SPECTRUM_ROWS * 8).astype(int)
        rows = [
            Text("".join(self._ramp[step] for step in np.clip(eighths - 8 * row, 0, 8)), "cyan")
            for row in reversed(range(_SPECTRUM_ROWS))
        ]
        edge = f"{self._info.rate_hz / 2e3:g} kHz"
        return [*rows, Text(f"-{edge}{'0'.center(width - 2 * len(edge) - 2)}+{edge}", "dim")]


class LiveDisplay(ReplayProgress):
    def __init__(self, plain_interval_s: float = 2.0) -> None:
        super().__init__()
        self._plain_interval_s = plain_interval_s
        self._live: Live | None = None
        self._next_line_s = 0.0
        self._was_in_sync = False

    def note(self, message: str) -> None:
        if self._live is None:
            say(message)
        else:
            self._live.console.print(Text(printable(message)))

    def receiving(self, info: SourceInfo) -> None:
        self._info, self._next_line_s = info, 0.0
        console = Console(stderr=True)
        if sys.stderr.isatty() and not console.is_dumb_terminal:
            self._dashboard = Dashboard(info, ascii_only=console.options.ascii_only)
            self._live = Live(
                console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
            )
            self._live.start()
        else:
            tuned = f" at {info.centre_hz / 1e6:g} MHz" if info.centre_hz else ""
            say(
                f"Receiving from {info.name}{tuned}: {info.sample_format}, {rate_text(info.rate_hz)}"
            )

    def status(self, status: Status) -> None:
        if self._live is not None:
            width = min(self._live.console.width, _MAX_WIDTH)
            try:
                self._live.update(self._dashboard.draw(status, width), refresh=True)
            except OSError:
                # The terminal has gone, which is no reason to lose the pass.
                self._live = None
        elif status.elapsed_s >= self._next_line_s or status.in_sync != self._was_in_sync:
            self._next_line_s = status.elapsed_s + self._plain_interval_s
            self._was_in_sync = status.in_sync
            rest = ", ".join(f"{label.lower()} {value}" for label, value in _numbers(status)[2:])
            extras = map(str, filter(None, [status.pointing, status.advice]))
            say(
                "  ".join([clock_text(status.elapsed_s), f"{status_text(status)}, {rest}", *extras])
            )

    def making(self, product: str) -> None:
        # A station may be receiving its next pass by now.
        if self._live is None:
            super().making(product)

    def received(self) -> None:
        live, self._live = self._live, None
        if live is not None:
            with suppress(OSError):
                live.stop()
