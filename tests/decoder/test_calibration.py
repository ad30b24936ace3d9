from datetime import UTC, datetime

import numpy as np
import pytest
import rasterio
import xarray
from rasterio.warp import transform

from seastar_sdr.decoder.meteor import calibration, layout
from tests.support import decode_frames, flip_bits, shared, simulated_frames

# Line, pixel and kelvin, as pygac gives them.
PYGAC = [
    (0, 0, [289.02, 279.57, 277.86]),
    (0, 1944, [311.86, 301.15, 301.02]),
    (23, 303, [278.26, 257.40, 256.96]),
    (26, 82, [255.40, 221.88, 221.32]),
]


def real_noaa():
    return np.fromfile(shared("noaa18_real.hrpt"), ">u2").astype(np.uint16).reshape(30, -1)


@pytest.mark.parametrize("error_rate", [0, 0.01])
def test_avhrr_temperatures_agree_with_pygac_whatever_hits_the_references(error_rate):
    frames = real_noaa()
    frames[:, 17:102] = flip_bits(frames[:, 17:102], error_rate)
    report, swath = decode_frames(frames, year=2012)
    assert report["warnings"] == ["There is no map. --tle FILE would add it."]
    for line, pixel, kelvin in PYGAC:
        np.testing.assert_allclose(swath.brightness_temperature[2:, line, pixel], kelvin, atol=0.25)


@pytest.mark.parametrize("downlink", ["noaa", "meteor"])
def test_the_geotiff_holds_physical_units(downlink, cli):
    name = "a.cadu" if downlink == "meteor" else "a.raw16"
    cli("simulate", name, "--downlink", downlink, "--duration", 8, "--write-tle", "tle")
    day = "2026-06-21" if downlink == "meteor" else "2024-06-21"
    cli(name, "--tle", "tle", "--date", day, "-o", "out", "--products", "geotiff,swath")
    swath = xarray.load_dataset("out/swath.nc")
    with rasterio.open("out/calibrated.tif") as file:
        assert np.isnan(file.nodata) and file.profile["tiled"] and file.compression
        assert (file.units[0], file.units[-1]) == ("1", "K")
        mapped = [swath.reflectance[0], swath.brightness_temperature[-1]]
        lines, pixels = np.mgrid[4:44:4, 600:1000:8].reshape(2, -1)
        places = (each.values[lines, pixels] for each in (swath.longitude, swath.latitude))
        cells = zip(*transform("EPSG:4326", file.crs, *places), strict=True)
        found = np.array(list(file.sample(cells, [1, file.count]))).T
    # A cell holds the pixel nearest to its centre, which is most often the one asked for.
    for values, band, step in zip(found, mapped, (0.0005, 0.02), strict=True):
        assert np.mean(np.abs(values - band.values[lines, pixels]) < step) > 0.5


@pytest.fixture(scope="module")
def meteor():
    return simulated_frames("meteor", 12)


def test_msu_mr_counts_rise_with_warmth(meteor):
    _, swath = decode_frames(meteor)
    pair = (
        each[4, :, 9:-9].values.ravel() for each in (swath.counts, swath.brightness_temperature)
    )
    assert np.corrcoef(*pair)[0, 1] > 0.95


def test_a_real_msu_mr_header_gives_the_published_methods_temperatures():
    headers, sound = np.zeros((9, 50), np.uint8), np.ones(9, bool)
    headers[:, 13], headers[:, 22:28] = 0x0F, list(bytes.fromhex("151515 65A6A8"))
    references = np.resize([222, 39, 237, 37, 209, 41, 186, 629, 376, 606, 601, 821], (9, 6, 2))
    dark = np.full((6, 9, 8), 40, np.uint16)
    scale = calibration.calibrate(dark, references, headers, sound, np.zeros(9), np.zeros(9))
    # One count of a reference is worth 0.1 K.
    for band, counts, kelvin in [(3, 400, 301.65), (4, 500, 295.54), (5, 700, 290.28)]:
        np.testing.assert_allclose(
            scale.temperature(np.full((9, 1), counts), band, slice(9)), kelvin, atol=0.15
        )


def with_stream(frames, columns, records):
    frames, stream = frames.copy(), np.frombuffer(b"".join(records), np.uint8)
    frames[:, columns] = np.resize(stream, (len(frames), columns.size))
    return frames


def test_bis_m_gives_the_date(meteor):
    report, _ = decode_frames(meteor, "none", date="2026-06-21")
    start = datetime.fromisoformat(report["start_time"])
    moscow_s = int((start - datetime(2023, 12, 31, tzinfo=UTC)).total_seconds()) + 3 * 3600
    record = bytes.fromhex("71DE2CD80000") + moscow_s.to_bytes(4, "little") + bytes(78)
    dated, _ = decode_frames(with_stream(meteor, layout.BIS_M_BYTES, [record]), "none")
    assert dated["start_time"] == report["start_time"] and "BIS-M" in dated["date_source"]


def test_mtvza_counts(meteor):
    def packet(number):
        block = np.full(60, 100 + number, "<i2").tobytes()
        return bytes.fromhex("FB386A45FF") + bytes([number, 0, 0]) + 2 * block

    report, _ = decode_frames(
        with_stream(meteor, layout.MTVZA_BYTES, map(packet, range(2, 28))), "sounder"
    )
    counts = xarray.load_dataset("out/mtvza.nc").counts
    np.testing.assert_array_equal(counts[0, 1], 102 + np.arange(200) // 8)
    assert "mtvza.png" in report["files"]


def test_errors_are_counted_though_the_markers_were_restored(meteor):
    noisy = meteor.copy()
    noisy[:, 4:] = flip_bits(meteor[:, 4:], 0.01, word_bits=8)
    report, swath = decode_frames(noisy)
    assert swath.bit_error_rate.mean() == pytest.approx(0.01, rel=0.25)
    wrong_words = swath.counts.size * (1 - 0.99**10)
    assert report["repair"]["words_changed"] > 0.5 * wrong_words


@pytest.mark.parametrize("lost", [5, 25, 50])
def test_runs_of_five_lost_frames(meteor, lost):
    _, whole = decode_frames(meteor)
    _, holed = decode_frames(np.delete(meteor, np.s_[403 : 403 + lost], 0))
    is_kept = (holed.quality_flags.values & 2) == 0
    # No more is given up than the lost frames held, and the lines at either end of them.
    lost_pixels = whole.counts.size - is_kept.sum()
    held_pixels = lost * layout.PIECE_BYTES * 8 / 10
    assert 0.98 * held_pixels < lost_pixels < held_pixels + 2 * layout.BANDS * layout.PIXELS
    np.testing.assert_array_equal(
        holed.counts.values[is_kept], whole.counts.values[:, holed.scan_index][is_kept]
    )
