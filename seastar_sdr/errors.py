"""The errors that the public API raises."""


class ReceiveError(Exception):
    """The input cannot be received. The message names the cause and the cure."""


class OptionError(ReceiveError, ValueError):
    """An option is missing, wrong, or at odds with another."""


def describe(error: Exception) -> str:
    """One line about any exception, for a message. It is never empty."""
    if system_message := getattr(error, "strerror", None):
        return str(system_message)
    kind = type(error).__name__
    message = str(error).strip().partition("\n")[0]
    return f"{kind}: {message}" if message else kind
