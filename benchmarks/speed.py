"""From a recording to its pictures, in turns with another checkout of this project.

python -m benchmarks.speed --beside FOLDER [--rounds 3] [--keep FOLDER] [CASE ...]

The other checkout is run with this one's libraries, so it needs the test extras. The recordings take
up to 6 GB each, and the page cache must be able to hold them.
"""

import argparse
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.measure import SEASTAR_SDR, run
from benchmarks.passes import write_pass

HERE = Path(__file__).parents[1]
PASS_S, LIVE_S, SHORT_S, FLOAT_S = 480, 900, 1.5, 300
RATES_HZ = {"meteor": 2.4e6, "seastar": 2.4e6, "noaa": 2.4e6, "metop": 3e6}
POLL_S = 0.02

Figures = dict[str, float]
"""Seconds, and megabytes where the name says so."""


def whole_pass(store: Path, downlink: str, duration_s: float = PASS_S) -> list[object]:
    """The arguments that decode it."""
    path = store / f"{downlink}_{duration_s}.cs8"
    if not path.exists():
        write_pass(path, downlink, duration_s, RATES_HZ[downlink])
    return [path, "--tle", path.with_suffix(".tle")]


def simulated(store: Path, name: str, *options: object) -> list[object]:
    if not (store / name).exists():
        run(*SEASTAR_SDR, "simulate", store / name, *options)
    return [store / name]


def replay(checkout: Path, out: Path, arguments: list[object], *, is_first_use=False) -> Figures:
    env = {"NUMBA_CACHE_DIR": str(out.with_name("kernels"))} if is_first_use else None
    started_s = time.time()
    cost = run(*SEASTAR_SDR, *arguments, "-o", out, folder=checkout, env=env)
    figures = {"in all": cost.wall_s, "memory, MB": cost.peak_mb}
    if (out / "map.png").exists():
        # Moving it into place is the last change to a file.
        figures["to the map"] = (out / "map.png").stat().st_ctime - started_s
        figures["files, MB"] = sum(each.stat().st_size for each in out.iterdir()) / 2**20
    return figures


def live(checkout: Path, out: Path, arguments: list[object]) -> Figures:
    """The samples are piped in as fast as they are taken, so nothing can be done ahead."""
    recording, *options = arguments
    options += ["--rate", RATES_HZ["meteor"], "--format", "cs8", "--date", "2026-05-11", "-o", out]
    command = [*SEASTAR_SDR, "-", *map(str, options)]
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=checkout
    )
    with recording.open("rb") as samples, process.stdin as pipe:
        shutil.copyfileobj(samples, pipe)
    ended_s = time.time()
    while not (out / "map.png").exists() and process.poll() is None:
        time.sleep(POLL_S)
    process.kill()
    process.wait()
    return {"to the map": (out / "map.png").stat().st_ctime - ended_s}


def cases(store: Path) -> dict[str, Callable[[], Callable[[Path, Path], Figures]]]:
    """Each makes its recording when it is called, and gives the function that measures it."""
    frames_only = ["--products", "none"]

    def case(measure, arguments, *options, **settings):
        return lambda: partial(measure, arguments=[*arguments(), *options], **settings)

    short = partial(simulated, store, "short.cs8", "--duration", SHORT_S)
    floats = partial(simulated, store, "floats.cf32", "--duration", FLOAT_S, "--ebn0", 10)
    return {
        **{name: case(replay, partial(whole_pass, store, name)) for name in RATES_HZ},
        "frames": case(replay, partial(whole_pass, store, "meteor"), *frames_only),
        "floats": case(replay, floats, *frames_only),
        "live": case(live, partial(whole_pass, store, "meteor", LIVE_S)),
        "short": case(replay, short),
        "first-use": case(replay, short, is_first_use=True),
    }


def compare(name: str, measure: Callable[[Path, Path], Figures], other: Path, rounds: int) -> None:
    pairs = []
    for _ in range(rounds):
        pair = []
        for checkout in (other, HERE):
            with tempfile.TemporaryDirectory() as folder:
                pair.append(measure(checkout, Path(folder, "out")))
        pairs.append(pair)
    for figure in pairs[0][0]:
        theirs, ours = (statistics.median(pair[n][figure] for pair in pairs) for n in range(2))
        ratios = [pair[0][figure] / pair[1][figure] for pair in pairs]
        print(
            f"{name:<10}{figure:<12}{theirs:8.1f} before{ours:8.1f} now   ratio "
            f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases(HERE)))
    parser.add_argument("--beside", type=Path, required=True)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder to keep the recordings in")
    parser.add_argument("--warm", action="store_true", help="the kernels are compiled already")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        all_cases = cases(arguments.keep or Path(temporary))
        for name in arguments.cases or all_cases:
            measure = all_cases[name]()
            for checkout in () if arguments.warm else (arguments.beside, HERE):
                with tempfile.TemporaryDirectory() as folder:
                    measure(checkout, Path(folder, "out"))
            compare(name, measure, arguments.beside, arguments.rounds)


if __name__ == "__main__":
    main()
