import netCDF4

import seastar_sdr
from tests.support import ROOT


def test_time_says_how_it_counts_leap_seconds():
    frames = ROOT / "tests" / "promises" / "released_73cb7bc" / "metop" / "frames.cadu"
    seastar_sdr.receive(frames, output="out", products="sounder")
    with netCDF4.Dataset("out/mhs.nc") as file:
        assert file["time"].units_metadata == "leap_seconds: none"
