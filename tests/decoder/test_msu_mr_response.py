"""MSU-MR's response curve, and the alignment of its channels."""

import lzma

import numpy as np
import pytest
import xarray
from PIL import Image
from scipy import ndimage

from seastar_sdr import receive
from seastar_sdr.decoder.geolocation.basemap import is_land
from seastar_sdr.decoder.instruments.band_shifts import register_bands
from seastar_sdr.decoder.instruments.registration import Registration, Shift
from seastar_sdr.decoder.meteor import msu_mr
from seastar_sdr.decoder.meteor.response_curve import STEPPED, STRAIGHT, choose_responses
from seastar_sdr.decoder.model import Summary, Swath
from seastar_sdr.decoder.timing.timeline import Timeline
from tests.support import decode_frames, shared, simulated_frames

LINES, PIXELS = 96, 1572


def texture(seed, blur=1.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(LINES, PIXELS)), blur)
    return noise / noise.std()


def counts_through(curve):
    light = np.exp(0.7 * np.stack([texture(band) for band in range(3)]) - 1.4)
    linear = 40 + light * (curve.linear_counts[-1] - 40)
    return np.interp(linear, curve.linear_counts, np.arange(1024)).round().astype(np.uint16)


@pytest.mark.parametrize(
    "sent, mode, histogram",
    [
        (STEPPED, 5, "confirms"),
        (STEPPED, 0, "confirms"),
        (STEPPED, 6, "overrules"),
        (STRAIGHT, 6, "confirms"),
        (STRAIGHT, 5, "overrules"),
        (STRAIGHT, 0, "overrules"),
    ],
)
def test_the_histogram_has_the_last_word(sent, mode, histogram):
    modes, is_clean = np.full((3, LINES), mode), np.ones(LINES, bool)
    for response in choose_responses(counts_through(sent), modes, is_clean, STEPPED):
        assert response.curve is sent and response.for_report()["histogram"] == histogram


def test_by_night_the_mode_decides_and_may_change_within_a_pass():
    modes = np.repeat([[5], [6], [4]], LINES, axis=1)
    modes[0, 50:] = 1
    dark = np.full((3, LINES, PIXELS), 40, np.uint16)
    found = choose_responses(dark, modes, np.ones(LINES, bool), STEPPED)
    assert [(each.band, each.lines.sum(), each.curve.knees_counts) for each in found[:3]] == [
        (0, 46, ()),
        (0, 50, (256, 512, 768)),
        (1, 96, ()),
    ]
    assert found[3].curve.full_scale_reflectance == 0.25
    assert {each.for_report()["histogram"] for each in found} == {"silent"}


def shifts_found(counts):
    index = np.arange(LINES)
    timeline = Timeline(index / 6.5, index, np.zeros(LINES, bool))
    swath = Swath("MSU-MR", msu_mr.BANDS, counts.astype(np.uint16), timeline, np.zeros(LINES))
    swath.usual_shifts = (Shift(),) * 3 + (Shift(2, 0),) + (Shift(),) * 2
    summary = Summary(None, timeline)
    register_bands(swath, summary)
    found = summary.details["band_shifts"]
    return [(each["pixels"], each["lines"]) for each in found], [each["source"] for each in found]


SHIFTS = [(-0.4, 1.1), (0, 0), (0.25, -0.9), (2.1, -1.2), (-1.5, 0.5), (0.7, 2.6)]
TOLERANCE = {"atol": 0.04, "rtol": 0.06}


def moved_bands():
    scene = texture(0)
    signs = (1, 1, 1, -1, -1, -1)
    return np.stack([
        500 + 90 * sign * ndimage.shift(scene, (lines, pixels), mode="nearest") + 25 * texture(9 + n)
        for n, (sign, (pixels, lines)) in enumerate(zip(signs, SHIFTS, strict=True))
    ])  # fmt: skip


def test_shifts_are_measured_even_where_bright_is_cold():
    shifts, sources = shifts_found(moved_bands())
    np.testing.assert_allclose(shifts, SHIFTS, **TOLERANCE)
    assert sources == ["measured", "reference", *["measured"] * 4]


def test_by_night_the_thermal_bands_are_aligned_with_each_other():
    counts = moved_bands()
    counts[:3] = np.random.default_rng(0).normal(40, 1, counts[:3].shape)
    shifts, sources = shifts_found(counts)
    assert sources == ["table", "reference", "table", "table", "measured", "measured"]
    np.testing.assert_allclose(
        np.subtract(shifts[3:], shifts[3]), np.subtract(SHIFTS[3:], SHIFTS[3]), **TOLERANCE
    )


def test_a_moved_band_does_not_reach_across_a_gap_and_its_holes_do_not_grow():
    scan_index = np.r_[0:5, 20:25]
    values = np.add.outer(100.0 * scan_index, np.arange(6)).astype(np.float32)
    values[7, 3] = np.nan
    registration, every = Registration.of(1.25, np.full(6, 0.75), scan_index), slice(0, 10)
    moved = registration.resample(values[registration.lines_needed(every)], every)
    np.testing.assert_allclose(moved[:5, 0], [76.25, 176.25, 276.25, 376.25, 401.25])
    assert np.argwhere(np.isnan(moved)).tolist() == [[6, 2]]
    registration.blank_unseen(moved, every)
    assert np.isnan(moved).all(axis=1).nonzero()[0].tolist() == [4, 9]
    assert np.isnan(moved).all(axis=0).nonzero()[0].tolist() == [5]


def test_the_simulator_sends_the_curve_and_the_shifts():
    report, _ = decode_frames(simulated_frames("meteor", 12), name="a.cadu")
    assert {(each["mode"], each["curve"]) for each in report["response_curves"]} == {(5, "stepped")}
    for found in report["band_shifts"]:
        sent = msu_mr.USUAL_SHIFTS["Meteor-M N2-4"].get(found["band"] - 1, Shift())
        assert (found["pixels"], found["lines"]) == pytest.approx(sent, abs=0.2)


def test_a_short_stretch_of_real_cumulus_does_not_overrule_the_header():
    frames = np.frombuffer(lzma.decompress(shared("meteor_lakes.cadu.xz").read_bytes()), np.uint8)
    report, _ = decode_frames(frames.reshape(-1, 1024)[14_000:17_500], name="a.cadu")
    assert {each["curve"] for each in report["response_curves"]} == {"stepped"}


def offset_by_gradients(moved, reference):
    """Lucas and Kanade's estimate, which shares nothing with ours."""
    moved, reference = (ndimage.gaussian_laplace(each, 1.5) for each in (moved, reference))
    terms = np.stack([*np.gradient(reference), reference], -1).reshape(-1, 3)
    is_known = np.isfinite(terms.sum(axis=1) + moved.ravel())
    *steps, gain = np.linalg.lstsq(terms[is_known], moved.ravel()[is_known])[0]
    return np.hypot(*steps) / gain


@pytest.mark.parametrize("name, day", [("lakes", "2026-05-11"), ("morning", "2026-05-14")])
def test_real_daylight_passes(name, day):
    source, tle = shared(f"meteor_{name}.cadu.xz"), shared("meteor_2026-04-27.tle")
    report = receive(source, tle=tle, date=day, output="out", products="swath,pictures").report
    assert {each["histogram"] for each in report["response_curves"]} == {"confirms"}
    assert report["geolocation"]["coastline_fit"]["residual_pixels"] < 0.6

    swath = xarray.open_dataset("out/swath.nc")
    red, near, short_wave = swath.reflectance[:3].values
    darkest, brightest = np.nanpercentile(red, [0.5, 99.5])
    assert 0.02 < darkest < 0.09 and 0.6 < brightest < 1.15
    ndvi = (near - red) / (near + red)
    land = is_land(swath.latitude.values, swath.longitude.values)
    assert np.nanpercentile(ndvi[land], 99) > 0.38
    for band in (red, short_wave):
        assert offset_by_gradients(band[300:800], near[300:800]) < 0.15
        for edge in (np.s_[10:-10, 10:200], np.s_[10:-10, -200:-10]):
            assert offset_by_gradients(band[edge], near[edge]) < 0.3

    day_picture = np.asarray(Image.open("out/day.png")).astype(int)
    assert (day_picture.min(axis=-1) >= 250).mean() < 0.05
    rows = swath.scan_index.values
    if name == "lakes":
        # It flew north, lost eight lines, and its last line was cut short.
        day_picture = day_picture[::-1, ::-1]
        assert report["bridged_lines"] == 10 and day_picture[:-2].any(axis=-1).all()
    r, g, b = day_picture[rows][ndvi > 0.4].mean(axis=0)
    assert g > 1.15 * max(r, b)
    r, g, b = day_picture[rows][near < 0.04].mean(axis=0)
    assert 110 > b > 1.3 * g > 1.3 * r
