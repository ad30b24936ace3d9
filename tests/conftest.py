from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from sdr.samples import FORMATS
from seastar_sdr.cli.main import main
from tests.stand_ins import build
from tests.support import on_air, random_frames

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
