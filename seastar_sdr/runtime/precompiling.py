"""On first use, compile kernels on the other cores before they are needed.

numba compiles one kernel at a time in each process, and keeps them all in a cache on disk. So helper
processes work through `kernels.json` backwards, while the main process compiles what it meets
going forwards. The display starts them at the first compilation, and each prints an empty line for
every kernel that it finishes.

That list has only the kernels that nearly every pass needs, in the order of first use.
`make kernel-list` writes it. An entry that is out of date costs only time.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from seastar_sdr.runtime.parallel import usable_cores

Stage = Literal["receiving", "products"]
KERNEL_LIST = Path(__file__).with_name("kernels.json")

# Each takes about 200 MB, and more would find little left to do.
_MAX_HELPERS = 5


def listed_kernels(stages: Sequence[str]) -> list[list[Any]]:
    """Each as its module, its name, and the type of each argument."""
    by_stage = json.loads(KERNEL_LIST.read_text())
    return [kernel for stage in stages for kernel in by_stage[stage]]


def _numba_type(described: Any) -> Any:
    """From a scalar's name, or an array's element, dimensions, layout and whether it is read-only."""
    from numba import types

    if isinstance(described, str):
        return getattr(types, described)
    element, dimensions, layout, is_read_only = described
    return types.Array(_numba_type(element), dimensions, layout, is_read_only)


def compile_kernel(module: str, name: str, *arguments: Any) -> None:
    getattr(import_module(module), name).compile(tuple(map(_numba_type, arguments)))


class Helpers:
    """`on_compiled` is called, on another thread, for each kernel that they finish."""

    def __init__(self, stages: Sequence[Stage], on_compiled: Callable[[], None]) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._readers: list[threading.Thread] = []
        count = min(usable_cores() - 1, _MAX_HELPERS) if stages else 0
        for number in range(count):
            # Without helpers it only takes longer.
            with suppress(OSError):
                self._start([str(number), str(count), *stages], on_compiled)

    def _start(self, arguments: list[str], on_compiled: Callable[[], None]) -> None:
        # -P keeps modules in the user's folder from being taken for ours.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._processes.append(process)

        def count_lines() -> None:
            assert process.stdout is not None
            with process.stdout as lines:
                for _ in lines:
                    on_compiled()

        self._readers.append(threading.Thread(target=count_lines, daemon=True))
        self._readers[-1].start()

    def close(self) -> None:
        for process, reader in zip(self._processes, self._readers, strict=True):
            process.kill()
            process.wait()
            reader.join()


if __name__ == "__main__":
    number, count, *stages = sys.argv[1:]
    for kernel in listed_kernels(stages)[::-1][int(number) :: int(count)]:
        with suppress(Exception):
            compile_kernel(*kernel)
        print(flush=True)
