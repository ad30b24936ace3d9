"""Hardware stand-ins that sit below the real radio libraries."""

import shutil
import socket
import subprocess
from pathlib import Path

import pytest


def build(source, folder, *flags):
    compiler = shutil.which("g++" if source.endswith(".cpp") else "gcc")
    library = folder / f"lib{Path(source).stem}_stand_in.so"
    command = [
        compiler,
        "-shared",
        "-fPIC",
        "-o",
        library,
        Path(__file__).with_name(source),
        *flags,
    ]
    result = compiler and subprocess.run(command, capture_output=True, text=True)
    if not result or "No such file or directory" in result.stderr:
        pytest.skip(f"{source} needs a compiler and the headers that .ci/run installs")
    assert result.returncode == 0, result.stderr
    return library


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
