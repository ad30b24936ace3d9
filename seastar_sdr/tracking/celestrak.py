"""Current elements from CelesTrak, through a cache.

Its usage policy allows one download of the same data every two hours, and asks programs to stop
at any answer other than 200. So the cache has two kinds of file:

- NUMBER.json holds a satellite's element sets, as OMM.
- NUMBER.next holds the Unix time before which that satellite is not asked for again. all.next does
  the same for every satellite, after a failure.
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
# How long CelesTrak is left alone after a success, a failure and a refusal (HTTP status under 500).
_FRESH_S = 12 * 3600
_RETRY_S = 2 * 3600 + 60
_REFUSED_S = 24 * 3600
_ALL_SATELLITES = "all"
_TIMEOUT_S = 10
# One element set is under a kilobyte.
_MAX_BYTES = 1 << 16
# About a year of element sets, for replaying old recordings.
_KEPT_SETS = 750

Warn = Callable[[str], None]


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        return None


def _folder() -> Path:
    cache = os.environ.get("SEASTAR_SDR_CACHE") or user_cache_path("seastar-sdr")
    return Path(cache) / "elements-v1"


def cached(numbers: Iterable[int]) -> list[Elements]:
    """The cached sets of these catalogue numbers. This never touches the network."""
    sets = []
    for number in numbers:
        with suppress(ReceiveError):
            sets += read_elements(_folder() / f"{number}.json")
    return sets


def _is_held(name: str, now_s: float) -> bool:
    with suppress(OSError, ValueError):
        left_s = float((_folder() / f"{name}.next").read_text()) - now_s
        # A time far ahead was written by a clock that was wrong.
        return 0 < left_s <= _REFUSED_S
    return False


def _hold(name: str, until_s: float) -> None:
    _folder().mkdir(parents=True, exist_ok=True)
    (_folder() / f"{name}.next").write_text(f"{until_s:.0f}")


def _download(number: int) -> str:
    url = f"{os.environ.get('SEASTAR_SDR_ELEMENTS_URL', _URL)}?CATNR={number}&FORMAT=JSON"
    request = urllib.request.Request(url, headers={"User-Agent": f"seastar-sdr/{__version__}"})
    deadline_s = time.monotonic() + _TIMEOUT_S
    body = b""
    with urllib.request.build_opener(_NoRedirect).open(request, timeout=_TIMEOUT_S) as response:
        while more := response.read1(_MAX_BYTES):
            body += more
            if len(body) > _MAX_BYTES or time.monotonic() > deadline_s:
                raise ValueError("the answer does not end")
    return decode_text(body)


def _store(number: int, text: str) -> None:
    if {each.number for each in parse_elements(text, "the answer")} != {number}:
        raise ValueError("the answer is for another satellite")
    path = _folder() / f"{number}.json"
    entries = json.loads(text)
    if cached([number]):
        entries = json.loads(path.read_text()) + entries
    by_epoch = {entry["EPOCH"]: entry for entry in entries}
    newest = list(by_epoch.values())[-_KEPT_SETS:]
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(newest))
    draft.replace(path)


def _back_off(error: Exception, number: int, warn: Warn, now_s: float) -> None:
    # urllib raises a bare URLError only before the request is sent, so that attempt does not count.
    if type(error) is urllib.error.URLError:
        with suppress(OSError):
            _hold(str(number), 0)
        warn(f"CelesTrak cannot be reached ({error.reason}). Cached elements are used, if any.")
        return
    is_refusal = isinstance(error, urllib.error.HTTPError) and error.code < 500
    wait_s = _REFUSED_S if is_refusal else _RETRY_S
    with suppress(OSError):
        _hold(_ALL_SATELLITES, now_s + wait_s)
    warn(
        f"Could not get elements from CelesTrak ({error}). Cached ones are used, if any; "
        f"it will not be asked again for {wait_s // 3600} hours."
    )


def refresh(numbers: Iterable[int], warn: Warn, now_s: float) -> None:
    """Fetch what is due. A failure is only a warning, and leaves the cache as it was."""
    for number in numbers:
        if _is_held(_ALL_SATELLITES, now_s) or _is_held(str(number), now_s):
            continue
        try:
            # Before asking, so that no failure can make us ask too often.
            _hold(str(number), now_s + _RETRY_S)
            _store(number, _download(number))
            _hold(str(number), now_s + _FRESH_S)
        except (OSError, HTTPException, ValueError, LookupError, TypeError, ReceiveError) as error:
            _back_off(error, number, warn, now_s)
            return


def refresh_in_background(numbers: Iterable[int], warn: Warn, now_s: float) -> threading.Thread:
    thread = threading.Thread(
        target=refresh, args=(list(numbers), warn, now_s), name="elements", daemon=True
    )
    thread.start()
    return thread
