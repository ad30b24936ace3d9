"""The addresses of the live page and of a rotator, as flags and settings give them."""

from sdr.addresses import parse_address

_WEB_PORT = 8080
# rotctld's own default.
_ROTCTLD_PORT = 4533


def parse_web_address(text: str) -> tuple[str, int]:
    """[HOST:]PORT. A port alone means loopback, so that nothing is served to a network unasked."""
    if text.isdecimal():
        text = f"127.0.0.1:{text}"
    return parse_address(text, _WEB_PORT)


def parse_rotator_address(text: str) -> tuple[str, int]:
    """HOST[:PORT]."""
    return parse_address(text, _ROTCTLD_PORT)
