"""Listings from the real xxd, od and hexdump are read exactly, or refused."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sdr.source import SourceError
from sdr.unpacking.stored import look_inside
from seastar_sdr import ReceiveError, receive
from tests.support import simulated_frames

RNG = np.random.default_rng(0)
# With lines to squeeze, text that looks like hex, and an odd length.
CONTENT = RNG.bytes(3000) + bytes(700) + b"ab cd 12 cafe 00" * 30 + RNG.bytes(999) + b"beef 12 "

EXACT = [
    *(f"xxd {flags}" for flags in ("", "-g1", "-g4", "-u -c 32", "-c 13", "-a", "-d", "-p", "-i")),
    *("xxd -e", "xxd -g0", "xxd -o 4096"),
    *(f"od {flags}" for flags in ("", "-b", "-x", "-tx1", "-Ax -tx1z", "-Ad -tx4", "-v -tx8 -w32")),
    *("od -An -v -tx1", "od -An -v -tx1z", "od --endian=big -tx2z"),
    *(f"hexdump {flags}" for flags in ("", "-C", "-v -C", "-x", "-b", "-o")),
]
OTHERS = ["xxd -b", "od -c", "od -tu1", "od -d", "od -An -tx1", "od -tx1 -c", "hexdump -d"]
EITHER_ORDER = ["od -An -v -tx2", "od -An -v -tx4", "od --endian=big -tx4", "od --endian=big"]


def list_with(command, content):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"needs {command.split()[0]}")
    Path("data").write_bytes(content)
    Path("in.txt").write_bytes(subprocess.check_output([*command.split(), "data"]))


def spelled_out():
    return look_inside(Path("in.txt")).head(1 << 20)


@pytest.mark.parametrize("command", EXACT)
def test_a_listing_gives_the_very_bytes(command):
    list_with(command, CONTENT)
    assert spelled_out() == CONTENT


@pytest.mark.parametrize("command", ["xxd", "hexdump", *EITHER_ORDER, *OTHERS])
def test_a_listing_of_frames_is_never_misread(command):
    sent = simulated_frames("dsb", 3)
    sent[5, 20:90] = 0
    list_with(command, sent.tobytes())
    try:
        np.testing.assert_array_equal(receive("in.txt").frames, sent)
    except ReceiveError as error:
        assert command in OTHERS and ("hexadecimal" in str(error) or "exactly" in str(error))


@pytest.mark.parametrize("command", ["xxd", "hexdump -C", "xxd -p", "od -An -v -tx1"])
def test_a_wrong_character_is_refused_by_its_line(command):
    list_with(command, CONTENT)
    lines = Path("in.txt").read_text().split("\n")
    lines[40] = lines[40][:22] + "g" + lines[40][23:]
    Path("in.txt").write_text("\n".join(lines))
    with pytest.raises(SourceError, match="line 41 "):
        spelled_out()


def test_a_missing_line_is_refused():
    list_with("od -tx1", CONTENT)
    lines = Path("in.txt").read_text().split("\n")
    Path("in.txt").write_text("\n".join(lines[:40] + lines[41:]))
    with pytest.raises(SourceError, match="line 41 has an address"):
        spelled_out()


@pytest.mark.parametrize("label", ["{n} ", "{n:04d} ", "{n}: ", "2024-03-09 14:05:{n:02d}.5,"])
def test_a_label_before_each_line_is_not_data(label):
    rows = [CONTENT[n : n + 104] for n in range(0, 2080, 104)]
    lines = [label.format(n=n) + row.hex(" ") for n, row in enumerate(rows)]
    Path("in.txt").write_text("\n".join(["Frames of 9 March 2024", *lines]))
    assert spelled_out() == b"".join(rows)


@pytest.mark.parametrize(
    "command, row, start",
    [
        ("xxd", 0, "z"),
        ("xxd", -2, "z"),
        ("od -An -v -tx1", 40, " zz"),
        ("od -An -v -tx1", 40, "  1"),
    ],
)
def test_a_line_with_a_spoilt_start_is_no_heading_and_has_no_label(command, row, start):
    list_with(command, CONTENT[:3008])
    lines = Path("in.txt").read_text().split("\n")
    lines[row] = start + lines[row][len(start) :]
    Path("in.txt").write_text("\n".join(lines))
    with pytest.raises(SourceError, match=f"line {row % len(lines) + 1} "):
        spelled_out()


def test_a_listing_in_two_forms_is_read_once():
    list_with("od -v -tx1 -a", CONTENT)
    assert spelled_out() == CONTENT
