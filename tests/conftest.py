import gc
import os
import shutil
import socket
import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from sdr.samples import FORMATS
from seastar_sdr.cli.main import main
from tests.stand_ins import build, free_port
from tests.support import on_air, random_frames, wait_until

pytest_plugins = ["tests.scheduling"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# No window, and no traffic beyond this machine.
BROWSER_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost",
)


def pytest_collection_finish():
    """Spare the garbage collector from going through every library's objects again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # No test may reach CelesTrak, or the user's cache. Nothing listens on port 1.
    monkeypatch.setenv("SEASTAR_SDR_ELEMENTS_URL", "http://127.0.0.1:1/")
    monkeypatch.setenv("SEASTAR_SDR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def rotctld():
    """Hamlib's own dummy rotator, and a way to ask where it is."""
    if not shutil.which("rotctld"):
        pytest.skip("needs rotctld, from libhamlib-utils")
    address = "127.0.0.1", free_port()
    process = subprocess.Popen(["rotctld", "-m", "1", "-T", address[0], "-t", str(address[1])])

    def position():
        with socket.create_connection(address, 5) as connection, connection.makefile() as lines:
            connection.sendall(b"p\n")
            return float(lines.readline()), float(lines.readline())

    try:
        wait_until(lambda: socket.socket().connect_ex(address) == 0)
        yield SimpleNamespace(address=address, position=position)
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def cli(capsys):
    """Run the command in this process."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        captured = capsys.readouterr()
        return SimpleNamespace(status=status, out=captured.out, err=captured.err)

    return run


@pytest.fixture(scope="session")
def short_pass(tmp_path_factory):
    """Nine frames, and the cu8 that a dongle would make of them."""
    frames = random_frames(9)
    path = tmp_path_factory.mktemp("pass") / "pass.cu8"
    path.write_bytes(FORMATS["cu8"].encode(on_air(frames, ebn0_db=15, lead_s=0.05, tail_s=0.05)))
    return SimpleNamespace(frames=frames, path=path)


@pytest.fixture(scope="session")
def libusb(tmp_path_factory):
    return build("libusb.c", tmp_path_factory.mktemp("libusb"))


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in BROWSER_FLAGS:
        options.add_argument(flag)
    options.add_argument(f"--user-data-dir={tmp_path / 'profile'}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as page:

        def visit(path, width):
            """Check that the page is sound at this width, and return its text."""
            metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
            page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
            page.get(path.resolve().as_uri())
            assert page.execute_script("return document.documentElement.scrollWidth") <= width
            assert page.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
            assert page.execute_script("return document.scripts.length") == 0
            assert page.get_log("browser") == []
            return page.execute_script("return document.body.textContent")

        yield SimpleNamespace(visit=visit, page=page)
