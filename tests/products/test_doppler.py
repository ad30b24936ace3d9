from pathlib import Path

import pytest

from tests.support import read_report

STATION = ["--lat", 41, "--lon", 15]


def receive(cli, *faults, station=STATION):
    assert (
        cli(
            "simulate",
            "a.cu8",
            "--duration",
            4,
            "--offset",
            17_025,
            "--write-tle",
            "a.tle",
            *faults,
        ).status
        == 0
    )
    result = cli(
        "a.cu8", "--tle", "a.tle", *station, "-o", "out", "--products", "report", "--realtime"
    )
    assert result.status == 0
    return result, read_report(Path("out"))


@pytest.mark.parametrize("faults", [[], ["--swap-iq"]])
def test_measured_less_predicted_doppler_gives_the_offset_in_ppm(cli, faults):
    result, report = receive(cli, *faults)
    assert report["carrier_offset_ppm"] == pytest.approx(10, abs=0.05)
    assert report["spectrum_mirrored"] == bool(faults) and report["warnings"] == []
    assert len(report["signal"]["predicted_doppler_hz"]) == len(report["signal"]["time_s"])
    assert (
        "SeaStar: azimuth 27" in result.err and "+10.0 ppm" in Path("out/report.html").read_text()
    )


def test_a_wrong_prediction_costs_no_frames(cli):
    _, report = receive(cli, station=["--lat", -41, "--lon", 15])
    assert report["frames"] == 24 and "does not follow the prediction" in report["warnings"][0]
