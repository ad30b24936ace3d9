"""The live page's HTTP server. It is read-only, and runs on a thread of its own.

Requests are rate-limited and connections are capped, so that no client can slow reception.
"""

import asyncio
import json
import logging
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from aiohttp import web

from seastar_sdr.errors import ReceiveError
from seastar_sdr.web.page_state import PageState

# Room for a dozen browsers, which open up to six each.
_MAX_CONNECTIONS = 80
# asyncio accepts this many at once. They have no transport until its loop next turns.
_ACCEPTED_AT_ONCE = 8
_LISTEN_BACKLOG = 128
# Requests are answered no closer together than this, which bounds the time taken from reception.
_REQUEST_INTERVAL_S = 0.008
# No request that we answer has a body.
_MAX_BODY_BYTES = 1024
_DRAW_INTERVAL_S = 0.15
# How long a stalled client, and then the whole thread, may delay the program's exit.
_CLIENT_SHUTDOWN_S = 0.3
_THREAD_SHUTDOWN_S = 2

# The file and content type behind each path.
_ASSETS = {
    "": ("index.html", "text/html"),
    "page.js": ("page.js", "text/javascript"),
    "page.css": ("page.css", "text/css"),
}
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'"
_EVERYWHERE = ("0.0.0.0", "::")


def _is_ipv6(host: str) -> bool:
    return ":" in host


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}/" if _is_ipv6(host) else f"http://{host}:{port}/"


def _phone_preference(address: str) -> tuple[bool, bool]:
    """A sort key: home networks first, and loopback and link-local addresses last."""
    is_local = address.startswith(("127.", "::1", "fe80"))
    is_home_network = address.startswith("192.168.")
    return is_local, not is_home_network


def _own_addresses() -> list[str]:
    return [
        each.address.partition("%")[0]
        for addresses in psutil.net_if_addrs().values()
        for each in addresses
        if each.family in (socket.AF_INET, socket.AF_INET6)
    ]


def _is_pass_output(path: Path) -> bool:
    """Only the files that the report beside them lists are served, and never through a link."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        report = json.loads((path.parent / "report.json").read_bytes())
        names = [*report["files"], "report.json"]
        return path.name in names and path.is_file() and not path.is_symlink()
    return False


class Server:
    def __init__(self, address: tuple[str, int], board: PageState) -> None:
        self._host = address[0]
        self._board = board
        self.status_asked_s = -float("inf")
        """When the status was last asked for, by the monotonic clock."""
        self.report_served = threading.Event()
        self._closing = threading.Event()
        self._connections: list[web.RequestHandler] = []
        self._rate_limit = asyncio.Lock()
        self._next_request_s = 0.0
        try:
            family = socket.AF_INET6 if _is_ipv6(self._host) else socket.AF_INET
            self._socket = socket.create_server(address, family=family)
        except (OSError, TypeError) as error:
            raise ReceiveError(
                f"The page cannot be served at {address[0]}:{address[1]} ({error}). "
                "Choose another port, or an address of this machine."
            ) from error
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve()), name="web", daemon=True
        )
        self._thread.start()

    def urls(self) -> list[str]:
        """Where the page can be opened. The one that a phone is likeliest to reach is first."""
        host, port = self._socket.getsockname()[:2]
        if host not in _EVERYWHERE:
            return [_url(host, port)]
        addresses = [each for each in _own_addresses() if _is_ipv6(each) == _is_ipv6(host)]
        return [_url(each, port) for each in sorted(addresses, key=_phone_preference)]

    @property
    def listens_everywhere(self) -> bool:
        return self._host in _EVERYWHERE

    def _is_own_host(self, host: str | None) -> bool:
        """Any other name may be a stranger's site that resolves to this machine (DNS rebinding).

        Looked up at each request, since a station may get its name and address after it starts.
        """
        name = socket.gethostname().lower()
        own_names = "localhost", self._host, name, f"{name}.local"
        return host in own_names or host in _own_addresses()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_THREAD_SHUTDOWN_S)

    def _new_runner(self) -> web.AppRunner:
        app = web.Application(middlewares=[self._guard], client_max_size=_MAX_BODY_BYTES)
        app.router.add_get("/status.json", self._status)
        app.router.add_get(r"/lines/{first:\d{1,6}}", self._lines)
        app.router.add_get("/passes/{folder}/{name}", self._file)
        app.router.add_get("/{name:[a-z.]*}", self._asset)
        return web.AppRunner(
            app,
            access_log=None,
            # Whatever a client sends, nothing is logged over the terminal's panel.
            logger=logging.Logger("web", logging.CRITICAL),
            handler_cancellation=True,
            shutdown_timeout=_CLIENT_SHUTDOWN_S,
        )

    def _admit(self, runner: web.AppRunner) -> web.RequestHandler:
        """Take a new connection. The oldest makes way, so that idle ones cannot shut out a phone."""
        newest = self._connections[-_ACCEPTED_AT_ONCE:]
        self._connections = [each for each in self._connections if each.transport or each in newest]
        if len(self._connections) >= _MAX_CONNECTIONS:
            oldest = self._connections.pop(0)
            if oldest.transport:
                oldest.transport.abort()
        assert runner.server is not None
        connection = runner.server()
        self._connections.append(connection)
        return connection

    async def _serve(self) -> None:
        runner = self._new_runner()
        await runner.setup()
        listener = await asyncio.get_running_loop().create_server(
            lambda: self._admit(runner), sock=self._socket, backlog=_ACCEPTED_AT_ONCE
        )
        # asyncio gave its figure to the system too. A longer queue there lets other clients wait.
        self._socket.listen(_LISTEN_BACKLOG)
        while not self._closing.is_set():
            self._board.draw_waiting_lines()
            await asyncio.sleep(_DRAW_INTERVAL_S)
        listener.close()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Every request passes here: the rate limit, the Host check and the security headers."""
        async with self._rate_limit:
            await asyncio.sleep(self._next_request_s - time.monotonic())
            self._next_request_s = time.monotonic() + _REQUEST_INTERVAL_S
        host = None
        with suppress(ValueError):
            host = urlsplit(f"//{request.headers.get('Host', '')}").hostname
        if not self._is_own_host(host):
            raise web.HTTPForbidden(text="Open the page by the address that the terminal printed.")
        response = await handler(request)
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.update({"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"})
        return response

    async def _status(self, _: web.Request) -> web.Response:
        self.status_asked_s = time.monotonic()
        return web.json_response(self._board.snapshot())

    async def _lines(self, request: web.Request) -> web.Response:
        return web.Response(body=self._board.lines(int(request.match_info["first"])))

    async def _asset(self, request: web.Request) -> web.Response:
        if request.match_info["name"] not in _ASSETS:
            raise web.HTTPNotFound
        file_name, content_type = _ASSETS[request.match_info["name"]]
        text = (files("seastar_sdr.web") / "page" / file_name).read_text(encoding="utf-8")
        return web.Response(text=text, content_type=content_type)

    async def _file(self, request: web.Request) -> web.FileResponse:
        folder = self._board.folder(request.match_info["folder"])
        name = request.match_info["name"]
        if folder is None or Path(name).name != name or not _is_pass_output(folder / name):
            raise web.HTTPNotFound
        if name == "report.html":
            self.report_served.set()
        return web.FileResponse(
            folder / name, headers={"Content-Security-Policy": f"{_POLICY}; script-src 'none'"}
        )
