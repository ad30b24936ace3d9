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


def main(arguments: Sequence[str] | None = None) -> int:
    # Our matrices are tiny. A BLAS thread pool would only spin on the cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Degree signs must not crash a terminal that knows only ASCII.
        sys.stdout.reconfigure(errors="replace")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    name = (
        arguments.pop(0).replace("-", "_") if arguments and arguments[0] in _COMMANDS else "receive"
    )
    try:
        ensure_kernel_cache()
        command = import_module(f"seastar_sdr.cli.commands.{name}")
        return int(command.run(command.build_parser().parse_args(arguments)))
    except ReceiveError as error:
        say(f"seastar-sdr: {error}")
        return 2 if isinstance(error, OptionError) else 1
    except KeyboardInterrupt:
        say("seastar-sdr: Interrupted.")
        return 1
    except BrokenPipeError:
        # Whoever read our output has gone; keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
