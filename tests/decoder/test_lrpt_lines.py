"""LRPT from frames to scan lines."""

import io

import numpy as np
import pytest
from PIL import Image

from framing.ccsds import lrpt
from framing.ccsds.coding import RANDOMISER, VCDU
from framing.frame import Frame
from seastar_sdr import receive
from seastar_sdr.decoder.meteor import lrpt as decoder
from seastar_sdr.decoder.meteor.lrpt_blocks import decode_packets, quantiser_steps
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.simulator.spacecraft.lrpt import _compress
from tests.support import decode_frames, shared, simulated_frames


@pytest.fixture(scope="module")
def sent():
    return simulated_frames("lrpt", 7.4)


def read(frames, name="in.cadu", **options):
    np.asarray(frames).tofile(name)
    return receive(name, **options)


def with_stuck_counter(frames):
    vcdus = frames[:, VCDU].copy()
    vcdus[:, 4] = 0
    return lrpt.CODING.from_vcdus(vcdus)


def decode_one(codes, quality):
    data = np.frombuffer(codes, np.uint8)
    levels, is_sound = decode_packets(data, *np.array([[0], [data.size], [quality]]))
    return levels[0], is_sound[0]


@pytest.mark.parametrize("quality", [30, 50, 80, 100])
def test_blocks_decode_as_libjpeg_decodes_them(quality):
    levels = np.random.default_rng(quality).integers(0, 256, (8, 112), np.uint8)
    file = io.BytesIO()
    steps = quantiser_steps(np.array([quality]))[0].tolist()
    Image.fromarray(levels).save(file, "JPEG", qtables=[steps])
    ours, is_sound = decode_one(_compress(levels, quality), quality)
    assert is_sound and np.abs(ours.astype(int) - np.array(Image.open(file))).max() <= 1


def test_a_packet_that_is_cut_short_or_too_long_is_not_sound():
    codes = _compress(np.random.default_rng(0).integers(0, 256, (8, 112), np.uint8), 80)
    assert not decode_one(codes[:-3], 80)[1] and not decode_one(codes + bytes(3), 80)[1]


def test_the_real_pass_has_satdumps_pixels_and_lies_on_its_coast():
    got = receive(
        shared("lrpt/n23_sinai.cadu"), tle=shared("meteor_sinai.tle"), output="out", products="map"
    )
    theirs = np.array(Image.open(shared("lrpt/n23_sinai_4.png")))
    scans = np.array(got.report["scan_index"])
    ours = got.counts[3, scans < len(theirs)]
    differences = ours.astype(int) // 4 - theirs[scans[scans < len(theirs)]]
    assert (ours > 0).mean() > 0.85 and np.abs(differences[ours > 0]).max() <= 1
    assert got.report["geolocation"]["coastline_fit"]["residual_pixels"] < 1
    assert got.report["start_time"] == "2026-02-14T18:37:46.262Z"
    assert (got.report["packets"], got.report["warnings"]) == (4819, [])


def test_a_simulated_pass_gives_its_products(sent, tmp_path):
    (tmp_path / "tle").write_text(Scenario("lrpt", 7.4).flight().tle())
    report, swath = decode_frames(sent, "all", "in.cadu", tle=tmp_path / "tle")
    assert (report["spacecraft"], report["lines"], report["warnings"]) == ("Meteor-M N2-4", 48, [])
    assert {"map.png", "day.png", "band_5_11000nm.png"} <= set(report["files"])
    assert "band_3_1700nm.png" not in report["files"]
    assert 200 < np.nanmedian(swath.brightness_temperature[4]) < 320


@pytest.mark.parametrize("is_stuck", [False, True])
@pytest.mark.parametrize("lost", [[7], [20, 21, 22], [30, 32]])
def test_lost_frames_cost_only_their_own_packets(sent, lost, is_stuck):
    whole = read(sent).counts
    got = read(np.delete(with_stuck_counter(sent) if is_stuck else sent, lost, axis=0)).counts
    is_changed = got != whole
    assert not got[is_changed].any()
    # A frame touches a few packets, of 8 × 112 pixels each.
    assert 0 < is_changed.sum() <= len(lost) * 10 * 8 * 112


def test_a_wrong_length_spoils_only_the_rest_of_its_frame(sent):
    vcdus = sent[:, VCDU].copy()
    first_packet = 10 + int.from_bytes(vcdus[10, 8:10].tobytes())
    vcdus[10, first_packet + 4] = 0x7F
    whole, got = read(sent).counts, read(lrpt.CODING.from_vcdus(vcdus)).counts
    assert not got[got != whole].any() and 0 < (got != whole).sum() <= 9 * 8 * 112


@pytest.mark.parametrize(
    "form",
    [lambda each: each ^ RANDOMISER, lambda each: each[:, VCDU], lambda each: each.repeat(2, 0)],
)
def test_other_forms_of_file(sent, form):
    np.testing.assert_array_equal(read(form(sent), "nameless").counts, read(sent).counts)


def test_the_live_picture_has_the_same_lines(sent):
    reader = decoder.new_line_reader()
    lines = [line for words in sent if (line := reader(Frame(words, 0, 0, 0)))]
    assert len(lines) >= 32
    np.testing.assert_array_equal(
        [each.solar for each in lines], read(sent).counts[1, : len(lines)]
    )


@pytest.mark.parametrize("downlink", ["lrpt", "stuck", "metop"])
def test_coded_receptions_are_merged_by_their_counters(sent, downlink):
    frames = simulated_frames("metop", 1) if downlink == "metop" else sent
    frames = with_stuck_counter(frames) if downlink == "stuck" else frames
    third = len(frames) // 3
    np.delete(frames[: 2 * third], [5, 6, third + 3], axis=0).tofile("a.cadu")
    np.delete(frames, [0, 1, 12, *range(14, third)], axis=0).tofile("b.cadu")
    got = receive(["a.cadu", "b.cadu"], combine=True)
    assert {each.tobytes() for each in got.frames} == {each.tobytes() for each in frames}
    assert len(got.frames) == len(frames)
    np.testing.assert_array_equal(got.counts, read(frames).counts)


def test_two_spoilt_copies_can_make_a_sound_frame():
    frames = simulated_frames("metop", 0.5)
    for name, codeword in (("a.cadu", 0), ("b.cadu", 3)):
        spoilt = frames.copy()
        spoilt[20, 100 + codeword : 300 : 4] ^= 0x55
        spoilt.tofile(name)
    assert receive("a.cadu").report["uncorrectable_frames"] == 1
    assert receive(["a.cadu", "b.cadu"], combine=True).report["uncorrectable_frames"] == 0


@pytest.mark.parametrize("stamp_byte", [7, 8, 11])
def test_one_wrong_stamp_costs_only_its_packet(sent, stamp_byte):
    vcdus = sent[:, VCDU].copy()
    pointers = (vcdus[:, 8].astype(int) & 7) << 8 | vcdus[:, 9]
    frame = 30 + np.argmax(pointers[30:] < 500)
    vcdus[frame, 10 + pointers[frame] + stamp_byte] ^= 1
    whole, got = read(sent).report, read(vcdus, "in.vcdu").report
    assert (got["lines"], got["packets"]) == (whole["lines"], whole["packets"] - 1)
    assert not got["other_passes"]


def test_lost_packets_are_not_blamed_on_the_instrument(sent):
    report, _ = decode_frames(sent[np.arange(len(sent)) % 9 > 3], name="a.cadu")
    assert report["lost_pixels"] and "Stuck" not in str(report["warnings"])


def test_check_bytes_that_were_left_blank_are_restored(sent):
    blank = sent.copy()
    blank[:, VCDU.stop :] = 0
    np.testing.assert_array_equal(read(blank).frames, sent)


def test_parts_joined_in_the_wrong_order_draw_a_warning(sent):
    assert "go back" in str(read(np.roll(sent, 30, axis=0)).report["warnings"])
