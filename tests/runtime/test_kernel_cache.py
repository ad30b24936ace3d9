import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from seastar_sdr.runtime import kernel_cache
from tests.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="goes by Unix's homes and modes")


@pytest.fixture
def read_only():
    """The environment of an install and a home in which even root can make no folder."""
    for package in ("sdr", "demod", "framing", "seastar_sdr"):
        shutil.copytree(
            ROOT / package, f"install/{package}", ignore=shutil.ignore_patterns("__pycache__")
        )
    for module in list(Path("install").rglob("*.py")):
        module.with_name("__pycache__").touch()
    Path("home").touch()
    Path("tmp").mkdir()
    places = {"PYTHONPATH": "install", "HOME": "home", "TMPDIR": "tmp"}
    return {name: str(Path(place).absolute()) for name, place in places.items()}


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "seastar_sdr", "simulate", "a.tip", "--downlink", "dsb", "--duration", "0.3"],
        ["-c", "import numba, seastar_sdr; seastar_sdr.Receiver"],
    ],
)
def test_a_read_only_install_with_no_home(read_only, arguments):
    result = subprocess.run([sys.executable, *arguments], env=read_only, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    assert list(Path("tmp").glob("seastar-sdr-*/kernels/*"))


def test_a_folder_that_others_can_write_is_not_trusted_with_kernels(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    usual = tmp_path / f"seastar-sdr-{os.getuid()}"
    assert kernel_cache._temporary_folder() == usual
    usual.chmod(0o777)
    assert kernel_cache._temporary_folder() != usual
