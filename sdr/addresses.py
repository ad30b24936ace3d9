"""Network addresses as people write them."""

from contextlib import suppress
from urllib.parse import urlsplit


def parse_address(text: str, default_port: int) -> tuple[str, int]:
    """HOST, HOST:PORT or [IPV6]:PORT, with or without a scheme."""
    with suppress(ValueError):
        parts = urlsplit(text if "//" in text else f"//{text}")
        if parts.hostname:
            return parts.hostname, parts.port or default_port
    raise ValueError(f"cannot read {text!r}; write it like localhost:{default_port}")
