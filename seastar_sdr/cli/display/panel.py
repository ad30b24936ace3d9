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
from seastar_sdr.text.quantities import clock_text, count_text, rate_text

# The meter's range of Eb/N0, from below where frames are found to well above a clean picture.
_BAR_FLOOR_DB = -12
_BAR_CEILING_DB = 18
# Thick enough to read from the dish.
_BAR_ROWS = 3

_SPECTRUM_ROWS = 4
_SPECTRUM_SPAN_DB = 16
# The spectrum is averaged exponentially, with this weight on the newest block.
_SPECTRUM_WEIGHT = 0.4
# This percentile of the bins is taken as the noise floor, and drawn just above the bottom.
_FLOOR_PERCENTILE = 10
_FLOOR_HEIGHT_DB = 1.5

# A character cell, filled from none to eight eighths of its height.
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ASCII_EIGHTHS = " ...::||#"

_MAX_COLUMNS = 100
_MIN_INNER_COLUMNS = 20
_BORDER_COLUMNS = 4
_STATE_COLUMNS = 14


def _bit_errors_text(status: Status) -> str:
    return "-" if status.bit_error_rate is None else f"{status.bit_error_rate:.2%}"


def _dropped_text(status: Status) -> str:
    text = f"{status.dropped_samples:,}"
    if status.overflows:
        text += f" ({count_text(status.overflows, 'overflow')})"
    return text


def _figures_row(status: Status) -> Text:
    figures = {
        "Doppler": f"{status.signal.carrier_hz / 1e3:+.1f} kHz" if status.signal else "-",
        "Frames": f"{status.frames:,}",
        "Bit errors": _bit_errors_text(status),
        "Dropped": _dropped_text(status),
    }
    row = Text()
    for label, value in figures.items():
        row.append(f"{label} ", "dim")
        row.append(f"{value}   ", "bold")
    return row


def _plain_line(status: Status) -> str:
    errors = f"bit errors {_bit_errors_text(status)}, dropped {_dropped_text(status)}"
    parts = [clock_text(status.elapsed_s), f"{status_text(status)}, {errors}"]
    if status.pointing:
        parts.append(str(status.pointing))
    if status.advice:
        parts.append(status.advice)
    return "  ".join(parts)


class Dashboard:
    """Draws the panel for each status. It remembers the best Eb/N0, and averages the spectrum."""

    def __init__(self, info: SourceInfo, *, ascii_only: bool = False) -> None:
        self._info = info
        self._eighths = _ASCII_EIGHTHS if ascii_only else _EIGHTHS
        self._empty_cell = "." if ascii_only else "░"
        self._peak_db = -math.inf
        self._spectrum_db = np.zeros(0)

    def draw(self, status: Status, width: int) -> RenderableType:
        inner_width = max(width - _BORDER_COLUMNS, _MIN_INNER_COLUMNS)
        rows = [
            self._heading(status, inner_width),
            Text(),
            *self._meter(status, inner_width),
            Text(),
            *self._spectrum(status, inner_width),
            Text(),
            _figures_row(status),
        ]
        if status.pointing:
            rows.append(Text(printable(str(status.pointing))))
        rows.append(Text(status.advice or "", "bold yellow"))
        info = self._info
        tuned = f", {info.centre_hz / 1e6:g} MHz" if info.centre_hz else ""
        title = Text(printable(f"{info.name}{tuned}, {rate_text(info.rate_hz)}"))
        return Panel(
            Group(*rows), title=title, subtitle="Ctrl-C ends the pass and writes it", width=width
        )

    def _heading(self, status: Status, width: int) -> Text:
        heading = Text()
        if status.in_sync:
            heading.append(" LOCKED ", "bold reverse green")
        else:
            heading.append(" SEARCHING ", "bold reverse yellow")
        heading.append(" " * (_STATE_COLUMNS - len(heading)))
        if status.ebn0_db is None:
            heading.append("no signal", "bold")
        else:
            self._peak_db = max(self._peak_db, status.ebn0_db)
            heading.append(f"Eb/N0 {status.ebn0_db:5.1f} dB", "bold")
        if self._peak_db > -math.inf:
            heading.append(f"   best {self._peak_db:.1f} dB", "dim")
        return heading.append(clock_text(status.elapsed_s).rjust(width - len(heading)))

    def _meter(self, status: Status, width: int) -> list[Text]:
        """The Eb/N0 bar, and the scale beneath it."""

        def column(level_db: float) -> int:
            fraction = (level_db - _BAR_FLOOR_DB) / (_BAR_CEILING_DB - _BAR_FLOOR_DB)
            return round(min(max(fraction, 0), 1) * width)

        level_db = -math.inf if status.ebn0_db is None else status.ebn0_db
        frames_db, clean_db = status.marks_db
        if level_db >= clean_db:
            colour = "green"
        elif level_db >= frames_db:
            colour = "yellow"
        else:
            colour = "red"
        filled = column(level_db)
        bar = Text()
        bar.append(self._eighths[-1] * filled, colour)
        bar.append(self._empty_cell * (width - filled), "dim")

        scale = ""
        if frames_db < clean_db:
            scale = scale.ljust(column(frames_db)) + "^ frames"
        scale = scale.ljust(column(0)) + "^ 0 dB"
        scale = scale.ljust(column(clean_db)) + "^ clean picture"
        return [bar] * _BAR_ROWS + [Text(scale, "dim", no_wrap=True)]

    def _spectrum(self, status: Status, width: int) -> list[Text]:
        spectrum_db = status.spectrum_db(width)
        # The average starts afresh if the terminal has been resized.
        if self._spectrum_db.size == width:
            spectrum_db = (
                1 - _SPECTRUM_WEIGHT
            ) * self._spectrum_db + _SPECTRUM_WEIGHT * spectrum_db
        self._spectrum_db = spectrum_db
        height_db = spectrum_db - np.percentile(spectrum_db, _FLOOR_PERCENTILE) + _FLOOR_HEIGHT_DB
        height_eighths = np.rint(height_db / _SPECTRUM_SPAN_DB * _SPECTRUM_ROWS * 8).astype(int)
        rows = []
        for row in reversed(range(_SPECTRUM_ROWS)):
            fills = np.clip(height_eighths - 8 * row, 0, 8)
            rows.append(Text("".join(self._eighths[fill] for fill in fills), "cyan"))
        edge = f"{self._info.rate_hz / 2e3:g} kHz"
        left, right = f"-{edge}", f"+{edge}"
        axis = left + "0".center(width - len(left) - len(right)) + right
        return [*rows, Text(axis, "dim")]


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
        self._next_line_s = 0.0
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
            width = min(self._live.console.width, _MAX_COLUMNS)
            try:
                self._live.update(self._dashboard.draw(status, width), refresh=True)
            except OSError:
                # The terminal has gone, which is no reason to lose the pass.
                self._live = None
        elif status.elapsed_s >= self._next_line_s or status.in_sync != self._was_in_sync:
            self._next_line_s = status.elapsed_s + self._plain_interval_s
            self._was_in_sync = status.in_sync
            say(_plain_line(status))

    def making(self, product: str) -> None:
        # A station may be receiving its next pass by now.
        if self._live is None:
            super().making(product)

    def received(self) -> None:
        live = self._live
        self._live = None
        if live is not None:
            with suppress(OSError):
                live.stop()
