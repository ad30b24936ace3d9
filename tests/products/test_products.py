from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio.warp import transform

from seastar_sdr.decoder.geolocation.basemap import is_land
from seastar_sdr.decoder.geolocation.geometry import Geometry
from seastar_sdr.products.maps import map_sheet as maps
from seastar_sdr.products.ocean_colour import chlorophyll
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.simulator.spacecraft import seastar
from seastar_sdr.text.quantities import parse_time
from tests.support import decode_frames, read_report, simulated_frames


@pytest.fixture(scope="module")
def sent():
    return simulated_frames(duration_s=6)


def picture(name):
    return np.asarray(Image.open(f"out/{name}"))


@pytest.mark.parametrize("latitude, longitude", [(41, 12), (-17, 180), (81.5, -30)])
def test_the_geotiff_puts_each_pixel_at_its_place(latitude, longitude):
    frames = simulated_frames(duration_s=6, latitude_deg=latitude, longitude_deg=longitude)
    spots = [(18, 100), (10, 642), (25, 1200)]
    frames[:, 700:10980] = 25
    for line, pixel in spots:
        frames[line - 2 : line + 3, 700 + 8 * (pixel - 2) : 700 + 8 * (pixel + 3)] = 1000
    _, swath = decode_frames(frames, "swath,geotiff,map")
    with rasterio.open("out/true_colour.tif") as file:
        for (line, pixel), bright in [(spot, True) for spot in spots] + [
            ((18, 642), False),
            ((10, 648), False),
        ]:
            x, y = transform(
                "EPSG:4326",
                file.crs,
                [swath.longitude[line, pixel].item()],
                [swath.latitude[line, pixel].item()],
            )
            red, _, _, alpha = next(file.sample([(x[0], y[0])]))
            assert alpha == 255 and (red > 200) == bright


def test_land_and_sea_in_the_picture_fit_the_coastlines(sent):
    _, swath = decode_frames(sent)
    land = is_land(swath.latitude.values, swath.longitude.values)
    assert 0.2 < land.mean() < 0.9
    assert (swath.reflectance[7].values[land] > 0.06).mean() > 0.99
    is_clear_sea = ~land & (swath.reflectance[7].values < 0.04)
    is_clear_sea &= swath.sensor_zenith_angle.values < 65
    assert is_clear_sea.mean() > 0.05
    assert np.isfinite(swath.chlorophyll.values[is_clear_sea]).mean() > 0.9
    assert np.isnan(swath.chlorophyll.values[land]).all()
    assert is_land(np.float32([48.86, 40.0]), np.float32([2.35, 5.0])).tolist() == [True, False]


def test_swath_file_follows_cf(sent):
    _, swath = decode_frames(sent)
    assert swath.Conventions == "CF-1.11" and swath.format_version == 1
    assert swath.counts.dims == ("band", "line", "pixel") and swath.counts.dtype == np.uint16
    assert {"time", "latitude", "longitude"} <= set(swath.counts.coords)
    assert swath.radiance.units == "mW cm-2 um-1 sr-1"
    assert swath.quality_flags.flag_meanings == "saturated lost repaired dead"
    for time in (swath.time, swath.imagery_time):
        assert time.units_metadata == "leap_seconds: none"
    assert all(
        {"long_name", "standard_name"} & set(each.attrs) for each in swath.variables.values()
    )
    assert float(swath.sensor_zenith_angle[0, 642]) == pytest.approx(22.2, abs=0.6)


def black_rows(name):
    return np.flatnonzero(np.atleast_3d(picture(name)).max(axis=(1, 2)) == 0).tolist()


@pytest.mark.parametrize("missing", [1, 8, 9])
def test_only_short_gaps_are_bridged_and_only_in_composites_and_maps(sent, missing):
    gap = list(range(10, 10 + missing))
    decode_frames(sent, "pictures")
    whole = picture("true_colour.png").astype(int)
    report, swath = decode_frames(np.delete(sent, gap, axis=0), "pictures,swath,geotiff")
    is_short = missing <= 8
    assert report["missing"] == missing and swath.sizes["line"] == 36 - missing
    assert report["bridged_lines"] == (missing if is_short else 0)
    assert black_rows("band_1_412nm.png") == gap
    assert black_rows("true_colour.png") == ([] if is_short else gap)
    if is_short:
        assert np.abs(picture("true_colour.png")[gap] - whole[gap]).mean() < 20
    with rasterio.open("out/true_colour.tif") as drawn, rasterio.open("out/calibrated.tif") as data:
        invented = (drawn.read(4) > 0) & np.isnan(data.read(1))
        share = invented.sum() / np.count_nonzero(drawn.read(4))
    assert share == pytest.approx(missing / 36 if is_short else 0, abs=0.01)


def test_north_is_up_on_a_northbound_pass():
    southbound = Scenario().flight()
    for lag_s, first_row in ((0, 0), (2970, -1)):
        frames = np.array(
            list(seastar.frames(Flight(southbound.elements, southbound.start_s + lag_s, 1)))
        )
        frames[:, 700:10980], frames[0, 700:1500] = 30, 900
        decode_frames(frames, "pictures")
        band = picture("band_1_412nm.png")
        assert band[first_row, first_row] == 255
        assert band[-1 - first_row].max() == band[:, -1 - first_row].max() == 1


def test_one_frame_or_two_a_day_apart_give_every_product(sent):
    later = simulated_frames(
        duration_s=0.2, longitude_deg=-150, start=parse_time("2007-06-22T22:24:07")
    )
    for frames in (sent[:1], np.vstack([sent[:1], later])):
        report, swath = decode_frames(frames, "all")
        assert {"map.png", "true_colour.tif", "chlorophyll.png", "report.html"} <= set(
            report["files"]
        )
        assert swath.latitude.notnull().all()
        assert picture("true_colour.png").shape[0] < 100


def test_one_failing_product_does_not_cost_the_others(cli, sent, monkeypatch):
    def fail(bench):
        bench.new_file("map.png").write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(maps, "write_map", fail)
    sent[:6].tofile("in.raw16")
    result = cli("in.raw16", "-o", "out")
    assert result.status == 1 and "'map' failed (No space" in result.err
    files = read_report(Path("out"))["files"]
    assert {"swath.nc", "true_colour.png", "report.html"} <= set(files)
    assert sorted(path.name for path in Path("out").iterdir()) == sorted([*files, "report.json"])


def test_the_page_is_whole_by_itself_at_desktop_and_phone_width(cli, browser):
    name = "<script>alert(1)<b> & é.cu8"
    assert cli("simulate", name, "--duration", 3).status == 0
    assert cli(name, "-o", "out").status == 0
    alone = Path("out/report.html").rename("alone.html")
    for width in (1280, 360):
        text = browser.visit(alone, width)
        for words in (name, "Signal quality", "Doppler", "Ground track", "logic 5v", "Indicative"):
            assert words in text


def test_the_page_shows_any_composite_on_the_map_with_or_without_the_overlay(cli, browser):
    cli("simulate", "a.cadu", "--downlink", "meteor", "--duration", 6, "--write-tle", "a.tle")
    assert cli("a.cadu", "--tle", "a.tle", "--date", "2026-06-21", "-o", "out").status == 0
    text = browser.visit(Path("out/report.html"), 1280)
    assert "our simulator" in text and "Bit errors</figcaption>" not in browser.page.page_source
    assert Image.open("out/map.png").info["Description"].startswith("Simulated Meteor-M")

    def shown_after(click):
        browser.page.find_element("css selector", f"label[for={click}]").click()
        return browser.page.execute_script("""
            const [image] = [...document.querySelectorAll(".viewer span img")].filter(i => i.offsetWidth);
            const overlay = getComputedStyle(image.parentElement, "::after");
            return [image.alt, overlay.backgroundImage !== "none" && overlay.display !== "none"];""")

    assert shown_after("picture2") == ["Infrared, on the map", True]
    assert shown_after("overlay") == ["Infrared, on the map", False]
    assert shown_after("mapped") == ["Infrared", False]


def test_rayleigh_tends_to_single_scattering_where_the_air_is_thin():
    angles = [np.float32([[value]]) for value in (0, 0, 40, 100, 30, 160)]
    air = Atmosphere(Geometry(*angles, np.zeros((1, 2))), slice(None))
    sun, view = np.radians([40, 30])
    scatter = -np.cos(sun) * np.cos(view) - np.sin(sun) * np.sin(view) * np.cos(np.radians(60))
    single = 0.0155 * 0.75 * (1 + scatter**2) / (4 * np.cos(sun) * np.cos(view))
    assert -air.remove(np.float32([[0]]), 7).item() == pytest.approx(1.04 * single, rel=0.02)


def test_chlorophyll_uses_ci_in_clear_water_and_oc4_in_rich():
    spectra = np.float32(
        [[0.010, 0.002], [0.006, 0.003], [0.003, 0.003], [0.0015, 0.003], [0.0001, 0.0004]]
    )
    index = 0.0015 - 0.010 - 112 / 227 * (0.0001 - 0.010)
    expected = [10 ** (-0.4287 + 230.47 * index), 10**0.32814]
    assert chlorophyll.from_remote_sensing_reflectance(*spectra) == pytest.approx(
        expected, rel=1e-3
    )
