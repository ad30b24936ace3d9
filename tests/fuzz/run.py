"""Fuzz one parser: python -m tests.fuzz.run TARGET [libFuzzer's flags, such as -max_total_time=60].

It needs atheris. An input that fails is saved in the current folder, as crash-... or timeout-....
"""

import inspect
import os
import sys
import tempfile
from pathlib import Path

import atheris

from tests.fuzz.targets import targets

_PARSERS = (
    "sdr.",
    "framing.",
    "seastar_sdr.basics.",
    "seastar_sdr.inputs.folders",
    "seastar_sdr.station.settings",
    "seastar_sdr.tracking.element_files",
)


def _instrument() -> None:
    """Function by function, which leaves out numba's kernels: it cannot compile instrumented code."""
    for name, module in list(sys.modules.items()):
        if name.startswith(_PARSERS):
            classes = [each for each in vars(module).values() if inspect.isclass(each)]
            for owner in module, *classes:
                for each in vars(owner).values():
                    if inspect.isfunction(each) and each.__code__.co_filename == module.__file__:
                        atheris.instrument_func(each)


def main() -> None:
    known = targets()
    if len(sys.argv) < 2 or sys.argv[1] not in known:
        sys.exit(f"Name a target: {', '.join(known)}.")
    target, findings = known[sys.argv[1]], Path.cwd()
    _instrument()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        Path("corpus").mkdir()
        for number, seed in enumerate(target.seeds):
            Path("corpus", str(number)).write_bytes(seed)
        flags = [f"-artifact_prefix={findings}/", "-timeout=60", *sys.argv[2:]]
        atheris.Setup([sys.argv[0], "corpus", *flags], target.run)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
