"""The `seastar-sdr` command."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from seastar_sdr.cli.display.messages import say
from seastar_sdr.errors import OptionError, ReceiveError
from seastar_sdr.runtime.kernel_cache import ensure_kernel_cache

_COMMANDS = ("devices", "link-budget", "passes", "simulate", "station")

_EXIT_FAILURE = 1
# As argparse uses for a bad command line.
_EXIT_USAGE = 2


def _split_command(arguments: Sequence[str]) -> tuple[str, Sequence[str]]:
    """The command's module in cli/commands, and its arguments. The default command is `receive`."""
    if arguments and arguments[0] in _COMMANDS:
        return arguments[0].replace("-", "_"), arguments[1:]
    return "receive", arguments


def main(arguments: Sequence[str] | None = None) -> int:
    # Our matrices are tiny. A BLAS thread pool would only spin on the cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Degree signs must not crash a terminal that knows only ASCII.
        sys.stdout.reconfigure(errors="replace")
    name, arguments = _split_command(sys.argv[1:] if arguments is None else arguments)
    try:
        ensure_kernel_cache()
        command = import_module(f"seastar_sdr.cli.commands.{name}")
        return int(command.run(command.build_parser().parse_args(arguments)))
    except ReceiveError as error:
        say(f"seastar-sdr: {error}")
        return _EXIT_USAGE if isinstance(error, OptionError) else _EXIT_FAILURE
    except KeyboardInterrupt:
        say("seastar-sdr: Interrupted.")
        return _EXIT_FAILURE
    except BrokenPipeError:
        # Whoever read our output has gone; keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_FAILURE
