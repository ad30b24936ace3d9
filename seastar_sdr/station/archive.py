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
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import psutil

from seastar_sdr.errors import ReceiveError, describe
from seastar_sdr.inputs.files_read import files_read
from seastar_sdr.options import Options
from seastar_sdr.output_files import Input, protecting, remove, write_whole

# The receipt lies beside the report. It says which input was decoded, with which options, and
# whether that failed, so that a second run can skip what is done.
_RECEIPT = "input.json"
# The products of a long pass peak at under 700 MB (docs/measurements.md).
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
    settings = {}
    for field in fields(options):
        value = getattr(options, field.name)
        if field.name not in ("output", "overwrite") and value != field.default:
            settings[field.name] = repr(value)
    if options.tle is not None:
        # Element files are usually replaced under the same name.
        with suppress(OSError):
            settings["tle"] = hashlib.sha256(options.tle.read_bytes()).hexdigest()
    return settings


def _is_done(path: Path, folder: Path, settings: dict[str, str]) -> bool:
    """An older release's receipt does not list the options, so its input is decoded again."""
    receipt = _receipt(folder)
    is_same = receipt.get("input") == _identity(path) and receipt.get("options") == settings
    return is_same and not failure_in(folder) and (folder / "report.json").is_file()


def _receipt(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        return dict(json.loads((folder / _RECEIPT).read_bytes()))
    return {}


def inputs_at_risk(inputs: Iterable[Path], output: Path) -> list[Input]:
    """Inputs that lie in the output folder, or link into it. No job may write over any of them."""
    place = output.resolve()
    at_risk = (path for path in inputs if path.resolve().is_relative_to(place))
    return [file for path in at_risk for file in files_read(path)]


def _decode(path: Path, options: Options, prepare: Callable[[], None], spared: list[Input]) -> None:
    """The body of a child process: decode one input, and write its receipt."""
    # Ctrl-C reaches every process, but the parent decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prepare()
    from seastar_sdr.pipeline import run_pass
    from seastar_sdr.reception.observer import Observer

    assert options.output is not None
    try:
        with protecting(spared), closing(run_pass([path], options, Observer())) as outcome:
            failure = outcome.report["failure"]
    except ReceiveError as error:
        failure = str(error)
    except Exception as error:
        failure = describe(error)
    with suppress(OSError, ReceiveError), protecting(spared):
        receipt = {
            "format_version": 1,
            "input": _identity(path),
            "options": _settings(options),
            "failure": failure,
        }
        write_whole(options.output / _RECEIPT, json.dumps(receipt).encode())


def _max_processes() -> int:
    cores = os.cpu_count() or 1
    fit_in_memory = psutil.virtual_memory().total // _BYTES_PER_PROCESS
    return max(min(cores, fit_in_memory), 1)


def failure_in(folder: Path) -> str | None:
    """Why the job failed, or None if it did not. A process that died leaves no receipt."""
    return _receipt(folder).get("failure", "Its process was stopped, perhaps for want of memory.")


def _start_job(
    path: Path, folder: Path, options: Options, prepare: Callable[[], None], spared: list[Input]
) -> BaseProcess:
    folder.mkdir(parents=True, exist_ok=True)
    remove(folder / _RECEIPT)
    job_options = replace(options, output=folder, overwrite=True)
    context = multiprocessing.get_context("spawn")
    process = context.Process(target=_decode, args=(path, job_options, prepare, spared))
    process.start()
    return process


def decode_all(
    jobs: dict[Path, Path], options: Options, prepare: Callable[[], None], spared: list[Input]
) -> Generator[tuple[Path, bool], None, None]:
    """Yield each input as it ends, and whether it was skipped as done before.

    `jobs` maps inputs to their output folders. Each child process calls `prepare` first.
    """
    settings = _settings(options)
    waiting = []
    for path, folder in jobs.items():
        if not options.overwrite and _is_done(path, folder, settings):
            yield path, True
        else:
            waiting.append(path)
    running: dict[Any, tuple[BaseProcess, Path]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < _max_processes():
                path = waiting.pop(0)
                process = _start_job(path, jobs[path], options, prepare, spared)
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

    entries: list[dict[str, Any]] = []
    for folder in filter(Path.is_dir, folders):
        main_pass, *other_passes = entries_for(folder, output)
        entries.append(main_pass | {"failure": failure_in(folder)})
        entries += other_passes
    write_index(output, sorted(entries, key=lambda entry: entry["time"], reverse=True))
