"""Whatever befalls a reference, a result is right or absent, and a warning says so."""

import numpy as np
import pytest
from PIL import Image

from framing.frame import pack_ten_bit, unpack_ten_bit
from seastar_sdr.decoder.instruments import avhrr
from seastar_sdr.decoder.instruments.avhrr_tables import COEFFICIENTS
from seastar_sdr.decoder.instruments.band_health import judge_bands
from seastar_sdr.decoder.instruments.references import ReferenceLimits, believable
from seastar_sdr.decoder.meteor import calibration as msu
from seastar_sdr.decoder.meteor import layout, msu_mr
from seastar_sdr.decoder.model import Summary, Swath
from seastar_sdr.decoder.noaa import downlink as noaa
from seastar_sdr.decoder.seastar import calibration as seawifs
from seastar_sdr.decoder.timing.timeline import Timeline
from tests.support import decode_frames, flip_bits, shared, simulated_frames

LINES, PIXELS = 120, 256
ALL, PART = np.s_[:], np.s_[40:70]
TIME_S = 1.3e9 + np.arange(LINES) / 6
SOUND = np.ones(LINES, bool)
FAULTS = ["zero", "full", "noise"]


def spoil(words, fault, highest=1023):
    noise = np.random.default_rng(1).integers(0, highest + 1, words.shape)
    words[...] = {"zero": 0, "full": highest, "noise": noise, "stuck": 512}[fault]


def scene(*levels):
    """Smooth hills of ±40 counts about each band's level."""
    hills = 40 * np.sin(np.arange(PIXELS) / 23 + np.arange(LINES)[:, None] / 9)
    return (np.array(levels)[:, None, None] + hills).astype(np.uint16)


def timeline():
    return Timeline(TIME_S, np.arange(LINES), np.zeros(LINES, bool))


def judged(swath):
    summary = Summary(None, swath.timeline)
    judge_bands(swath, summary)
    return swath, summary.warnings


def avhrr_references():
    """As NOAA-18's were in flight."""
    flicker = np.random.default_rng(0).integers(0, 2, (LINES, 10, 5))
    thermometers = np.resize([0, 247, 253, 245, 251], LINES)
    return avhrr.AvhrrReferences(
        np.array([40, 40, 991, 991, 990]) + flicker,
        np.array([844, 449, 423]) + flicker[..., 2:],
        thermometers[:, None].repeat(3, axis=1),
        np.zeros((LINES, 5), int),
        np.zeros(LINES, np.int8),
    )


def avhrr_pass(references, sound=SOUND, counts=None, error_rate=0.0):
    counts = scene(200, 200, 850, 520, 500) if counts is None else counts
    summary = Summary("NOAA-18", timeline(), read_counts=lambda _: counts)
    error_rates = np.full(LINES, error_rate)
    return judged(avhrr.avhrr_swath(summary, counts, error_rates, references, sound))


def msu_references():
    """As N2-3's were in flight: the views, and the headers."""
    headers = np.zeros((LINES, 50), np.uint8)
    headers[:, layout.SPACECRAFT_BYTE], headers[::4, layout.PAGE_BYTE] = 0x30, msu.READINGS_PAGE
    headers[:, 22:28] = list(bytes.fromhex("151515 65A6A8"))
    views = np.resize([222, 39, 237, 37, 209, 41, 186, 629, 376, 606, 601, 821], (LINES, 6, 2))
    return views, headers


def msu_pass(views, headers, sound=SOUND, error_rate=0.0):
    counts = scene(200, 200, 200, 300, 470, 690)
    swath = Swath("MSU-MR", msu_mr.BANDS, counts, timeline(), np.full(LINES, error_rate))
    swath.calibration = msu.calibrate(counts, views, headers, sound, swath.error_rates, TIME_S)
    return judged(swath)


def seawifs_references():
    return np.zeros((LINES, 8), int), np.tile(seawifs.TYPICAL_DARK, (LINES, 1))


def seawifs_pass(settings, dark, sound=SOUND, counts=None):
    counts = scene(*8 * [300]) if counts is None else counts
    swath = Swath("SeaWiFS", seawifs.BANDS, counts, timeline(), np.zeros(LINES))
    swath.calibration = seawifs.SeawifsCalibration(settings, dark, TIME_S, sound)
    return judged(swath)


def assert_kelvin(swath, truth, band, within_k):
    expected = truth.temperature(band, ALL)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(swath.temperature(band, ALL), expected, atol=within_k)


def assert_uncalibrated(swath, band):
    assert band in swath.uncalibrated_bands and not swath.dead_bands
    assert np.isnan(swath.temperature(band, ALL)).all()
    assert np.isfinite(swath.coldness(band, ALL)).all()


def test_sound_references_draw_no_warning():
    assert avhrr_pass(avhrr_references())[1] == []
    assert msu_pass(*msu_references())[1] == []
    assert seawifs_pass(*seawifs_references())[1] == []


@pytest.mark.parametrize("error_rate", [0.002, 0.01, 0.05, 0.1])
def test_nor_do_the_bit_errors_of_a_weak_link(error_rate):
    references, (views, headers) = avhrr_references(), msu_references()
    for seed, words in enumerate([*references[:3], views]):
        words[:] = flip_bits(words, error_rate, seed)
    swath, warnings = avhrr_pass(references, error_rate=error_rate)
    assert warnings == []
    assert_kelvin(swath, avhrr_pass(avhrr_references())[0], 3, 0.25)
    noisy_headers = flip_bits(headers, error_rate, word_bits=8)
    swath, warnings = msu_pass(views, noisy_headers, error_rate=error_rate)
    assert warnings == []
    assert_kelvin(swath, msu_pass(*msu_references())[0], 4, 1)


def test_a_reference_may_drift_and_jump_over_a_gap():
    readings = 400 + np.arange(LINES) / 4 + np.where(np.arange(LINES) < 50, 0, 30)
    after_gap_s = TIME_S + np.where(np.arange(LINES) < 50, 0, 300)
    limits = ReferenceLimits(1, 1022, tolerance=12)
    assert believable(readings, SOUND, limits, after_gap_s).all()
    assert not believable(readings, SOUND, limits, TIME_S)[:40].any()


@pytest.mark.parametrize("fault", [*FAULTS, "stuck"])
@pytest.mark.parametrize("name", ["thermometer", "space", "blackbody"])
@pytest.mark.parametrize("lines", [PART, np.s_[:80]])
def test_an_avhrr_reference_that_fails_for_a_while_is_bridged(name, fault, lines):
    references = avhrr_references()
    spoil(getattr(references, name)[lines], fault)
    swath, warnings = avhrr_pass(references)
    assert len(warnings) == 1 and name in warnings[0]
    for band in (2, 3, 4):
        assert_kelvin(swath, avhrr_pass(avhrr_references())[0], band, 0.2)


@pytest.mark.parametrize("fault", [*FAULTS, "stuck"])
def test_three_thermometers_do_for_four(fault):
    references = avhrr_references()
    spoil(references.thermometer[2::5], fault)
    swath, warnings = avhrr_pass(references)
    assert len(warnings) == 1 and "thermometers" in warnings[0]
    assert_kelvin(swath, avhrr_pass(avhrr_references())[0], 3, 0.2)


@pytest.mark.parametrize(
    "name, fault",
    [(name, fault) for name in ("thermometer", "space", "blackbody") for fault in FAULTS]
    + [("thermometer", "stuck"), ("space", "stuck")],
)
def test_an_avhrr_reference_that_never_works_leaves_no_temperatures(name, fault):
    references = avhrr_references()
    spoil(getattr(references, name), fault)
    swath, warnings = avhrr_pass(references)
    assert name in warnings[0] and "uncalibrated" in warnings[-1]
    for band in (2, 3, 4):
        assert_uncalibrated(swath, band)
    assert np.isfinite(swath.reflectance(0, ALL)).all()


def test_one_channels_fault_costs_no_other():
    references = avhrr_references()
    references.space[..., 3], references.blackbody[..., 1] = 449, 991
    swath, _ = avhrr_pass(references)
    assert swath.uncalibrated_bands == {3} and swath.infrared_band() == 4


def test_a_likely_but_wrong_reference_shows_in_the_split_window():
    views, headers = msu_references()
    views[:, 4] = 100, 330
    swath, _ = msu_pass(views, headers)
    assert swath.uncalibrated_bands == {4, 5}


@pytest.mark.parametrize("fault", [*FAULTS, "swapped"])
@pytest.mark.parametrize("view", [0, 1])
@pytest.mark.parametrize("lines", [PART, ALL])
def test_msu_mr_views(fault, view, lines):
    views, headers = msu_references()
    if fault == "swapped":
        views[lines] = views[lines, :, ::-1]
    else:
        spoil(views[lines, :, view], fault)
    (swath, warnings), (truth, _) = msu_pass(views, headers), msu_pass(*msu_references())
    assert any("cold and warm" in each for each in warnings)
    assert any("black" in each for each in warnings) == (view == 1 or fault == "swapped")
    np.testing.assert_allclose(swath.reflectance(1, ALL), truth.reflectance(1, ALL), atol=0.004)
    if lines == ALL:
        assert_uncalibrated(swath, 4)
    else:
        assert_kelvin(swath, truth, 4, 0.2)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("words", [np.s_[22:28], layout.HOUSEKEEPING])
def test_msu_mr_without_thermometers_takes_the_nominal_targets(fault, words):
    views, headers = msu_references()
    spoil(headers[:, words], fault, highest=255)
    swath, warnings = msu_pass(views, headers)
    assert any("nominal" in each for each in warnings)
    assert_kelvin(swath, msu_pass(*msu_references())[0], 4, 5)


def test_the_first_simulators_meteor_still_counts_downwards():
    views, headers = msu_references()
    views[:, 3:], headers[:, layout.HOUSEKEEPING] = (880, 330), 0
    response = msu.calibrate(scene(*[200] * 6), views, headers, SOUND, np.zeros(LINES), TIME_S)
    kelvin = response.temperature(np.array([[880, 330]]), 4, np.s_[:1])
    np.testing.assert_allclose(kelvin[0], msu.NOMINAL_TARGETS_K, atol=0.01)


@pytest.mark.parametrize("lines", [PART, ALL])
@pytest.mark.parametrize(
    "name, fault",
    [("dark", fault) for fault in (*FAULTS, "stuck")] + [("gain", "full"), ("gain", "noise")],
)
def test_seawifs_dark_levels_and_gains(name, fault, lines):
    settings, dark = seawifs_references()
    spoil((dark if name == "dark" else settings)[lines], fault)
    (swath, warnings), (truth, _) = (
        seawifs_pass(settings, dark),
        seawifs_pass(*seawifs_references()),
    )
    assert len(warnings) == 1 and name in warnings[0]
    np.testing.assert_allclose(swath.radiance(3, ALL), truth.radiance(3, ALL), rtol=0.002)


def test_a_commanded_change_of_gain_is_followed():
    settings, dark = seawifs_references()
    settings[PART] = 0x200
    swath, warnings = seawifs_pass(settings, dark)
    assert warnings == [] and swath.calibration.gain[38:42, 0].tolist() == [1, 1, 2, 2]


def test_with_no_sound_line_there_are_no_temperatures():
    assert_uncalibrated(avhrr_pass(avhrr_references(), ~SOUND)[0], 3)
    assert_uncalibrated(msu_pass(*msu_references(), ~SOUND)[0], 4)
    swath, _ = seawifs_pass(*seawifs_references(), ~SOUND)
    np.testing.assert_array_equal(swath.calibration.dark[0], seawifs.TYPICAL_DARK)


@pytest.mark.parametrize("fault", [*FAULTS, "stuck", "hiss"])
@pytest.mark.parametrize("band", [1, 2, 3])
def test_a_channel_with_no_picture_is_dead(band, fault):
    counts = scene(200, 200, 850, 520, 500)
    if fault == "hiss":
        counts[band] = np.random.default_rng(0).normal(500, 2, (LINES, PIXELS))
    else:
        spoil(counts[band], fault)
    swath, warnings = avhrr_pass(avhrr_references(), counts=counts)
    assert swath.dead_bands == {band} and len(warnings) == 1


def test_a_dark_channel_is_dead_by_day_but_not_by_night():
    counts = scene(200, 200, 850, 520, 500)
    counts[0] = 40
    assert avhrr_pass(avhrr_references(), counts=counts)[0].dead_bands == {0}
    counts[1] = 40
    assert avhrr_pass(avhrr_references(), counts=counts)[1] == []


@pytest.mark.parametrize("spacecraft", COEFFICIENTS)
def test_a_solar_gain_is_held_and_never_turns_over(spacecraft):
    table = COEFFICIENTS[spacecraft]
    years = np.arange(table.launch_year, 2060, 0.25)
    for band, (*_, linear, quadratic) in enumerate(table.solar):
        drift = table.drift(band, years - table.launch_year)
        assert drift[4] == pytest.approx(1 + (linear + quadratic) / 100)
        assert np.ptp(drift[years >= 2024]) == 0
        if linear > 0:
            assert np.diff(drift).min() >= 0


def test_saturation_is_at_the_bright_end_of_each_band_and_line():
    frames = simulated_frames("noaa", 2)
    frames[6:, 6] |= 1
    earth = frames[:, noaa.EARTH].reshape(len(frames), -1, 5)
    earth[:, 10], earth[:, 20] = 0, 1023
    _, swath = decode_frames(frames, year=2024)
    is_saturated = (swath.quality_flags.values & 1).astype(bool)
    for line, is_thermal in ((0, [0, 0, 1, 1, 1]), (11, [0, 0, 0, 1, 1])):
        np.testing.assert_array_equal(is_saturated[:, line, 10], is_thermal)
        np.testing.assert_array_equal(~is_saturated[:, line, 20], is_thermal)
    assert swath.brightness_temperature.units_metadata == "temperature: on_scale"


def test_a_lost_pixel_is_not_saturated():
    counts = scene(200, 200, 850, 520, 500)
    counts[3, 5, :8] = 0
    swath, _ = avhrr_pass(avhrr_references(), counts=counts)
    lost = np.zeros(counts.shape, bool)
    lost[3, 5, :4] = True
    swath.lost = lambda lines: lost[:, lines]
    assert np.argwhere(swath.saturated(ALL)).tolist() == [[3, 5, n] for n in range(4, 8)]


def test_msu_mr_saturates_at_full_scale_though_its_references_are_swapped():
    frames = simulated_frames("meteor", 2)
    stream = layout.imager_bytes(frames).ravel()
    lines = stream[: 12 * layout.LINE_BYTES].reshape(12, -1)
    views = unpack_ten_bit(lines[:, layout.REFERENCES]).reshape(12, 6, 2)
    lines[:, layout.REFERENCES] = pack_ten_bit(views[..., ::-1].reshape(12, -1))
    lines[:, layout.EARTH][:, :30] = 0xFF
    frames[:, layout.IMAGER_BYTES] = stream.reshape(len(frames), -1)
    report, swath = decode_frames(frames)
    assert report["uncalibrated_bands"] == [4, 5, 6]
    assert swath.brightness_temperature.isnull().all()
    assert (swath.quality_flags.values[:, :12, :4] & 1).all()


def test_the_reference_meteor_frames_give_their_infrared_picture():
    report, _ = decode_frames(np.fromfile(shared("meteor_reference.cadu"), np.uint8), "pictures")
    assert {"day.png", "night_infrared.png"} <= set(report["files"]) and not report["dead_bands"]
    # Its cloud is bright in every channel, and must come out white.
    visible, infrared = (
        Image.open(f"out/{name}.png") for name in ("band_1_600nm", "night_infrared")
    )
    assert np.corrcoef(np.ravel(visible), np.ravel(infrared))[0, 1] > 0.9
