"""Turn the errors of radios and files into ours."""

from collections.abc import Iterator
from contextlib import contextmanager

from sdr.source import SourceError
from seastar_sdr.errors import ReceiveError


@contextmanager
def source_errors(kind: type[ReceiveError] = ReceiveError) -> Iterator[None]:
    """Let the public API raise only its own errors."""
    try:
        yield
    except SourceError as error:
        raise kind(str(error)) from error
    except OSError as error:
        raise kind(
            f"Cannot use {error.filename or 'the file'}: {error.strerror or error}."
        ) from error
