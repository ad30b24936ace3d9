"""Network addresses as people write them."""

from contextlib import suppress
from urllib.parse import urlsplit

_DEFAULT_WEB_PORT = 8080


def parse_address(text: str, default_port: int) -> tuple[str, int]:
    """HOST, HOST:PORT or [IPV6]:PORT, with or without a scheme."""
    with suppress(ValueError):
        parts = urlsplit(text if "//" in text else f"//{text}")
        if parts.hostname:
            return parts.hostname, parts.port or default_port
    raise ValueError(f"cannot read {text!r}; write it like localhost:{default_port}")


def parse_listening(text: str) -> tuple[str, int]:
    """[HOST:]PORT, on loopback unless a host is given."""
    if text.isdecimal():
        text = f"127.0.0.1:{text}"
    return parse_address(text, _DEFAULT_WEB_PORT)
