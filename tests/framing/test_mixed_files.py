"""Frame files with junk in them, lost bytes, or more than one downlink."""

import gzip
import io
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from framing import cadu, hrpt, tip
from framing.ccsds import ahrpt
from framing.ccsds.coding import RANDOMISER, VCDU
from framing.files import level0, pcap
from framing.files.recognition import open_frame_file
from framing.frame import pack_ten_bit, words_to_bits
from seastar_sdr import ReceiveError, receive
from tests.support import flip_bits, random_frames, read_report, shared, simulated_frames

LAYOUTS = {"noaa": hrpt.LAYOUT, "meteor": cadu.LAYOUT, "metop": ahrpt.LAYOUT, "dsb": tip.LAYOUT}
QUICK = "-o", "out", "--products", "none"


@cache
def sent(downlink):
    return simulated_frames(downlink, {"dsb": 4, "metop": 0.7}.get(downlink, 1))


def as_bit_stream(frames):
    bits = words_to_bits(frames, 8 * frames.itemsize if frames.itemsize == 1 else 10)
    return np.packbits(np.r_[np.ones(3, np.uint8), bits.ravel()]).tobytes()


FORMS = {
    "raw16": ("noaa", np.ndarray.tobytes),
    "big-endian": ("noaa", lambda frames: frames.astype(">u2").tobytes()),
    "packed": ("noaa", lambda frames: pack_ten_bit(frames).tobytes()),
    "meteor": ("meteor", np.ndarray.tobytes),
    "meteor bits": ("meteor", as_bit_stream),
    "metop": ("metop", np.ndarray.tobytes),
    "randomised": ("metop", lambda frames: (frames ^ RANDOMISER).tobytes()),
    "metop bits": ("metop", as_bit_stream),
    "vcdus": ("metop", lambda frames: frames[:, VCDU].tobytes()),
    "tip": ("dsb", np.ndarray.tobytes),
}


def stored(form):
    downlink, to_bytes = FORMS[form]
    return to_bytes(sent(downlink))


def read(content, warn=lambda _: None):
    """The frames of each layout."""
    found = open_frame_file("in.bin", lambda: io.BytesIO(content), len(content), warn=warn)
    frames = {}
    for layout, frame in found.read():
        frames.setdefault(layout, []).append(frame.words)
    return frames


def junk_frames(count, seed=0):
    frames = np.random.default_rng(seed).integers(0, 256, (count, 1024), np.uint8)
    frames[:, :4] = cadu.MARKER
    return frames


def others_frames(count):
    frames = junk_frames(count)
    frames[:, 4:8], frames[:, 8] = [0x40 | 157 >> 2, (157 & 3) << 6 | 16, 0, 0], np.arange(count)
    return frames


@pytest.mark.parametrize(
    "first, second",
    [
        ("meteor", "metop"),
        ("metop", "meteor"),
        ("meteor", "randomised"),
        ("randomised", "meteor"),
        ("raw16", "meteor"),
        ("metop", "big-endian"),
        ("tip", "packed"),
        ("raw16", "tip"),
        ("meteor bits", "raw16"),
        ("vcdus", "meteor"),
        ("meteor", "vcdus"),
        ("tip", "metop bits"),
    ],
)
def test_each_downlink_in_a_file_keeps_its_own_frames(first, second):
    got = read(stored(first) + stored(second))
    assert len(got) == 2
    for downlink, _ in FORMS[first], FORMS[second]:
        np.testing.assert_array_equal(got[LAYOUTS[downlink]], sent(downlink))


@pytest.mark.parametrize("first, second", [("metop", "randomised"), ("raw16", "big-endian")])
def test_one_downlink_in_two_forms(first, second):
    downlink = FORMS[first][0]
    got = read(stored(first) + stored(second))[LAYOUTS[downlink]]
    np.testing.assert_array_equal(got, np.tile(sent(downlink), (2, 1)))


@pytest.mark.parametrize("names", [["both.cadu"], ["meteor.cadu", "metop.cadu"]])
def test_meteor_then_metop_is_two_passes(cli, names):
    Path("both.cadu").write_bytes(stored("meteor") + stored("metop"))
    Path("meteor.cadu").write_bytes(stored("meteor"))
    Path("metop.cadu").write_bytes(stored("metop"))
    assert cli(*names, *QUICK).status == 0
    report = read_report(Path("out"))
    assert (report["downlink"], report["lines"]) == (
        "meteor",
        receive("meteor.cadu").report["lines"],
    )
    assert [each["downlink"] for each in report["other_passes"]] == ["metop"]
    assert Path("out/frames.cadu").read_bytes() == stored("meteor")
    assert Path("out/more_frames.cadu").read_bytes() == stored("metop")
    only = receive(names, downlink="metop")
    np.testing.assert_array_equal(only.frames, sent("metop"))
    assert "were left out" in " ".join(only.report["warnings"])


def test_three_downlinks_that_write_cadus_each_keep_their_own(cli):
    parts = [sent(downlink).tobytes() for downlink in ("meteor", "metop", "lrpt")]
    Path("all.cadu").write_bytes(b"".join(parts))
    assert cli("all.cadu", *QUICK).status == 0
    names = "frames.cadu", "more_frames.cadu", "more_frames_2.cadu"
    assert [Path("out", name).read_bytes() for name in names] == parts


@pytest.mark.parametrize(
    "form, filler",
    [("raw16", "noise"), ("packed", "zeros"), ("randomised", "noise"), ("vcdus", "zeros")],
)
def test_long_junk_around_the_frames(form, filler):
    junk = np.random.default_rng(1).bytes(210_001) if filler == "noise" else bytes(210_001)
    downlink = FORMS[form][0]
    got = read(junk + stored(form) + 2 * junk)
    assert list(got) == [LAYOUTS[downlink]]
    np.testing.assert_array_equal(got[LAYOUTS[downlink]], sent(downlink))


def test_long_junk_first_in_a_compressed_file():
    Path("in.gz").write_bytes(gzip.compress(bytes(700_001) + stored("raw16"), 1))
    np.testing.assert_array_equal(receive("in.gz").frames, sent("noaa"))


@pytest.mark.parametrize("downlink", ["meteor", "metop"])
def test_junk_behind_good_markers_stays_with_its_pass(downlink):
    before, after = np.array_split(sent(downlink), 2)
    frames = np.vstack([junk_frames(700), before, junk_frames(90, 1), after, junk_frames(300, 2)])
    got = read(frames.tobytes())
    assert list(got) == [LAYOUTS[downlink]]
    np.testing.assert_array_equal(got[LAYOUTS[downlink]], frames)


def test_metop_frames_past_correcting_are_all_kept():
    frames = sent("metop").copy()
    frames[:200] = flip_bits(frames[:200], 0.05, word_bits=8)
    frames.tofile("in.cadu")
    report = receive("in.cadu").report
    assert (report["frames"], report["uncorrectable_frames"]) == (len(frames), 200)


def test_the_shared_damaged_metop_files():
    first = receive(shared("damaged/metop_junk_first.cadu")).report
    assert (first["downlink"], first["frames"], first["lines"]) == ("metop", 572, 30)
    faded = receive(shared("damaged/metop_fade.cadu.xz")).report
    assert (faded["frames"], faded["other_passes"]) == (1030, [])


@pytest.mark.parametrize("form", ["raw16", "packed", "bits"])
def test_lost_bytes_never_cost_a_whole_frame_or_pass_for_one(form):
    frames, rng = random_frames(8), np.random.default_rng(0)
    content = as_bit_stream(frames) if form == "bits" else FORMS[form][1](frames)
    size = len(content) // len(frames)
    for _ in range(6):
        # Two losses that add up to a frame restore the rhythm after them.
        early = int(rng.integers(4))
        late = early + int(rng.integers(2, 4))
        lost = int(rng.integers(2000, size - 2000))
        a, b = early * size + 900, late * size + 900
        damaged = content[:a] + content[a + lost : b] + content[b + size - lost :]
        got = np.array(read(damaged)[hrpt.LAYOUT])
        whole = got[hrpt.count_sync_errors(got) < 100]
        np.testing.assert_array_equal(whole, np.delete(frames, [early, late], 0))


def test_a_vcdu_that_lost_bytes_is_not_given_check_bytes():
    content = stored("vcdus")
    got = read(content[: 50 * 892 + 100] + content[50 * 892 + 107 :])[ahrpt.LAYOUT]
    np.testing.assert_array_equal(got, np.delete(sent("metop"), 50, 0))


@pytest.mark.parametrize(
    "content, words",
    [
        (others_frames(200), "CCSDS frames with the spacecraft ID 157"),
        (others_frames(200) ^ RANDOMISER, "CCSDS frames with the spacecraft ID 157"),
        (others_frames(200)[:, 4:896], "892-byte VCDUs with the spacecraft ID 157"),
        (others_frames(200)[:, 4:], "1,020-byte VCDUs with the spacecraft ID 157"),
        (np.hstack([others_frames(1).repeat(99, 0)[:, 4:9], junk_frames(99)[:, 9:896]]), "ID 157"),
        (junk_frames(200)[:, :700], "CCSDS frames of 700 bytes"),
    ],
    ids=["plain", "randomised", "892", "1020", "stuck counter", "700"],
)
def test_another_satellites_frames_are_named(content, words):
    Path("in.bin").write_bytes(content.tobytes())
    with pytest.raises(ReceiveError, match=words):
        receive("in.bin")


def test_another_satellites_frames_after_ours_are_left_out_with_a_warning():
    warnings = []
    got = read(stored("meteor") + others_frames(200).tobytes(), warnings.append)
    np.testing.assert_array_equal(got[cadu.LAYOUT], sent("meteor"))
    assert len(warnings) == 1 and "spacecraft ID 157" in warnings[0]


@pytest.mark.parametrize(
    "lost_bytes, junk", [(1, b""), (1000, b""), (0, b"junk" * 9000)], ids=["1", "1000", "junk"]
)
def test_level0_records_are_found_again_after_damage(lost_bytes, junk):
    frames, warnings = random_frames(6), []
    frames[:, 10_988:10_990] = 0
    content = level0.header(0, 0, 6, 0, 0) + level0.to_records(
        frames, np.full(6, 1060), np.zeros(6)
    )
    got = read(content[:50_000] + junk + content[50_000 + lost_bytes :], warnings.append)
    np.testing.assert_array_equal(got[hrpt.LAYOUT], np.delete(frames, 2, 0))
    assert "damaged" in warnings[0]


@pytest.mark.parametrize("kind", ["level0", "pcap"])
def test_a_file_of_records_that_is_cut_short_says_so(kind):
    counts = np.zeros(3, np.int64)
    content = {
        "level0": level0.header(0, 0, 3, 0, 0)
        + level0.to_records(random_frames(3), counts, counts),
        "pcap": pcap.HEADER + 3 * pcap.to_record(bytes(50), 1e9),
    }[kind]
    for lost_bytes, frames, warned in (0, 3, 0), (20, 2, 1):
        warnings = []
        (got,) = read(content[: len(content) - lost_bytes], warnings.append).values()
        assert (len(got), len(warnings)) == (frames, warned)
