"""What the pictures show where a channel is uncalibrated or missing."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from seastar_sdr import receive
from seastar_sdr.decoder.noaa import downlink as noaa
from seastar_sdr.decoder.seastar import layout as seastar_layout
from seastar_sdr.products.pictures.lettering import BACKGROUND_RGB
from seastar_sdr.products.pictures.painter import Painter
from seastar_sdr.products.pictures.raster import Raster
from seastar_sdr.simulator.recording import Scenario
from tests.decoder.test_references import LINES, PIXELS, avhrr_pass, avhrr_references, scene
from tests.support import decode_frames, shared, simulated_frames


def picture(name):
    return np.asarray(Image.open(f"out/{name}.png")).astype(int)


def painted(swath):
    painter = Painter(Raster(swath))
    return {each.name: painter.paint(each).squeeze() for each in painter.composites}


def is_grey(pixels):
    return np.ptp(pixels, axis=-1) == 0


def test_an_uncalibrated_night_pass_is_drawn_and_mapped_without_kelvin():
    scenario = Scenario("noaa", 2, latitude_deg=-75)
    frames = np.array(list(scenario.frames()))
    Path("tle").write_text(scenario.flight().tle())
    decode_frames(frames, "pictures", year=2024, tle="tle")
    calibrated = picture("night_infrared")
    frames[:, noaa.THERMOMETER] = 1023
    report, swath = decode_frames(frames, "pictures,map,geotiff,swath", year=2024, tle="tle")
    files = set(report["files"])
    assert {"night_infrared.png", "night_infrared.tif", "map.png"} <= files
    assert not {"coloured_infrared.png", "sea_temperature.png", "night_microphysics.png"} & files
    assert swath.brightness_temperature.isnull().all() and not (swath.quality_flags & 8).any()
    assert np.corrcoef(picture("night_infrared").ravel(), calibrated.ravel())[0, 1] > 0.95
    assert "uncalibrated" in Image.open("out/night_infrared.png").info["Description"]


def test_metop_with_no_thermometers_has_a_lit_day_picture():
    source, tle = (shared(f"damaged/metop_{name}") for name in ("thermometers_zero.cadu", "b.tle"))
    report = receive(source, tle=tle, output="out", products="pictures").report
    assert any("thermometers" in each for each in report["warnings"])
    assert picture("day").mean() > 60


def test_natural_colour_gives_way_to_the_day_picture_on_lines_of_3b():
    references, counts = avhrr_references(), scene(200, 300, 850, 520, 500)
    references.is_3a[60:], counts[2, 60:] = 1, counts[0, 60:]
    pictures = painted(avhrr_pass(references, counts=counts)[0])
    np.testing.assert_array_equal(pictures["natural_colour"][:60], pictures["day"][:60])
    assert (pictures["natural_colour"][60:] != pictures["day"][60:]).any(axis=-1).all()


def test_night_microphysics_gives_way_to_grey_on_lines_of_3a():
    references, counts = avhrr_references(), scene(40, 40, 850, 520, 500)
    references.is_3a[60:], counts[:2], counts[2, 60:] = 1, 40, 40
    pictures = painted(avhrr_pass(references, counts=counts)[0])
    microphysics = pictures["night_microphysics"]
    assert is_grey(microphysics[60:]).all() and not is_grey(microphysics[:60]).any()
    np.testing.assert_array_equal(microphysics[60:, :, 0], pictures["night_infrared"][60:])


@pytest.mark.parametrize("is_day", [True, False])
@pytest.mark.parametrize("band", range(5))
def test_a_pixel_that_lacks_a_channel_takes_no_false_colour(band, is_day):
    counts = scene(200, 300, 850, 520, 500)
    if not is_day:
        counts[:2] = 40
    swath, _ = avhrr_pass(avhrr_references(), counts=counts)
    whole = painted(swath)
    lost = np.zeros((5, LINES, PIXELS), bool)
    lost[band, 40:60, 100:110] = True
    swath.lost = lambda lines: lost[:, lines]
    assert len(whole) >= 3
    for name, holed in painted(swath).items():
        pixels = holed[50, 100:110].astype(int)
        if holed.ndim == 3:
            # Losing a pixel can move the stretch by a level.
            is_unchanged = np.abs(pixels - whole[name][50, 100:110]).max(axis=-1) <= 1
            # These two use the temperature only for a tint.
            is_daylight_colour = name in ("clouds", "day") and band == 3
            assert is_daylight_colour or (is_unchanged | is_grey(pixels)).all(), name
        elif band == 3:
            assert not pixels.any()


def test_true_colour_is_grey_when_one_of_its_bands_is_dead():
    frames = simulated_frames(duration_s=1)
    frames[:, seastar_layout.EARTH][:, 4::8] = 0
    report, _ = decode_frames(frames, "pictures")
    assert report["dead_bands"] == [5]
    assert is_grey(picture("true_colour")).all() and picture("true_colour").std() > 10


def test_at_dusk_painted_ground_is_named_and_both_halves_of_band_3_have_a_picture():
    source, tle = (shared(f"damaged/metop_dusk.{kind}") for kind in ("cadu.xz", "tle"))
    report = receive(source, tle=tle, output="out", products="pictures").report
    rows = report["lines"] + report["missing"]
    assert len(picture("night_infrared")) == rows
    for name in ("day", "night_clouds"):
        notice = picture(name)[rows:]
        assert len(notice) and notice[..., 0].max() == 255
    band = picture("band_3_3a_or_3b")
    assert min(band[: rows // 3].std(), band[-rows // 3 :].std()) > 30


def test_with_one_solar_channel_and_no_infrared_there_is_still_a_day_picture():
    swath, _ = avhrr_pass(avhrr_references(), counts=scene(200, 300, 850, 520, 500))
    swath.dead_bands = frozenset({0, 2, 3, 4})
    pictures = painted(swath)
    assert list(pictures) == ["day_grey"] and pictures["day_grey"].all()


def test_missing_scans_are_not_painted_as_cloud_in_the_chlorophyll_map():
    frames = simulated_frames(duration_s=3)

    def background_pixels(frames):
        decode_frames(frames, "chlorophyll")
        return (picture("chlorophyll") == BACKGROUND_RGB).all(axis=-1).sum()

    assert (
        background_pixels(np.delete(frames, range(6, 12), axis=0))
        > background_pixels(frames) + 5000
    )
