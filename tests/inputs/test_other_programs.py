"""Files as other programs write them."""

import bz2
import gzip
import json
import lzma
import zipfile
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
import soundfile
import xarray
import zstandard

from framing.frame import pack_ten_bit, words_to_bits
from sdr.recorder import Recorder
from sdr.samples import FORMATS
from sdr.source import SourceInfo
from seastar_sdr import ReceiveError, receive
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.simulator.recording import Scenario
from tests.repair_cases import psnr_db, true_counts
from tests.support import on_air, read_frames, run_command, shared, simulated_frames

RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def sent():
    return {
        name: simulated_frames(name, seconds)
        for name, seconds in (("noaa", 1), ("meteor", 1), ("dsb", 4))
    }


def bits_of(frames):
    return words_to_bits(frames, 8 if frames.dtype == np.uint8 else 10).ravel()


def noise(bits):
    return RNG.integers(0, 2, bits, np.uint8)


def read(content, name="in.bin", **options):
    Path(name).write_bytes(bytes(content))
    return receive(name, **options)


@pytest.mark.parametrize(
    "name, frames",
    [
        ("left_justified.raw16", range(9)),
        ("padded_22528.hrp", range(9)),
        ("noaa_bits_between_noise.bin", [*range(6), *range(12, 18)]),
        ("noaa_hrpt.soft", range(4)),
    ],
)
def test_shared_noaa_files(name, frames):
    truth, got = (
        read_frames(shared("noaa18_real.hrpt"), ">u2")[frames],
        receive(shared(f"files/{name}")),
    )
    assert got.report["spacecraft"] == "NOAA-18"
    assert np.bitwise_count(got.frames ^ truth).mean() < (0.01 if "soft" in name else 1e-9)


def test_shared_meteor_files():
    one, other = (
        receive(shared(f"files/meteor_{name}"))
        for name in ("lines_off_byte.cadu", "bits_inverted_slipped.bin")
    )
    assert one.report["spacecraft"] == other.report["spacecraft"] == "Meteor-M N2-3"
    assert one.counts.shape[1] == other.counts.shape[1] == 20
    assert (one.counts == other.counts).all(axis=(0, 2)).sum() == 19


def test_another_projects_hex_text():
    assert len(receive(shared("noaa_dsb_offair_frames.txt")).frames) >= 45


def test_a_quiet_hackrf_recording_is_signed_and_starved(cli):
    messages = cli(shared("hackrf_quiet_2Msps.iq"), "--rate", "2M").err
    assert "they are cs8" in messages and "raise the gain" in messages and "clipped" not in messages


@pytest.mark.parametrize("offset, inverted", [(0, 0), (3, 1), (8, 1)])
@pytest.mark.parametrize("downlink", ["noaa", "meteor", "dsb"])
def test_bit_streams_with_long_noise_before_and_between(sent, downlink, offset, inverted):
    first, second = map(bits_of, np.array_split(sent[downlink], 2))
    stream = np.r_[noise(16_000_000 + offset), first, noise(3_000_005), second, noise(99_000)]
    np.testing.assert_array_equal(read(np.packbits(stream ^ inverted)).frames, sent[downlink])


def test_a_bit_stream_of_packets():
    scenario = Scenario("contingency", 1)
    got = read(np.packbits(1 - np.concatenate([noise(400_003), *scenario.bits()])))
    assert got.frames == [each.tobytes() for each in scenario.frames()]


@pytest.mark.parametrize("slip", [-3, -1, 1, 5])
def test_a_slipped_bit_costs_one_meteor_frame(sent, slip):
    bits, at = bits_of(sent["meteor"]), 70 * 8192 + 999
    got = read(np.packbits(np.r_[bits[:at], bits[at + slip :]])).frames
    np.testing.assert_array_equal(np.delete(got, 70, 0), np.delete(sent["meteor"], 70, 0))


@pytest.mark.parametrize("halves", [False, True])
@pytest.mark.parametrize("downlink", ["noaa", "meteor"])
def test_soft_bits_feed_repair(sent, downlink, halves):

    signs = 2.0 * bits_of(sent[downlink]) - 1
    signs = np.r_[0, np.stack([signs, -signs], -1).ravel() / 2**0.5] if halves else signs
    signs = np.r_[np.zeros(700_000), signs]
    soft = np.clip(25 * (signs + 0.5 * RNG.standard_normal(signs.size)), -128, 127).astype(np.int8)
    report = read(soft.tobytes(), "in.soft", output="out", products="swath").report
    swath, truth = xarray.load_dataset("out/swath.nc"), true_counts(sent[downlink])
    assert report["repair"]["basis"] == "soft bits"
    assert psnr_db(swath.counts_repaired, truth) > psnr_db(swath.counts, truth) + 20


@pytest.mark.parametrize("shift", range(1, 8))
def test_meteor_lines_off_the_byte_boundary(sent, shift):
    frames = np.vstack([sent["meteor"], sent["meteor"][-1:]])
    bits = np.roll(np.unpackbits(frames[:, layout.IMAGER_BYTES].ravel()), shift)
    frames[:, layout.IMAGER_BYTES] = np.packbits(bits).reshape(len(frames), -1)
    np.testing.assert_array_equal(read(frames).counts, true_counts(sent["meteor"]))


@pytest.mark.parametrize("size", [22_181, 22_528, 32_768, 65_536])
@pytest.mark.parametrize("dtype, shift", [("<u2", 6), (">u2", 6), (">u2", 0)])
def test_words_left_justified_and_frames_padded(sent, dtype, shift, size):
    rows = (sent["noaa"] << shift).astype(dtype).view(np.uint8)
    np.testing.assert_array_equal(
        read(np.pad(rows, [(0, 0), (0, size - 22_180)])).frames, sent["noaa"]
    )


@pytest.mark.parametrize("downlink", ["noaa", "meteor", "dsb"])
@pytest.mark.parametrize(
    "header", [b"M2HR".ljust(1024, b"\0"), b"x" * 104, RNG.bytes(2048), bytes(22_180)]
)
def test_a_header_is_not_a_frame(sent, downlink, header):
    np.testing.assert_array_equal(read(header + sent[downlink].tobytes()).frames, sent[downlink])


HEX = {
    "bytes": lambda frame: pack_ten_bit(frame).tobytes().hex(" "),
    "no spaces": lambda frame: frame.astype(">u2").tobytes().hex().upper(),
    "words after a time": lambda frame: "12:00:01.5 " + " ".join(f"{word:03X}" for word in frame),
    "C": lambda frame: ", ".join(map(hex, frame)) + ",",
}


@pytest.mark.parametrize(
    "encoding, end",
    [("ascii", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\r")],
)
@pytest.mark.parametrize("way", HEX)
def test_hex_text_however_it_was_saved(sent, way, encoding, end):
    text = end.join(["# NOAA-18, from the roof", "", *map(HEX[way], sent["noaa"])])
    np.testing.assert_array_equal(read(text.encode(encoding), "in.txt").frames, sent["noaa"])


def zipped(content, name):
    with zipfile.ZipFile("made.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"folder/{name}", content)
    return Path("made.zip").read_bytes()


PACKERS = {
    ".gz": lambda content, _: gzip.compress(content, 1),
    ".bz2": lambda content, _: bz2.compress(content, 1),
    ".xz": lambda content, _: lzma.compress(content, preset=0),
    ".zst": lambda content, _: zstandard.compress(content),
    ".zip": zipped,
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_any_input_compressed(sent, suffix):
    frames = sent["noaa"][:2]
    iq = on_air(frames, ebn0_db=15)
    soundfile.write("a.wav", iq.view(np.float32).reshape(-1, 2), 2_400_000, "PCM_U8")
    contents = {
        "a.raw16": frames.tobytes(),
        "a.bin": np.packbits(np.r_[noise(2_000_001), bits_of(frames)]).tobytes(),
        "a.txt": "\n".join(map(HEX["bytes"], frames)).encode(),
        "a.cs8": FORMATS["cs8"].encode(iq),
        "a.wav": Path("a.wav").read_bytes(),
    }
    for name, content in contents.items():
        np.testing.assert_array_equal(
            read(PACKERS[suffix](content, name), name + suffix).frames, frames
        )


def test_a_compressed_file_cut_short_keeps_what_came_before(sent):
    packed = gzip.compress(np.tile(sent["noaa"], (20, 1)).tobytes())
    got = read(packed[: len(packed) // 2], "a.gz")
    assert len(got.frames) >= 59 and "a.gz is cut short" in got.report["warnings"][0]


def test_endless_compressed_frames_are_refused(monkeypatch, sent):
    monkeypatch.setattr("sdr.unpacking.decompression._ALWAYS_ALLOWED_BYTES", 1 << 20)
    got = read(zstandard.compress(sent["noaa"][:1].tobytes() * 2000), "a.zst")
    assert "expands to over 100 times" in got.report["failure"] and len(got.frames) < 400


@pytest.mark.parametrize(
    "subtype, stated_hz", [("PCM_S8", 2400), ("PCM_16", 48_000), ("PCM_24", 240_000)]
)
def test_flac_whatever_rate_it_states(sent, subtype, stated_hz):
    values = on_air(sent["noaa"][:3], ebn0_db=15).view(np.float32).reshape(-1, 2)
    soundfile.write("a.flac", values, stated_hz, subtype)
    got = receive("a.flac")
    np.testing.assert_array_equal(got.frames, sent["noaa"][:3])
    assert got.report["source"]["rate_hz"] == 2.4e6


@pytest.mark.parametrize("datatype, ours", [("ci8_le", "cs8"), ("cu8_le", "cu8")])
def test_sdrangels_sigmf_types(sent, datatype, ours):
    meta = {"global": {"core:datatype": datatype, "core:sample_rate": 2.4e6}}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    assert len(read(FORMATS[ours].encode(on_air(sent["noaa"][:2])), "a.sigmf-data").frames) == 2


def test_satdumps_folder_gives_the_date(sent, cli):
    Path("pass/AVHRR").mkdir(parents=True)
    Path("pass/dataset.json").write_text('{"satellite": "METEOR-M2-4", "timestamp": 1782049320.5}')
    sent["meteor"].tofile("pass/meteor_hrpt.cadu")
    for name in ("pass", "pass/meteor_hrpt.cadu"):
        assert receive(name).report["start_time"].startswith("2026-06-21T13:42")
    assert "2026-06-21T13:42" in cli("pass", "--products", "none").err


@pytest.mark.parametrize(
    "name",
    [
        "20240621094200_NOAA_18.hmf",
        "20241730942_NOAA_18_hmf.hmf",
        "hrpt16_NOAA-18_21-Jun-2024_09:42:00.026_01234",
    ],
)
def test_the_date_in_satpys_names(sent, name):
    assert read(sent["noaa"], name).report["start_time"] == "2024-06-21T09:42:00.000Z"


@pytest.mark.parametrize("day", [date(2026, 6, 21), "2026-06-21", "2026-06-21T15:00+02:00"])
def test_the_api_takes_a_date_or_text(sent, day):
    assert read(sent["meteor"], date=day).report["start_time"].startswith("2026-06-21T13:42")
    with pytest.raises(ReceiveError, match="write it like"):
        receive("in.bin", date="21/6")


def test_one_bad_checksum_costs_only_its_own_elements(sent):
    good, bad = (Scenario(name).flight().tle() for name in ("noaa", "meteor"))
    Path("a.tle").write_text(bad.replace(" 98.", " 97.") + good)
    report = read(sent["noaa"], tle="a.tle", year=2024, output="out", products="map").report
    assert "map.png" in report["files"] and "line 3 has a bad checksum" in report["warnings"][0]


@pytest.mark.parametrize(
    "content, words",
    [
        (b"7z\xbc\xaf\x27\x1c\0\4", "7z archive"),
        (b"\x89PNG\r\n\x1a\n", "a picture"),
        (b"\xff\xd8\xff\xe0", "a picture"),
        (b"NSS" + 19 * b" " + b"NSS.HRPT.NN.D12030.S1346.E1400.B3448787.WI", "Level-1b"),
        (b"".join(b"\x1a\xcf\xfc\x1d" + RNG.bytes(252) for _ in range(99)), "Meteor-M N1"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_used_is_named(content, words):
    with pytest.raises(ReceiveError, match=words):
        read(content + RNG.bytes(5000), "in.dat")


@pytest.mark.parametrize("sample_format", ["cu8", "cs8", "cs16", "cf32"])
def test_a_recorded_wav_replays_with_no_options(sent, sample_format):
    start = Scenario("meteor").flight().start_s
    info = SourceInfo(
        "radio", 2.4e6, sample_format, 1.7e9, datetime.fromtimestamp(start).astimezone()
    )
    recorder = Recorder(Path("x.wav"), info, "")
    recorder.write(FORMATS[sample_format].encode(on_air(sent["meteor"], 8, ebn0_db=15)))
    recorder.close()
    report = receive("x.wav").report
    assert (report["start_time"], report["source"]["centre_hz"]) == (
        "2026-06-21T13:42:00.000Z",
        1.7e9,
    )
    assert soundfile.info("x.wav").samplerate == 2_400_000 and report["warnings"] == []


def test_a_folder(sent, browser, cli):
    Path("in/deeper").mkdir(parents=True)
    sent["noaa"].tofile("in/20240621094200_NOAA_18.hmf")
    sent["meteor"].tofile("in/deeper/<b>.cadu")
    Path("in/bad.cu8").write_bytes(RNG.bytes(1000))
    Path("in/notes.txt").write_text("A windy day.")
    command = "in", "-o", "in/out", "--products", "pictures,report"
    first = run_command(*command)
    assert first.returncode == 1 and "2 decoded, 0 skipped as done before, 1 failed" in first.stderr
    text = browser.visit(Path("in/out/index.html"), 360)
    assert all(
        each in text for each in ("NOAA-18", "Meteor-M N2-4", "<b>.cadu", "No frames in bad.cu8")
    )
    links = browser.page.execute_script("return [...document.links].map(link => link.pathname)")
    assert len(set(links)) == 3
    Path("in/bad.cu8").unlink()
    stamp = Path("in/out/deeper/<b>.cadu/report.json").stat().st_mtime_ns
    second = cli(*command)
    assert second.status == 0 and "0 decoded, 2 skipped" in second.err
    assert Path("in/out/deeper/<b>.cadu/report.json").stat().st_mtime_ns == stamp
