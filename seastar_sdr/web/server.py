"""A read-only server on a thread of its own, which no client can keep busy."""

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
from typing import Any
from urllib.parse import urlsplit

import psutil
from aiohttp import web

from seastar_sdr.errors import ReceiveError
from seastar_sdr.web.board import Board

_MAX_CONNECTIONS = 80
# Requests take turns at this pace, which bounds the time taken from reception.
_TURN_S = 0.008
_DRAW_INTERVAL_S = 0.15
_ASSETS = {"": ("index.html", "text/html"), "page.js": ("page.js", "text/javascript"),
           "page.css": ("page.css", "text/css")}  # fmt: skip
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'"
_EVERYWHERE = ("0.0.0.0", "::")


def _own_addresses() -> list[str]:
    return [
        each.address.partition("%")[0]
        for addresses in psutil.net_if_addrs().values()
        for each in addresses
        if each.family in (socket.AF_INET, socket.AF_INET6)
    ]


def _is_of_the_pass(path: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError):
        own = [*json.loads((path.parent / "report.json").read_bytes())["files"], "report.json"]
        return path.name in own and path.is_file() and not path.is_symlink()
    return False


class Server:
    def __init__(self, address: tuple[str, int], board: Board) -> None:
        self._host, self._board = address[0], board
        self.asked_s = -float("inf")
        """When the status was last asked for."""
        self.report_served = threading.Event()
        self._closing, self._turns, self._turn_s = threading.Event(), asyncio.Lock(), 0.0
        try:
            family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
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
        """The likeliest for a phone first."""
        host, port = self._socket.getsockname()[:2]
        hosts = [each for each in _own_addresses() if (":" in each) == (":" in host)]
        hosts.sort(
            key=lambda each: (
                each.startswith(("127.", "::1", "fe80")),
                not each.startswith("192.168."),
            )
        )
        return [
            f"http://[{each}]:{port}/" if ":" in each else f"http://{each}:{port}/"
            for each in (hosts if host in _EVERYWHERE else [host])
        ]

    @property
    def listens_everywhere(self) -> bool:
        return self._host in _EVERYWHERE

    def _is_own(self, host: str | None) -> bool:
        """Any other name may be a stranger's site that resolves to this machine (DNS rebinding).

        Looked up at each request, since a station may get its name and address after it starts.
        """
        name = socket.gethostname().lower()
        own_names = "localhost", self._host, name, f"{name}.local"
        return host in own_names or host in _own_addresses()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=1024)
        app.router.add_get("/status.json", self._status)
        app.router.add_get(r"/lines/{first:\d{1,6}}", self._lines)
        app.router.add_get("/passes/{folder}/{name}", self._file)
        app.router.add_get("/{name:[a-z.]*}", self._asset)
        # Whatever a client sends, nothing is logged over the terminal's panel.
        quiet = logging.Logger("web", logging.CRITICAL)
        runner = web.AppRunner(
            app, access_log=None, logger=quiet, handler_cancellation=True, shutdown_timeout=0.3
        )
        await runner.setup()
        connections: list[Any] = []

        def admit() -> Any:
            # The oldest makes way, so that silent clients cannot shut out a phone.
            connections[:] = [
                each for each in connections if each.transport or each in connections[-8:]
            ]
            if len(connections) >= _MAX_CONNECTIONS and (oldest := connections.pop(0).transport):
                oldest.abort()
            assert runner.server is not None
            connections.append(runner.server())
            return connections[-1]

        listener = await asyncio.get_running_loop().create_server(
            admit, sock=self._socket, backlog=8
        )
        # The backlog above is also how many are accepted at once; this one lets others wait.
        self._socket.listen(128)
        while not self._closing.is_set():
            self._board.draw_waiting_lines()
            await asyncio.sleep(_DRAW_INTERVAL_S)
        listener.close()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        async with self._turns:
            await asyncio.sleep(self._turn_s - time.monotonic())
            self._turn_s = time.monotonic() + _TURN_S
        host = None
        with suppress(ValueError):
            host = urlsplit(f"//{request.headers.get('Host', '')}").hostname
        if not self._is_own(host):
            raise web.HTTPForbidden(text="Open the page by the address that the terminal printed.")
        response = await handler(request)
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.update({"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"})
        return response

    async def _status(self, _: web.Request) -> web.Response:
        self.asked_s = time.monotonic()
        return web.json_response(self._board.snapshot())

    async def _lines(self, request: web.Request) -> web.Response:
        return web.Response(body=self._board.lines(int(request.match_info["first"])))

    async def _asset(self, request: web.Request) -> web.Response:
        if (asset := _ASSETS.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        text = (files("seastar_sdr.web") / "page" / asset[0]).read_text(encoding="utf-8")
        return web.Response(text=text, content_type=asset[1])

    async def _file(self, request: web.Request) -> web.FileResponse:
        folder, name = self._board.folder(request.match_info["folder"]), request.match_info["name"]
        if folder is None or Path(name).name != name or not _is_of_the_pass(folder / name):
            raise web.HTTPNotFound
        if name == "report.html":
            self.report_served.set()
        return web.FileResponse(
            folder / name, headers={"Content-Security-Policy": f"{_POLICY}; script-src 'none'"}
        )
