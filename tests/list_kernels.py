"""Write `seastar_sdr/runtime/kernels.json`: the kernels that a short, clean pass of HRPT uses."""

import json
import tempfile
from pathlib import Path

from numba import types
from numba.core.dispatcher import Dispatcher

from seastar_sdr.cli.main import main
from seastar_sdr.runtime.precompiling import KERNEL_LIST


def describe(numba_type):
    if isinstance(numba_type, types.Array):
        return [
            describe(numba_type.dtype),
            numba_type.ndim,
            numba_type.layout,
            not numba_type.mutable,
        ]
    return "boolean" if numba_type == types.boolean else str(numba_type)


def kernels_used(recording):
    """Those that Python calls, in the order of their first calls. They bring along the others."""
    used = []
    load_or_compile = Dispatcher._compile_for_args

    def noting(kernel, *arguments):
        load = load_or_compile(kernel, *arguments)
        signature = map(describe, kernel.signatures[-1])
        used.append([kernel.py_func.__module__, kernel.py_func.__name__, *signature])
        return load

    Dispatcher._compile_for_args = noting
    with tempfile.TemporaryDirectory() as folder:
        main([str(recording), "-o", folder])
    names = [name for _, name, *_ in used]
    # Two processes that cache different signatures of one kernel at once can mix up their files.
    return [kernel for kernel in used if names.count(kernel[1]) == 1]


if __name__ == "__main__":
    kernels = kernels_used(Path(__file__).parents[1] / "recordings" / "seastar.cf32")
    stages = {
        "receiving": [each for each in kernels if not each[0].startswith("seastar_sdr")],
        "products": [each for each in kernels if each[0].startswith("seastar_sdr")],
    }
    parts = (
        f'"{stage}": [\n  ' + ",\n  ".join(map(json.dumps, listed)) + "\n]"
        for stage, listed in stages.items()
    )
    KERNEL_LIST.write_text("{" + ", ".join(parts) + "}\n")
