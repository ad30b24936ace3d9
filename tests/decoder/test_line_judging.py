"""Bad lines are dropped or flagged, and weak or scrambled ones are not."""

import lzma
from pathlib import Path

import numpy as np
import pytest
import xarray

from seastar_sdr import receive
from tests.support import decode_frames, flip_bits, read_frames, shared, simulated_frames

LOST = 2


def flagged(swath, name):
    flags = swath.line_flags
    mask = flags.flag_masks[flags.flag_meanings.split().index(name)]
    return np.flatnonzero(flags.values & mask).tolist()


def decode_sample(name, **options):
    report = receive(shared(f"damaged/{name}"), output="out", products="swath", **options).report
    assert report["failure"] is None
    return report, xarray.load_dataset("out/swath.nc")


def noise(shape):
    return np.random.default_rng(0).integers(0, 1024, shape, np.uint16)


@pytest.fixture(scope="module", params=["seastar", "noaa"])
def frames(request):
    return simulated_frames(request.param, 4)


def test_junk_behind_good_syncs_gives_no_line_but_stays_in_the_frame_file(frames):
    damaged = frames.copy()
    damaged[8:13, 6:-100] = noise(damaged[8:13, 6:-100].shape)
    report, swath = decode_frames(damaged)
    assert swath.scan_index.values.tolist() == [*range(8), *range(13, 24)]
    assert (report["frames"], report["dropped_frames"]) == (24, 5)
    assert np.array_equal(read_frames("out/frames.raw16"), damaged)


def test_a_junk_picture_behind_a_good_header_is_flagged_and_not_calibrated(frames):
    damaged = frames.copy()
    damaged[10, 800:-100] = noise(damaged[10, 800:-100].shape)
    report, swath = decode_frames(damaged)
    assert flagged(swath, "junk") == [10] and report["bad_lines"] == 1
    assert (swath.quality_flags.values[:, 10] & LOST).all()
    calibrated = swath.get("radiance", swath.get("brightness_temperature")).values
    assert np.isnan(calibrated[:, 10]).all() and np.isfinite(calibrated[-1, [9, 11]]).all()


def test_a_frame_that_lost_bytes_costs_only_its_own_line(frames):
    words = np.delete(frames.ravel(), np.arange(37) + 10 * frames.shape[1] + 5000)
    _, swath = decode_frames(words)
    sound = np.delete(swath.scan_index.values, flagged(swath, "junk"))
    assert sound.tolist() == [*range(10), *range(11, 24)]
    assert np.delete(swath.bit_error_rate.values, flagged(swath, "junk")).max() == 0


@pytest.mark.parametrize("is_stuck", [True, False])
def test_a_channel_that_fails_part_way_is_left_out_from_there(is_stuck):
    damaged = simulated_frames("noaa", 4).copy()
    channel_4 = damaged[14:, 753:10_990:5]
    channel_4[:] = 300 if is_stuck else noise(channel_4.shape)
    report, swath = decode_frames(damaged)
    assert any("10 of 24 scan lines" in each and "channel 4" in each for each in report["warnings"])
    kelvin = swath.brightness_temperature.values
    assert np.isnan(kelvin[3, 14:]).all() and (swath.quality_flags.values[3, 14:] & LOST).all()
    assert np.isfinite(kelvin[3, :14]).all() and np.isfinite(kelvin[4]).all()


def test_junk_time_codes_give_one_pass_at_an_unknown_time(frames):
    damaged = frames.copy()
    damaged[:, 8:12] = noise((24, 4))
    report, swath = decode_frames(damaged)
    assert report["start_time"] is None and flagged(swath, "time_uncertain") == list(range(24))


def test_a_long_run_of_junk_time_codes_does_not_split_a_pass():
    damaged = simulated_frames("noaa", 10).copy()
    damaged[10:50, 8:12] = noise((40, 4))
    _, swath = decode_frames(damaged)
    assert swath.scan_index.values.tolist() == list(range(60))


def test_repeated_frames_give_their_lines_once(frames):
    report, swath = decode_frames(np.concatenate([frames[:12], frames[6:]]))
    assert swath.scan_index.values.tolist() == list(range(24)) and report["dropped_frames"] == 6


@pytest.mark.parametrize("error_rate", [0.01, 0.1])
def test_weak_lines_are_not_junk(frames, error_rate):
    report, swath = decode_frames(flip_bits(frames, error_rate))
    assert swath.sizes["line"] == 24 and report["bad_lines"] == 0
    assert (swath.quality_flags.values & LOST > 0).mean() < 0.002


def test_scrambled_lines_are_not_junk():
    frames = simulated_frames("seastar", 2)
    frames[:, 690:-100] = noise(frames[:, 690:-100].shape)
    report, swath = decode_frames(frames)
    assert report["scrambled"] and report["bad_lines"] == 0 and swath.sizes["line"] == 12


def test_meteor_invents_no_line_past_its_last_sync():
    report, swath = decode_sample("meteor_junk_last.cadu")
    assert report["lines"] == swath.sizes["line"] == 24


def test_real_pixels_around_junk_frames_are_kept():
    _, swath = decode_sample("noaa_junk_inside.raw16", year=2022)
    scans = swath.scan_index.values.tolist()
    assert scans == [scan for scan in range(scans[-1] + 1) if not 8 <= scan <= 12]
    assert flagged(swath, "junk") == flagged(swath, "incomplete") == []


def test_a_scan_motor_out_of_step_spoils_no_other_line():
    report, swath = decode_sample("noaa15_scan_motor.raw16.xz", year=2022)
    assert flagged(swath, "out_of_step") == list(range(30, 60)) and report["bad_lines"] == 30
    # The same pass with those frames taken out has no bad references to be misled by.
    packed = shared("damaged/noaa15_scan_motor.raw16.xz").read_bytes()
    Path("whole").write_bytes(lzma.decompress(packed))
    _, sound = decode_frames(np.delete(read_frames("whole"), np.s_[30:60], axis=0), year=2022)
    kelvin = np.delete(swath.brightness_temperature.values[3:], np.s_[30:60], axis=1)
    assert np.abs(kelvin - sound.brightness_temperature.values[3:]).max() < 0.1


def test_a_few_barely_readable_frames_have_no_known_spacecraft_or_time():
    report = receive(shared("damaged/noaa15_blocked.raw16"), output="out", year=2022).report
    assert report["spacecraft"] in (None, "NOAA-15")
    assert report["start_time"] is None and report["failure"] is None
    assert any("time is unknown" in warning for warning in report["warnings"])


def test_junk_at_the_start_does_not_hide_metop():
    report, swath = decode_sample("metop_junk_first.cadu")
    assert report["downlink"] == "metop" and swath.sizes["line"] == 30


def test_metop_keeps_the_lines_of_a_fade_just_past_reed_solomon():
    _, swath = decode_sample("metop_fade.cadu.xz")
    assert swath.sizes["line"] == 70 and flagged(swath, "junk") == []
    assert 25 <= len(flagged(swath, "incomplete")) <= 40


@pytest.mark.parametrize("pixels", [-300, 60])
def test_real_lines_that_lie_sideways_are_flagged_with_no_other_sign(pixels):
    frames = read_frames(shared("noaa18_real.hrpt"), ">u2").astype("<u2")
    frames[10:18, 750:10990] = np.roll(frames[10:18, 750:10990], 5 * pixels, axis=1)
    _, swath = decode_frames(frames, year=2012)
    assert flagged(swath, "out_of_step") == list(range(10, 18)) and flagged(swath, "junk") == []


@pytest.mark.parametrize(("name", "lines"), [("lakes", 1468), ("morning", 1372)])
def test_real_passes_with_gaps_have_no_bad_line(name, lines):
    path = shared(f"meteor_{name}.cadu.xz")
    report = receive(path, output="out", products="telemetry", repair=False).report
    assert (report["lines"], report["bad_lines"]) == (lines, 0)
