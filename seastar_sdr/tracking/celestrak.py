"""Current elements from CelesTrak, through a cache.

Its usage policy allows one download of the same data every two hours, and asks programs to stop
at any answer other than 200.
"""

import json
import os
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from seastar_sdr.errors import ReceiveError
from seastar_sdr.text.text_files import decode_text
from seastar_sdr.tracking.element_files import parse_elements, read_elements
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.version import __version__

_URL = "https://celestrak.org/NORAD/elements/gp.php"
_FRESH_S = 12 * 3600
_RETRY_S = 2 * 3600 + 60
_REFUSED_S = 24 * 3600
_TIMEOUT_S = 10
_MAX_BYTES = 1 << 16
# About a year of them, for replaying old recordings.
_KEPT_SETS = 750

Warn = Callable[[str], None]


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        return None


def _folder() -> Path:
    return (
        Path(os.environ.get("SEASTAR_SDR_CACHE") or user_cache_path("seastar-sdr")) / "elements-v1"
    )


def cached(numbers: Iterable[int]) -> list[Elements]:
    """Never touches the network."""
    sets = []
    for number in numbers:
        with suppress(ReceiveError):
            sets += read_elements(_folder() / f"{number}.json")
    return sets


def _is_held(name: str, now_s: float) -> bool:
    with suppress(OSError, ValueError):
        # A time far ahead was written by a clock that was wrong.
        return 0 < float((_folder() / f"{name}.next").read_text()) - now_s <= _REFUSED_S
    return False


def _hold(name: str, until_s: float) -> None:
    _folder().mkdir(parents=True, exist_ok=True)
    (_folder() / f"{name}.next").write_text(f"{until_s:.0f}")


def _download(number: int) -> str:
    url = f"{os.environ.get('SEASTAR_SDR_ELEMENTS_URL', _URL)}?CATNR={number}&FORMAT=JSON"
    request = urllib.request.Request(url, headers={"User-Agent": f"seastar-sdr/{__version__}"})
    deadline_s, body = time.monotonic() + _TIMEOUT_S, b""
    with urllib.request.build_opener(_NoRedirect).open(request, timeout=_TIMEOUT_S) as response:
        while more := response.read1(_MAX_BYTES):
            body += more
            if len(body) > _MAX_BYTES or time.monotonic() > deadline_s:
                raise ValueError("the answer does not end")
    return decode_text(body)


def _store(number: int, text: str) -> None:
    if {each.number for each in parse_elements(text, "the answer")} != {number}:
        raise ValueError("the answer is for another satellite")
    path, entries = _folder() / f"{number}.json", json.loads(text)
    if cached([number]):
        entries = json.loads(path.read_text()) + entries
    newest = list({entry["EPOCH"]: entry for entry in entries}.values())[-_KEPT_SETS:]
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(newest))
    draft.replace(path)


def refresh(numbers: Iterable[int], warn: Warn, now_s: float) -> None:
    """Fetch what is due. A failure is only a warning, and leaves the cache as it was."""
    for number in numbers:
        if _is_held("all", now_s) or _is_held(str(number), now_s):
            continue
        try:
            # Before asking, so that no failure can make us ask too often.
            _hold(str(number), now_s + _RETRY_S)
            _store(number, _download(number))
            _hold(str(number), now_s + _FRESH_S)
        except (OSError, HTTPException, ValueError, LookupError, TypeError, ReceiveError) as error:
            # urllib wraps only what goes wrong before the request is sent.
            if type(error) is urllib.error.URLError:
                with suppress(OSError):
                    _hold(str(number), 0)
                warn(
                    f"CelesTrak cannot be reached ({error.reason}). Cached elements are used, if any."
                )
                return
            is_refusal = isinstance(error, urllib.error.HTTPError) and error.code < 500
            with suppress(OSError):
                _hold("all", now_s + (_REFUSED_S if is_refusal else _RETRY_S))
            warn(
                f"Could not get elements from CelesTrak ({error}). Cached ones are used, if any; "
                f"it will not be asked again for {24 if is_refusal else 2} hours."
            )
            return


def refresh_in_background(numbers: Iterable[int], warn: Warn, now_s: float) -> threading.Thread:
    thread = threading.Thread(
        target=refresh, args=(list(numbers), warn, now_s), name="elements", daemon=True
    )
    thread.start()
    return thread
