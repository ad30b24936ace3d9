"""The errors that the public API raises."""


class ReceiveError(Exception):
    """The input cannot be received. The message names the cause and the cure."""


class OptionError(ReceiveError, ValueError):
    """An option is missing, wrong, or at odds with another."""


def describe(error: Exception) -> str:
    return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}".partition("\n")[0]
