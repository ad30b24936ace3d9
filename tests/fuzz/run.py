"""Fuzz one parser: python -m tests.fuzz.run TARGET [libFuzzer's flags, such as -max_total_time=60].

It needs atheris. An input that fails is saved in the current folder, as crash-... or timeout-....
"""

import inspect
import os
import random
import re
import sys
import tempfile
from pathlib import Path

import atheris

from tests.fuzz.targets import targets

_PARSERS = (
    "sdr.",
    "framing.",
    "seastar_sdr.text.",
    "seastar_sdr.inputs.folders",
    "seastar_sdr.station.settings",
    "seastar_sdr.tracking.element_files",
)


_VALUE = re.compile(rb'"[^"]*"|[-+.\w]+')
_ODD_VALUES = [
    *(b"0", b"-1", b"1e999", b"1e300", b"1e-300", b"NaN", b"nan", b"null", b"true", b"[]", b"{}"),
    *(b"[[]]", b'""', b'"\\u0000"', b'"\\ud800"', b'"~x/.."', b'"9999-12-31T23:59-23:00"'),
    *(b"9" * 400, b'"%s"' % (b"a" * 400), b"1:" * 200),
]
_ODD_FIELDS = [bytes(4), b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\1\0"]


def _mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Changes of single bytes seldom make a value absurd and leave the syntax sound, so we help."""
    rng = random.Random(seed)
    way, values = rng.randrange(3), list(_VALUE.finditer(data[:4096]))
    if way == 0 and values:
        start, stop = rng.choice(values).span()
        return (data[:start] + rng.choice(_ODD_VALUES) + data[stop:])[:max_size]
    if way == 1 and data:
        start, field = rng.randrange(min(len(data), 600)), rng.choice(_ODD_FIELDS)
        return (data[:start] + field + data[start + len(field) :])[:max_size]
    return atheris.Mutate(data, max_size)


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
    # The corpus stays there, so that the next run goes on from this one.
    corpus = Path(tempfile.gettempdir(), "seastar-sdr-fuzz", sys.argv[1], "corpus")
    corpus.mkdir(parents=True, exist_ok=True)
    os.chdir(corpus.parent)
    for number, seed in enumerate(target.seeds):
        (corpus / str(number)).write_bytes(seed)
    flags = [f"-artifact_prefix={findings}/", "-timeout=60", "-len_control=0", *sys.argv[2:]]
    atheris.Setup([sys.argv[0], str(corpus), *flags], target.run, custom_mutator=_mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
