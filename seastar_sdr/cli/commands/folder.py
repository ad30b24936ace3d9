"""`seastar-sdr DIR`: decode every recording and frame file in a folder."""

import signal
import sys
from contextlib import closing
from pathlib import Path

from seastar_sdr.cli.display.messages import say
from seastar_sdr.cli.startup import tune_process
from seastar_sdr.errors import OptionError
from seastar_sdr.options import Options
from seastar_sdr.output_files import protecting


def decode_folder(folder: Path, options: Options) -> int:
    """Returns the exit status, which is 1 if any input failed."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from seastar_sdr.inputs.folders import inputs_in
    from seastar_sdr.inputs.source_errors import source_errors
    from seastar_sdr.station.archive import (
        decode_all,
        failure_in,
        inputs_at_risk,
        write_archive_index,
    )

    output = options.output or Path(f"{folder.resolve().name}_decoded")
    if output.resolve() == folder.resolve():
        raise OptionError(f"{folder} holds the inputs. Give another folder with -o.")
    jobs = {path: output / path.relative_to(folder) for path in inputs_in(folder, output, say)}
    spared = inputs_at_risk(jobs, output)
    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    has_bar = sys.stderr.isatty()
    failures = 0
    skipped = 0
    # SIGTERM then acts as Ctrl-C does, so that the child processes end and the index is written.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        source_errors(),
        protecting(spared),
        Progress(
            *columns, console=Console(stderr=True), transient=True, disable=not has_bar
        ) as bar,
        closing(decode_all(jobs, options, tune_process, spared)) as results,
    ):
        output.mkdir(parents=True, exist_ok=True)
        task = bar.add_task("Decoding", total=len(jobs))
        try:
            for count, (path, was_done) in enumerate(results, 1):
                bar.advance(task)
                failure = failure_in(jobs[path])
                heading = f"{count} of {len(jobs)}  {path.relative_to(folder)}"
                if failure:
                    failures += 1
                    say(f"{heading}: {failure}")
                elif was_done:
                    skipped += 1
                elif not has_bar:
                    say(f"{heading}: done")
        finally:
            signal.signal(signal.SIGTERM, previous_handler)
            write_archive_index(output, list(jobs.values()))
    decoded = len(jobs) - failures - skipped
    say(f"{decoded} decoded, {skipped} skipped as done before, {failures} failed")
    say(f"  Index    {output / 'index.html'}")
    return 1 if failures else 0
