"""Decode a whole folder: a process for each file, so that a bad one costs only itself."""

import hashlib
import json
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import fields, replace
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import psutil

from seastar_sdr.errors import ReceiveError, describe
from seastar_sdr.inputs.files_read import files_read
from seastar_sdr.options import Options
from seastar_sdr.output_files import Input, protecting, remove, write_whole

# Beside the report: which input it is of, with which options, and how that went.
_RECEIPT = "input.json"
_BYTES_PER_PROCESS = 800 << 20


def _identity(path: Path) -> list[int]:
    """The size and time of the input and of the files that describe it, such as SigMF metadata."""
    identity = []
    for file in files_read(path):
        with suppress(OSError):
            status = os.stat(file)  # noqa: PTH116 (Path has no form for a descriptor)
            identity += [status.st_size, status.st_mtime_ns]
    return identity


def _settings(options: Options) -> dict[str, str]:
    """The options that bear on the result, where they are not at their defaults."""
    settings = {
        field.name: repr(getattr(options, field.name))
        for field in fields(options)
        if field.name not in ("output", "overwrite")
        and getattr(options, field.name) != field.default
    }
    if options.tle is not None:
        # Element files are usually replaced under the same name.
        with suppress(OSError):
            settings["tle"] = hashlib.sha256(options.tle.read_bytes()).hexdigest()
    return settings


def _is_done(path: Path, folder: Path, settings: dict[str, str]) -> bool:
    """A receipt from before options were noted cannot vouch for them, so that input is done again."""
    receipt = _receipt(folder)
    is_same = receipt.get("input") == _identity(path) and receipt.get("options") == settings
    return is_same and not failure_in(folder) and (folder / "report.json").is_file()


def _receipt(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        return dict(json.loads((folder / _RECEIPT).read_bytes()))
    return {}


def inputs_at_risk(inputs: Iterable[Path], output: Path) -> list[Input]:
    """Those that lie in the output folder, or are links into it. One job must spare another's."""
    place = output.resolve()
    at_risk = (path for path in inputs if path.resolve().is_relative_to(place))
    return [file for path in at_risk for file in files_read(path)]


def _decode(path: Path, options: Options, prepare: Callable[[], None], spared: list[Input]) -> None:
    # Ctrl-C reaches every process, but the parent decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prepare()
    from seastar_sdr.pipeline import run_pass
    from seastar_sdr.reception.observer import Observer

    assert options.output is not None
    try:
        with protecting(spared), closing(run_pass([path], options, Observer())) as outcome:
            failure = outcome.report["failure"]
    except Exception as error:
        failure = str(error) if isinstance(error, ReceiveError) else describe(error)
    with suppress(OSError, ReceiveError), protecting(spared):
        receipt = {
            "format_version": 1,
            "input": _identity(path),
            "options": _settings(options),
            "failure": failure,
        }
        write_whole(options.output / _RECEIPT, json.dumps(receipt).encode())


def _processes() -> int:
    return max(min(os.cpu_count() or 1, psutil.virtual_memory().total // _BYTES_PER_PROCESS), 1)


def failure_in(folder: Path) -> str | None:
    return _receipt(folder).get("failure", "Its process was stopped, perhaps for want of memory.")


def decode_all(
    jobs: dict[Path, Path], options: Options, prepare: Callable[[], None], spared: list[Input]
) -> Generator[tuple[Path, bool], None, None]:
    """Each input as it ends, and whether it was done before. `jobs` gives their output folders."""
    waiting, settings = [], _settings(options)
    for path, folder in jobs.items():
        if not options.overwrite and _is_done(path, folder, settings):
            yield path, True
        else:
            waiting.append(path)
    running: dict[Any, tuple[Any, Path]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < _processes():
                path = waiting.pop(0)
                jobs[path].mkdir(parents=True, exist_ok=True)
                remove(jobs[path] / _RECEIPT)
                own = replace(options, output=jobs[path], overwrite=True)
                process = multiprocessing.get_context("spawn").Process(
                    target=_decode, args=(path, own, prepare, spared)
                )
                process.start()
                running[process.sentinel] = process, path
            for sentinel in wait(list(running)):
                process, path = running.pop(sentinel)
                process.join()
                yield path, False
    finally:
        for process, _ in running.values():
            process.terminate()
            process.join()


def write_archive_index(output: Path, folders: list[Path]) -> None:
    from seastar_sdr.products.html.index import entries_for, write_index

    entries = []
    for folder in filter(Path.is_dir, folders):
        first, *others = entries_for(folder, output)
        entries += [first | {"failure": failure_in(folder)}, *others]
    write_index(output, sorted(entries, key=lambda entry: entry["time"], reverse=True))
