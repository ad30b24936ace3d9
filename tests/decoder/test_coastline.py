import shutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image

from seastar_sdr import receive
from seastar_sdr.decoder.geolocation.viewing import Correction
from seastar_sdr.decoder.witnesses import verdict
from seastar_sdr.simulator.recording import TRANSMITTERS, Scenario
from seastar_sdr.tracking.orbit import Elements
from tests.support import decode_frames, distance_km, read_report, shared


def misplacement_km(downlink, errors, seed=0, spoil=None, **place):
    """The median with the fit and without it, and the fit."""
    flight = replace(Scenario(downlink, 50, **place).flight(seed), errors=errors)
    frames = np.array(
        list(import_module(f"seastar_sdr.simulator.spacecraft.{downlink}").frames(flight))
    )
    if spoil:
        spoil(frames)
    Path("tle").write_text(flight.tle())
    options = {"tle": "tle", "date": TRANSMITTERS[downlink].day}
    report, fitted = decode_frames(frames, **options)
    seen = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(verdict, "check_place", lambda swath, *_: seen.append(swath))
        decode_frames(frames, "telemetry", **options)
    plain = seen[0].viewing.at(slice(None), angles=False)
    truth = seen[0].viewing.corrected(errors).at(slice(None), angles=False)
    some = np.s_[::20, ::20]
    medians = [
        np.median(
            distance_km(
                each.latitude[some],
                each.longitude[some],
                truth.latitude[some],
                truth.longitude[some],
            )
        )
        for each in (fitted, plain)
    ]
    return *medians, report["geolocation"]["coastline_fit"]


@pytest.mark.parametrize(
    "downlink, errors",
    [
        ("seastar", Correction(0.3, 0.4, 0.2, 1.5)),
        ("noaa", Correction(1.5, 0.1, 0, 0.2)),
        ("meteor", Correction(-9, -0.15, 0, 0.2, 0.2)),
    ],
)
def test_errors_of_clock_and_attitude_are_found(downlink, errors):
    fitted_km, plain_km, _ = misplacement_km(downlink, errors, latitude_deg=39, longitude_deg=18)
    assert plain_km > 8 and fitted_km < 1.5


@pytest.mark.parametrize(
    "seed, latitude, longitude, errors",
    [
        (0, 57, 5, Correction()),
        (1, -5, 122, Correction(0.4, 0.03, 0, -0.05)),
        (2, 20, -72, Correction()),
        (4, -42, -70, Correction(-0.5, -0.04, 0, 0.05)),
    ],
)
def test_a_fit_keeps_a_right_map_and_betters_a_nearly_right_one(seed, latitude, longitude, errors):
    fitted_km, plain_km, fit = misplacement_km(
        "meteor", errors, seed, latitude_deg=latitude, longitude_deg=longitude
    )
    assert fit["matches"] >= 20 and fitted_km < (0.7 if any(errors) else 0.2)
    assert plain_km > 2.5 or not any(errors)


def test_coast_along_one_edge_does_not_blame_the_clock_for_yaw():
    errors = Correction(0.06, -0.03, 0, 0.195)
    fitted_km, plain_km, fit = misplacement_km(
        "meteor", errors, 111, latitude_deg=-36.1, longitude_deg=-82.6
    )
    assert fit["matches"] > 5 and fitted_km < plain_km + 0.2


def overcast(frames):
    frames[:, 750:10990] = 600 + np.random.default_rng(0).integers(0, 30, (len(frames), 10240))


@pytest.mark.parametrize(
    "scene", [{"latitude_deg": -45, "longitude_deg": -125}, {"spoil": overcast}]
)
def test_open_sea_and_all_cloud_are_left_alone(scene):
    fitted_km, plain_km, fit = misplacement_km("noaa", Correction(1.0), **scene)
    assert fit is None and fitted_km == plain_km


def sinai(**options):
    source, tle = shared("meteor_sinai.cadu.xz"), shared("meteor_sinai.tle")
    shutil.rmtree("out", ignore_errors=True)
    options = {"output": "out", "products": "swath"} | options
    return receive(source, tle=tle, date="2026-02-14", **options).report


def test_the_real_night_pass():
    report = sinai(products="swath,map")
    fit = report["geolocation"]["coastline_fit"]
    assert fit["matches"] > 30 and fit["residual_pixels"] < 0.6
    assert report["dead_bands"] == [3, 5, 6] and "Dead" in " ".join(report["warnings"])
    assert np.percentile(np.asarray(Image.open("out/map.png").convert("L")), 80) > 60
    swath = xarray.load_dataset("out/swath.nc")
    # The Red Sea is near 23 °C in February.
    is_sea = (abs(swath.latitude - 26.5) < 0.2) & (abs(swath.longitude - 35.2) < 0.2)
    assert 290 < swath.brightness_temperature.sel(band=4).where(is_sea).median() < 300


def test_the_real_pass_with_its_clock_ten_seconds_wrong(monkeypatch):
    right = sinai(products="telemetry")["geolocation"]["coastline_fit"]
    # Frames keep their times, and the orbit is moved instead.
    state = Elements.state
    monkeypatch.setattr(Elements, "state", lambda self, time_s: state(self, time_s + 10))
    wrong = sinai(products="telemetry")["geolocation"]["coastline_fit"]
    moved_s = wrong["corrections"]["time_s"] - right["corrections"]["time_s"]
    assert moved_s == pytest.approx(-10, abs=0.15)
    assert wrong["residual_pixels"] < 1


def test_the_fit_can_be_refused_and_a_given_offset_is_kept(cli):
    assert sinai(coastline_fit=False, products="telemetry")["geolocation"]["coastline_fit"] is None
    given = ["--tle", shared("meteor_sinai.tle"), "--date", "2026-02-14", "--time-offset", 0.3]
    cli("out/frames.cadu", *given, "-o", "kept", "--products", "telemetry")
    assert read_report(Path("kept"))["geolocation"]["coastline_fit"]["corrections"]["time_s"] == 0
