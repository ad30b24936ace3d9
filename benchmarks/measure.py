"""Time whole processes, for the other benchmarks."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

SEASTAR_SDR = [sys.executable, "-m", "seastar_sdr"]
GNU_RADIO = [
    os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"),
    str(Path(__file__).with_name("gnuradio_receiver.py")),
]


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float


def run(*command: object, folder: Path | None = None, env: dict[str, str] | None = None) -> Cost:
    """Run a command to its end. Linux gives its peak memory in kilobytes."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in command],
        stderr=subprocess.PIPE,
        cwd=folder,
        env=os.environ | (env or {}),
    )
    assert process.stderr is not None
    messages = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed:\n{messages.decode()}")
    return Cost(
        wall_s=time.perf_counter() - start,
        cpu_s=usage.ru_utime + usage.ru_stime,
        peak_mb=usage.ru_maxrss / 1024,
    )


def median(costs: list[Cost]) -> Cost:
    return Cost(
        wall_s=statistics.median(cost.wall_s for cost in costs),
        cpu_s=statistics.median(cost.cpu_s for cost in costs),
        peak_mb=statistics.median(cost.peak_mb for cost in costs),
    )


def show(name: str, cost: Cost) -> None:
    print(
        f"{name:<34} {cost.wall_s:7.2f} s wall {cost.cpu_s:7.2f} s CPU {cost.peak_mb:6.0f} MB",
        flush=True,
    )
