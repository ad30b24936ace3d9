"""Find SoapySDR's Python bindings, which pip cannot install, from inside a venv."""

import shutil
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from sdr.source import SourceError

_PREFIXES = ("/usr", "/usr/local", "/opt/homebrew", "/opt/local")


def _system_folders() -> list[Path]:
    """Each folder outside our environment that holds the bindings."""
    folders = []
    for prefix in (sys.base_prefix, *_PREFIXES):
        for path in sorted(Path(prefix).glob("lib*/python3*/*-packages/SoapySDR.py")):
            if path.parent not in folders:
                folders.append(path.parent)
    return folders


def install_command(driver: str | None = None) -> str:
    if shutil.which("apt-get"):
        module = "lms7" if driver == "lime" else driver
        extra = f" soapysdr-module-{module}" if module else ""
        # The recommended modules include some that search the network.
        return f"sudo apt install --no-install-recommends python3-soapysdr{extra}"
    if shutil.which("dnf"):
        return "sudo dnf install python3-SoapySDR"
    if shutil.which("pacman"):
        return "sudo pacman -S soapysdr"
    if sys.platform == "darwin":
        return "brew install soapysdr"
    return "conda install -c conda-forge soapysdr"


@cache
def load_soapy() -> Any:
    with suppress(ImportError):
        return import_module("SoapySDR")
    folders = _system_folders()
    for folder in folders:
        # Only for this import: the system's other packages must not leak into our environment.
        sys.path.append(str(folder))
        try:
            with suppress(ImportError):
                return import_module("SoapySDR")
        finally:
            sys.path.remove(str(folder))
    if folders:
        # In reverse, so that /usr/local is tried before /usr.
        prefixes = (*reversed(_PREFIXES), sys.base_prefix)
        prefix = next(each for each in prefixes if folders[0].is_relative_to(each))
        raise SourceError(
            f"The SoapySDR bindings in {folders[0]} were built for another Python. Make a venv from "
            f"that one, and install seastar-sdr in it: {prefix}/bin/python3 -m venv ~/seastar-sdr"
        )
    raise SourceError(
        f"SoapySDR is not installed, and pip cannot install it. Run: {install_command()}"
    )
