"""`--web`: serve the live page around a reception, and say where it is."""

import io
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import segno

from seastar_sdr.reception.observer import Observer
from seastar_sdr.web.page_state import PageState
from seastar_sdr.web.server import Server

# A page that has asked for the status this recently is still open.
_WATCHED_S = 5.0
# How long an open page gets to ask for the report, and then to receive it.
_REPORT_REQUEST_S = 2.5
_REPORT_TRANSFER_S = 0.5


def _announce(server: Server, display: Observer) -> None:
    """Print the address, and its QR code if a phone could reach it."""
    urls = server.urls()
    display.note(f"The live page is at {' and '.join(urls)}")
    if urls[0].startswith(("http://127.", "http://[::1]")):
        if server.listens_everywhere:
            display.note(
                "This machine has no network address yet. The page will answer at any it gets."
            )
        else:
            display.note("Only this machine can open it. For a phone, give a host: 0.0.0.0:PORT.")
        return
    code = io.StringIO()
    segno.make_qr(urls[0]).terminal(code, compact=True, border=2)
    with suppress(OSError, UnicodeError):
        sys.stderr.write(code.getvalue())


@contextmanager
def served(address: tuple[str, int], display: Observer) -> Iterator[PageState]:
    board = PageState(display)
    with closing(Server(address, board)) as server:
        _announce(server, display)
        yield board
        # An open page takes a copy of the report, which it keeps when the server has gone.
        if board.has_report and time.monotonic() - server.status_asked_s < _WATCHED_S:
            server.report_served.wait(_REPORT_REQUEST_S)
            time.sleep(_REPORT_TRANSFER_S)
