"""Containers that are cut short or damaged keep what they can, and say so."""

import bz2
import gzip
import io
import lzma
from pathlib import Path

import numpy as np
import pytest
import soundfile
import zstandard

from sdr.samples import FORMATS
from seastar_sdr import receive
from tests.sdr import containers as c
from tests.support import on_air, random_frames

SENT = random_frames(4)
RATE = {"rate_hz": 2.4e6}


@pytest.fixture(scope="module")
def iq():
    return on_air(SENT, ebn0_db=15, lead_s=0.01, tail_s=0.01)


def flac(iq):
    buffer = io.BytesIO()
    soundfile.write(buffer, iq.view(np.float32).reshape(-1, 2), 48_000, "PCM_S8", format="FLAC")
    return buffer.getvalue()


def cs8(iq):
    return FORMATS["cs8"].encode(iq)


def meta_first(iq, kind):
    return c.archive({"a.sigmf-meta": c.sigmf_meta("ci8"), "a.sigmf-data": cs8(iq)}, kind)


def data_first(iq, kind):
    return c.archive({"a.sigmf-data": cs8(iq), "a.sigmf-meta": c.sigmf_meta("ci8")}, kind)


RECORDINGS = {
    "a.flac": flac,
    "a.wav": c.wav,
    "a.ziq": lambda iq: c.ziq(iq, "cs8", compressed=True),
    "a.cs8.gz": lambda iq: gzip.compress(cs8(iq), 1),
    "a.cs8.zst": lambda iq: zstandard.compress(cs8(iq)),
    "a.sigmf": lambda iq: meta_first(iq, ""),
    "b.sigmf": lambda iq: data_first(iq, ""),
    "a.sigmf.gz": lambda iq: meta_first(iq, "gz"),
    "a.sigmf.zip": lambda iq: meta_first(iq, "zip"),
    "b.sigmf.zip": lambda iq: data_first(iq, "zip"),
}
PACKERS = {
    "a.gz": gzip.compress,
    "a.bz2": lambda content: bz2.compress(content, 1),
    "a.xz": lambda content: lzma.compress(content, preset=0),
    "a.zst": zstandard.ZstdCompressor(write_checksum=True).compress,
    "a.zip": lambda content: c.archive({"a.raw16": content}, "zip"),
}


def read(name, content, **options):
    """The frames, and the warnings that name the file."""
    Path(name).write_bytes(content)
    got = receive(name, **options)
    assert got.report["failure"] is None
    return got.frames, [each for each in got.report["warnings"] if each.startswith(name)]


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_cut_short(iq, name):
    content = RECORDINGS[name](iq)
    assert read(name, content, **RATE)[1] == []
    frames, warnings = read(name, content[: len(content) * 5 // 8], **RATE)
    np.testing.assert_array_equal(frames, SENT[:2])
    assert len(warnings) == 1 and "is cut short" in warnings[0]


@pytest.mark.parametrize("name", PACKERS)
def test_a_frame_file_cut_short(name):
    sent = random_frames(20)
    content = PACKERS[name](sent.tobytes())
    assert read(name, content)[1] == []
    frames, warnings = read(name, content[: len(content) * 3 // 4])
    assert len(frames) >= 11 and len(warnings) == 1 and "is cut short" in warnings[0]
    np.testing.assert_array_equal(frames, sent[: len(frames)])


@pytest.mark.parametrize("name", ["a.gz", "a.bz2", "a.xz", "a.zst"])
def test_a_damaged_second_stream_keeps_the_first(name):
    content = PACKERS[name](SENT.tobytes())
    frames, warnings = read(name, content + b"junk" + content[4:])
    np.testing.assert_array_equal(frames, SENT)
    assert len(warnings) == 1 and "cut short" in warnings[0]


def test_damage_inside_a_flac_costs_only_its_own_frame(iq):
    content = bytearray(flac(iq))
    place = len(content) * 3 // 8
    content[place : place + 3000] = bytes(3000)
    frames, warnings = read("a.flac", content, **RATE)
    np.testing.assert_array_equal(frames[[0, -2, -1]], SENT[[0, 2, 3]])
    assert len(warnings) == 1 and "damaged" in warnings[0]


def test_a_tar_cut_between_its_members(iq):
    content = meta_first(iq, "").rstrip(b"\0")
    frames, warnings = read("a.sigmf", content + bytes(-len(content) % 512))
    assert len(frames) == len(SENT) and "is cut short" in warnings[0]


@pytest.mark.parametrize("kind", ["", "zip"])
def test_a_recording_past_the_thousandth_member(iq, kind):
    half = iq.size // 2
    members = {"a.sigmf-meta": c.sigmf_meta("ci8"), "a.sigmf-data": cs8(iq[:half])}
    members |= {f"notes/{n}": b"" for n in range(1100)}
    members |= {"b.sigmf-meta": c.sigmf_meta("ci8"), "b.sigmf-data": cs8(iq[half:])}
    frames, warnings = read("a.sigmf", c.archive(members, kind))
    np.testing.assert_array_equal(frames, SENT)
    assert warnings == []
