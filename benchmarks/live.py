"""Processor share and memory of live reception, searching and locked.

python -m benchmarks.live [--minutes 60]

Samples are piped in at their true pace for the share of a core, with the panel drawn on a
pseudo-terminal, and then as fast as they are taken for the memory. Needs Linux.
"""

import argparse
import os
import pty
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.measure import SEASTAR_SDR, run

# 2.4 MS/s of cu8.
BYTES_PER_S = 4_800_000
# The length of the recording, which is sent over and over.
PACED_S = 20
WRITE_BYTES = 131_072
# Time for the receiver to start and to empty its queue, before anything is measured.
SETTLING_S = 3
TROUBLES = ["--bursts", "10,180k,1e-3,0.2", "--neighbour", "3,200k,900k", "--hum", "2k,100"]


def cpu_s(pid: int) -> float:
    process_times = psutil.Process(pid).cpu_times()
    return process_times.user + process_times.system


def resident_mb(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 2**20


def discard(terminal: int) -> None:
    """Read what the panel draws, or the receiver would block on a full terminal."""
    with suppress(OSError):
        while os.read(terminal, 1 << 16):
            pass


def measure(name: str, samples: bytes, folder: Path, minutes: int) -> None:
    terminal, device = pty.openpty()
    threading.Thread(target=discard, args=(terminal,), daemon=True).start()
    command = [
        *SEASTAR_SDR,
        "-",
        "--rate",
        "2.4e6",
        "--format",
        "cu8",
        "-o",
        folder / name,
        "--products",
        "none",
    ]
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=device, env=os.environ | {"TERM": "xterm"}
    )
    assert process.stdin is not None
    process.stdin.write(samples)
    time.sleep(SETTLING_S)
    cpu_before_s = cpu_s(process.pid)
    start_s = time.monotonic()
    for first in range(0, len(samples), WRITE_BYTES):
        time.sleep(max(start_s + first / BYTES_PER_S - time.monotonic(), 0))
        process.stdin.write(samples[first : first + WRITE_BYTES])
    share = (cpu_s(process.pid) - cpu_before_s) / (time.monotonic() - start_s)
    memory_mb = []
    for _ in range(minutes * 60 // PACED_S):
        process.stdin.write(samples)
        memory_mb.append(resident_mb(process.pid))
    process.communicate()
    tenth = max(len(memory_mb) // 10, 1)
    print(
        f"{name:<10} {share:.1%} of a core; at most {max(memory_mb[:tenth]):.0f} MB in the first tenth "
        f"of {minutes} minutes and {max(memory_mb[-tenth:]):.0f} MB in the last",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, options in {
            "searching": ["--lead", PACED_S, "--duration", 1],
            "locked": ["--lead", 0, "--duration", PACED_S],
            "troubled": ["--lead", 0, "--duration", PACED_S, *TROUBLES],
        }.items():
            run(*SEASTAR_SDR, "simulate", folder / f"{label}.cu8", "--dc", 2, "--spur", 1, *options)
            samples = (folder / f"{label}.cu8").read_bytes()[: PACED_S * BYTES_PER_S]
            measure(label, samples, folder, minutes)


if __name__ == "__main__":
    main()
