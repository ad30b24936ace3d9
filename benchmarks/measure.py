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


def run(*command: object) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stderr=subprocess.PIPE)
    assert process.stderr is not None
    messages = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed:\n{messages.decode()}")
    return Cost(
        time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    )


def median(costs: list[Cost]) -> Cost:
    return Cost(
        *(
            statistics.median(values)
            for values in zip(*(vars(c).values() for c in costs), strict=True)
        )
    )


def show(name: str, cost: Cost) -> None:
    print(
        f"{name:<34} {cost.wall_s:7.2f} s wall {cost.cpu_s:7.2f} s CPU {cost.peak_mb:6.0f} MB",
        flush=True,
    )
